"""What all kinds of run are told, and its written form in ``config.yaml``."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.objects.describing import describe
from sleepnets.runs.tracking import Wandb
from sleepnets.weights.file import load_weights

FORMAT = 3
PATH_ARGUMENTS = ("root", "manifest", "cache_dir")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword options of ``fit``, ``test`` and ``crossval``.

    Parameters
    ----------
    seed
        Decides the split, the first weights, the order of batches and the noise.
    trainer
        Arguments of ``lightning.Trainer``. Copies of its loggers and callbacks are added to ours.
    optimizer, lr_scheduler
        Replace the model's, as ``{"class_path": "torch.optim.SGD", "init_args": {"lr": 0.1}}``.
        An optimiser without a scheduler keeps its rate.
    wandb
        Where the run is logged.
    heatmaps
        Whether LRP heatmaps are drawn.
    lrp
        Arguments of ``LRPHeatmaps``.
    keep_checkpoints
        Whether a finished run keeps its resume state. By default a fit does, and a fold does not.
    overwrite
        Discard the run that is in the folder.
    accept_code_changes
        Go on with that run although your own code has been edited. Its results then say so.
    """

    seed: int = 0
    trainer: Mapping[str, Any] = field(default_factory=dict)
    optimizer: Mapping[str, Any] | None = None
    lr_scheduler: Mapping[str, Any] | None = None
    wandb: Wandb = field(default_factory=Wandb)
    heatmaps: bool = True
    lrp: Mapping[str, Any] = field(default_factory=dict)
    keep_checkpoints: bool | None = None
    overwrite: bool = False
    accept_code_changes: bool = False

    def __post_init__(self) -> None:
        if self.seed not in range(2**32):
            raise SleepnetsError(f"The seed must be from 0 to 2**32 - 1, not {self.seed}.")

    def config(self, **own: Any) -> dict[str, Any]:
        """Return what ``--config`` needs to repeat a run, with the command's ``own`` options."""
        if own.get("weights"):
            own["weights_digest"] = load_weights(own["weights"]).digest()
        chosen = {"optimizer": self.optimizer, "lr_scheduler": self.lr_scheduler}
        common = {
            **{name: dict(value) for name, value in chosen.items() if value},
            "seed_everything": self.seed,
            "trainer": {name: _with_seconds(value) for name, value in self.trainer.items()},
            "wandb": self.wandb,
            "heatmaps": self.heatmaps,
            "lrp": dict(self.lrp),
            "keep_checkpoints": self.keep_checkpoints,
        }
        description = describe({"format": FORMAT, **own, **common})
        config = copy.deepcopy(description.value)
        _make_paths_absolute(config.get("data"))
        if description.gaps:
            config["undescribed"] = {place: asdict(gap) for place, gap in description.gaps.items()}
        return config


def _with_seconds(value: Any) -> Any:
    """Spell a duration as the Trainer reads it from a config."""
    return {"seconds": round(value.total_seconds())} if isinstance(value, timedelta) else value


def _make_paths_absolute(data: Any) -> None:
    """Let a dataset's description, and those of the datasets in it, hold from any folder."""
    arguments = data.get("init_args", {}) if isinstance(data, dict) else {}
    for name, value in arguments.items():
        if name in PATH_ARGUMENTS and isinstance(value, str):
            arguments[name] = str(Path(value).expanduser().absolute())
        for item in value if isinstance(value, list) else [value]:
            _make_paths_absolute(item)

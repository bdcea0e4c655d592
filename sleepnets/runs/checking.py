"""``sleepnets.check``: proving that this machine's devices train every model correctly."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from sleepnets import models as recipes
from sleepnets.callbacks.checkpoints import LAST_NAME, Checkpoints
from sleepnets.callbacks.lrp import LRPHeatmaps
from sleepnets.data.datasets.simulated import Simulated
from sleepnets.errors import SleepnetsError
from sleepnets.nets.verification import differences
from sleepnets.ranks import from_all_ranks
from sleepnets.runs.devices import announce_devices, device_facts, versions
from sleepnets.runs.folder import is_first_rank
from sleepnets.runs.lifecycle import seeded
from sleepnets.runs.settings import Settings
from sleepnets.runs.trainee import preview
from sleepnets.runs.trainer import build_trainer

log = logging.getLogger(__name__)

NAMES = tuple(name for name in vars(recipes)["__all__"] if name not in ("Custom", "Stager"))
_STEPS, _ROWS = 4, 8


def check(
    *,
    models: Sequence[str] = NAMES,
    width: float = 0.25,
    trainer: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> dict[str, Any]:
    """Train, validate, explain and resume each model briefly, and compare it with the plain CPU.

    Parameters
    ----------
    models
        Their names. By default all.
    width
        The factor on their published sizes.
    trainer
        Arguments of ``lightning.Trainer``, such as ``devices``.
    out
        A folder that keeps the heatmaps.

    Returns
    -------
    dict
        ``passed``, ``devices``, ``versions``, and in ``models`` each one's largest relative errors,
        windows per second and ``problems``.
    """
    if unknown := [name for name in models if name not in NAMES]:
        raise SleepnetsError(f"There is no model {unknown[0]}. Choose from {', '.join(NAMES)}.")
    fixed = {"max_epochs": 2, "limit_train_batches": _STEPS, "enable_progress_bar": False}
    settings = Settings(trainer={**(trainer or {}), **fixed}, heatmaps=False)
    rows = {}
    with TemporaryDirectory() as temporary, seeded(settings.seed):
        probe = build_trainer(settings, Path(temporary))
        if is_first_rank():
            announce_devices(probe, None, settings.trainer)
        for name in models:
            folder = Path(temporary, name)
            rows[name] = row = {"problems": list[str]()}
            try:
                _check_model(getattr(recipes, name), width, settings, folder, row)
            except Exception as error:
                if probe.world_size > 1:  # The other ranks would wait for this one for ever.
                    raise SleepnetsError(f"{name} failed: {error!r}\n{versions()}") from error
                row["problems"].append(f"it raised {error!r}")
            if is_first_rank():
                log.info("%s: %s", name, "FAILED" if row["problems"] else "passed")
                if out and (heatmap := folder / "figures" / "lrp.png").exists():
                    Path(out).mkdir(parents=True, exist_ok=True)
                    shutil.copy(heatmap, Path(out, f"{name}.png"))
    return {
        "passed": not any(row["problems"] for row in rows.values()),
        "width": width,
        "models": rows,
        "devices": device_facts(probe, None),
        "versions": versions(),
    }


class _Interrupted(Exception):
    """Ends the first start as a stop would: after its checkpoint."""


class _Watch(Callback):
    """Ends the first start after one pass, and notes the weights and the speed."""

    def __init__(self) -> None:
        self.at_start: list[float] = []
        self.speeds: list[float] = []
        self._began = 0.0

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.at_start = _sums(pl_module)

    def on_train_batch_start(self, *args: Any) -> None:
        self._began = perf_counter()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        float(outputs["loss"])  # Wait for the device.
        windows = batch.stages.numel() * trainer.world_size
        self.speeds.append(windows / (perf_counter() - self._began))

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.current_epoch == 1 and not trainer.ckpt_path:
            raise _Interrupted


def _sums(model: LightningModule) -> list[float]:
    return [float(parameter.detach().cpu().double().sum()) for parameter in model.parameters()]


def _check_model(
    recipe: Any, width: float, settings: Settings, folder: Path, row: dict[str, Any]
) -> None:
    watch, problems = _Watch(), row["problems"]

    def trained(resume: Path | None, *callbacks: Callback) -> tuple[Trainer, Any]:
        torch.manual_seed(0)
        model = recipe(width=width)
        options: dict[str, Any] = {
            "batch_size": _ROWS,
            "cache_dir": folder.parent / "cache",
            "test_share": 0,
        }
        data = Simulated(nights=4, hours=0.5, **options)
        saving = [Checkpoints(folder, _ROWS), watch, *callbacks]
        run = build_trainer(settings, folder, preview(model, data), callbacks=saving, notes=False)
        with suppress(_Interrupted):
            run.fit(model, data, ckpt_path=resume)
        return run, model

    first, model = trained(None)
    reached, last = _sums(model), folder / LAST_NAME
    # Each rank has a temporary folder of its own, so no shared disk is needed.
    content = first.strategy.broadcast(last.read_bytes() if first.is_global_zero else b"")
    folder.mkdir(parents=True, exist_ok=True)
    last.write_bytes(content)
    second, model = trained(last, LRPHeatmaps())
    row["windows_per_s"] = sorted(watch.speeds)[len(watch.speeds) // 2]

    own = differences(model.net, model.example_input(), second.strategy.root_device)
    found = [each for part in from_all_ranks(own) for each in part]
    for kind in ("outputs", "gradients"):
        worst = max((d for d in found if d.kind == kind), key=lambda d: d.error / d.limit)
        row[kind] = worst.error
        if not worst.error < worst.limit:
            problems.append(f"its {kind} differ by {worst.error:.1%} ({worst.where})")
    drawn = from_all_ranks((folder / "figures" / "lrp.png").exists())[0]
    passes = [entry["pass"] for entry in model.history if "val_loss" in entry]
    rules = {
        "it did not resume where it stopped": all(from_all_ranks(watch.at_start == reached)),
        "it was not validated after each pass": passes == [1, 2],
        "training changed no weight": _sums(model) != reached,
        "the ranks ended with different weights": len({*map(tuple, from_all_ranks(_sums(model)))})
        == 1,
        "it gave no heatmap": drawn,
    }
    problems += [problem for problem, holds in rules.items() if not holds]

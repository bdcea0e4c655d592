"""The Lightning Trainer of a run."""

import copy
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.environments import ClusterEnvironment

from sleepnets.callbacks.checkpoints import StopInEvaluation
from sleepnets.callbacks.figures import EarlyWarning, PassNotes
from sleepnets.callbacks.loops import use_our_loops
from sleepnets.callbacks.lrp import LRPHeatmaps
from sleepnets.callbacks.seeding import SeededSteps
from sleepnets.compat.checkpoints import LogFinishedPasses
from sleepnets.errors import SleepnetsError
from sleepnets.objects.building import build, is_description
from sleepnets.runs.checkpoint_io import SafeCheckpoints
from sleepnets.runs.devices import PRECISIONS, device_defaults
from sleepnets.runs.journal import JournalLogger
from sleepnets.runs.launchers import check_ranks, cluster_environment
from sleepnets.runs.settings import Settings
from sleepnets.runs.trainee import Trainee


def build_trainer(
    settings: Settings,
    folder: Path,
    trainee: Trainee | None = None,
    *,
    logger: JournalLogger | None = None,
    callbacks: Sequence[Callback] = (),
    notes: bool = True,
) -> Trainer:
    """Return a Trainer with our defaults under the user's options.

    Our callbacks come before the user's, and ``callbacks`` right after those that score the passes.
    """
    given = {
        name: _made(value)
        for name, value in settings.trainer.items()
        # None leaves an option to us, except where Lightning gives it a meaning of its own.
        if value is not None or name == "check_val_every_n_epoch"
    }
    ours: list[Callback] = [StopInEvaluation(), SeededSteps()]
    if trainee:
        monitoring = trainee.monitoring
        ours += [*monitoring.callbacks(), *callbacks, *trainee.callbacks, EarlyWarning(monitoring)]
        if notes and (not sys.stdout.isatty() or given.get("enable_progress_bar") is False):
            ours.append(PassNotes(monitoring.history))
    if logger:
        ours.append(LogFinishedPasses(logger))
    if settings.heatmaps:
        ours.append(LRPHeatmaps(**settings.lrp))
    theirs = _listed(given.get("callbacks"))
    loggers = [CSVLogger(folder, name="logs"), *([logger] if logger else [])]
    options = {
        "max_epochs": trainee.passes if trainee else 1,
        "num_sanity_val_steps": 0,
        "enable_model_summary": False,
        **given,
        **device_defaults(given),
        "default_root_dir": folder,
        "callbacks": ours + theirs,
        "logger": not given.get("barebones") and loggers + _listed(given.get("logger")),
        "plugins": [SafeCheckpoints(), *_listed(given.get("plugins"))],
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in theirs),
    }
    if not any(isinstance(each, ClusterEnvironment) for each in options["plugins"]):
        options["plugins"] += cluster_environment(options)
    if str(options["precision"]) not in ("32", *PRECISIONS.values()):
        raise SleepnetsError("trainer.precision must be 32, bf16-mixed or 16-mixed.")
    if options["max_epochs"] == 0:
        raise SleepnetsError("trainer.max_epochs must be at least 1.")
    if options.get("limit_test_batches") == 0:
        raise SleepnetsError(
            "trainer.limit_test_batches 0 leaves nothing to report. To train without a test, set "
            "data.test_share to 0."
        )
    try:
        trainer = Trainer(**options)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise SleepnetsError(f"The trainer's options do not work here: {error}") from error
    check_ranks(trainer)
    use_our_loops(trainer)
    return trainer


def _made(value: Any) -> Any:
    """Make what a config describes, and copy an object, since each fold needs its own state."""
    if isinstance(value, list | tuple):
        return [_made(item) for item in value]
    return build(value) if is_description(value) else copy.deepcopy(value)


def _listed(value: Any) -> list[Any]:
    if value is None or isinstance(value, bool):
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's tips, and its warnings about things that are arranged here on purpose."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for message in (
            ".*does not have many workers",  # On a CPU, workers would only take its cores.
            ".*is smaller than the logging interval",
            ".*Using `DistributedSampler` with the dataloaders",
            ".*recommended to use `self.log",
            "The `srun` command is available",  # One process needs none.
        ):
            warnings.filterwarnings("ignore", message, PossibleUserWarning)
        for message in (
            ".*LeafSpec.* is deprecated",
            "Checkpoint directory .* exists and is not empty",  # A run resumes into its own.
            "SWA is currently only supported every epoch",  # It replaces that scheduler.
            "ReduceLROnPlateau conditioned on metric val_(accuracy|kappa|macro_f1|loss) ",
        ):
            warnings.filterwarnings("ignore", message)
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)

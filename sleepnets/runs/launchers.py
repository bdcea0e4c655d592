"""What Slurm or torchrun has started, and whether that fits the Trainer."""

import os
from collections.abc import Mapping
from typing import Any

from lightning import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
)

from sleepnets.errors import SleepnetsError

_FIRST_SPECIAL_STEP = 0xFFFFFF00  # Slurm numbers its batch and interactive steps from here.
_ADVICE = (
    "Under Slurm, start the command with srun, and make --ntasks-per-node equal to "
    "--trainer.devices, and --nodes to --trainer.num_nodes."
)


def _is_interactive() -> bool:
    """Whether this process was typed into a shell that Slurm has started."""
    in_shell = (
        os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
        or "SLURM_PTY_PORT" in os.environ
        or _step() == _FIRST_SPECIAL_STEP + 0xFA
    )
    return in_shell and os.environ.get("SLURM_TASK_PID") != str(os.getpid())


def _step() -> int | None:
    number = os.environ.get("SLURM_STEP_ID", "")
    return int(number) if number.isdecimal() else None


def _is_srun_task() -> bool:
    step = _step()
    return step is not None and step < _FIRST_SPECIAL_STEP and not _is_interactive()


def processes_per_node() -> int:
    """Return how many processes a launcher has started on this node."""
    count = os.environ.get("LOCAL_WORLD_SIZE", "")
    if not count and _is_srun_task():
        count = os.environ.get("SLURM_NTASKS_PER_NODE", "")
    return int(count) if count.isdecimal() else 1


def cluster_environment(options: Mapping[str, Any]) -> list[ClusterEnvironment]:
    """Return the plugin that tells Lightning who starts the ranks, where it would guess wrongly.

    It takes every process within an allocation for one of the allocation's tasks.
    """
    if "SLURM_NTASKS" not in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        return []
    is_single = str(options["devices"]) == "1" and options.get("num_nodes", 1) == 1
    if _is_interactive() or (is_single and not _is_srun_task()):
        return [LightningEnvironment()]
    tasks = int(os.environ["SLURM_NTASKS"])
    if tasks > 1 and not _is_srun_task():
        raise SleepnetsError(f"The job has {tasks} tasks, but only this one was started. {_ADVICE}")
    if tasks > 1 and "SLURM_NTASKS_PER_NODE" not in os.environ:
        raise SleepnetsError(f"srun has started {tasks} tasks without --ntasks-per-node. {_ADVICE}")
    return [SLURMEnvironment(auto_requeue=False)]


def check_ranks(trainer: Trainer) -> None:
    """Refuse a Trainer that would run on other ranks than it was asked for."""
    asked = trainer.num_devices * trainer.num_nodes
    launcher = type(getattr(trainer.strategy, "launcher", None)).__name__
    if "MultiProcessing" in launcher:
        raise SleepnetsError(
            "Several devices need --trainer.strategy ddp, from a script or the command line. "
            "In a notebook, use one device."
        )
    started = trainer.world_size
    if asked == 1 and _is_srun_task():
        started = int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1)
    if started != asked:
        raise SleepnetsError(
            f"{trainer.num_devices} device(s) on {trainer.num_nodes} node(s) need {asked} "
            f"process(es), but the launcher has started {started}. {_ADVICE}"
        )

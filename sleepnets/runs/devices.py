"""Which devices a run takes, and saying so."""

import logging
import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import torch
from lightning import Trainer

from sleepnets import __version__
from sleepnets.errors import SleepnetsError
from sleepnets.nets.precision import half_precision
from sleepnets.runs.launchers import processes_per_node

log = logging.getLogger(__name__)

PRECISIONS = {torch.bfloat16: "bf16-mixed", torch.float16: "16-mixed", None: "32-true"}
_GRANTS = ("CUDA_VISIBLE_DEVICES", "SLURM_STEP_GPUS", "SLURM_JOB_GPUS", "SLURM_GPUS_ON_NODE")
_NO_DEVICES = ("", "-1", "NoDevFiles")
_DRIVERS = {11: 450, 12: 525, 13: 580}  # The first driver for each major version of CUDA.
_PACKAGES = ("torch", "lightning", "torchmetrics", "numpy", "zennit", "wandb")


def device_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the Trainer's options for what the user has left open.

    Lightning would take every GPU, which multiplies the batch. Here a run takes one, or one for
    each process that a launcher has started on this node.
    """
    check_granted_gpus(given)
    accelerator = given.get("accelerator", "auto")
    if accelerator == "auto":
        accelerator = "cuda" if torch.cuda.is_available() else "cpu"
    on_cuda = accelerator in ("gpu", "cuda") and torch.cuda.is_available()
    kind = "cuda" if on_cuda else str(accelerator)
    return {
        "accelerator": accelerator,
        "devices": given.get("devices", processes_per_node()),
        "precision": given.get("precision", PRECISIONS[half_precision(kind)]),
    }


def check_granted_gpus(given: Mapping[str, Any]) -> None:
    """Refuse to fall back on the CPU in a job that holds a GPU."""
    if given.get("accelerator", "auto") not in ("auto", "gpu", "cuda", None):
        return
    if not (grant := _grant()) or torch.cuda.is_available():
        return
    if cuda := torch.version.cuda:
        driver = _DRIVERS.get(int(cuda.partition(".")[0]), f"{max(_DRIVERS.values())}, at least,")
        cause = (
            f"torch {torch.__version__} is built for CUDA {cuda}, and needs NVIDIA driver {driver} "
            "or later; nvidia-smi shows yours. Install a torch that is built for an older CUDA"
        )
    else:
        cause = f"torch {torch.__version__} is built without CUDA. Install one that has it"
    raise SleepnetsError(
        f"This job was given a GPU ({grant}), but cannot use it. {cause}, or run on the CPU with "
        "--trainer.accelerator cpu."
    )


def _grant() -> str | None:
    """Return the variable which shows that a GPU was granted."""
    if os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in _NO_DEVICES:
        return None  # The user has hidden them.
    for name in _GRANTS:
        value = os.environ.get(name, "").strip()
        if value and (name, value) != ("SLURM_GPUS_ON_NODE", "0"):
            return f"{name}={value}"
    return None


def device_facts(trainer: Trainer, batch_size: int | None) -> dict[str, Any]:
    """Return what a run stores about its devices."""
    device = trainer.strategy.root_device
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    steps = trainer.world_size * trainer.accumulate_grad_batches
    return {
        "device": name,
        "devices": trainer.num_devices,
        "nodes": trainer.num_nodes,
        "ranks": trainer.world_size,
        "precision": trainer.precision,
        "effective_batch": batch_size and batch_size * steps,
    }


def announce_devices(trainer: Trainer, batch_size: int | None, given: Mapping[str, Any]) -> None:
    """Say where a run computes, and what it leaves unused."""
    facts = device_facts(trainer, batch_size)
    batch = f", effective batch {facts['effective_batch']}" if batch_size else ""
    log.info(
        "On %(device)s: %(devices)d device(s) on %(nodes)d node(s), %(ranks)d rank(s), "
        "precision %(precision)s%(batch)s.",
        {**facts, "batch": batch},
    )
    on_cuda = trainer.strategy.root_device.type == "cuda"
    if on_cuda and "devices" not in given and torch.cuda.device_count() > trainer.num_devices:
        log.info("%d GPUs are visible. --trainer.devices takes more.", torch.cuda.device_count())
    if given.get("accelerator", "auto") == "auto" and torch.backends.mps.is_available():
        log.info(
            "Apple's GPU is passed over, as sleepnets is untested on it. "
            "`sleepnets check --trainer.accelerator mps` tells whether it works."
        )


def versions() -> dict[str, Any]:
    """Return what a bug report needs to know of this installation."""
    return {
        "sleepnets": __version__,
        "python": platform.python_version(),
        **{package: version(package) for package in _PACKAGES},
        "system": f"{platform.system()} {platform.machine()}",
        "cuda": torch.version.cuda,
        "cudnn": torch.backends.cudnn.version() if torch.cuda.is_available() else None,
    }

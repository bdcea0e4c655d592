"""The whole job, on simulated nights."""

from pathlib import Path
from typing import Any

from sleepnets.data.datasets.simulated import Simulated
from sleepnets.models import LightSleepNet
from sleepnets.pipeline import Pipeline
from sleepnets.runs.training import fit


def demo(
    out: str | Path = "runs/demo", *, overwrite: bool = False, accelerator: str = "auto"
) -> dict[str, Any]:
    """Train LightSleepNet on simulated people, test it on others, and draw its heatmaps."""
    data = Simulated(nights=36, hours=1.0, batch_size=32)
    # In so short a run, whitening and more passes at half the width give a steadier score.
    model = LightSleepNet(width=0.5, patience=1, pipeline=Pipeline(whitening=0.7))
    trainer: dict[str, Any] = {"max_epochs": 7, "devices": 1}
    if accelerator != "auto":  # The config of an earlier demo does not name one.
        trainer["accelerator"] = accelerator
    return fit(model, data, out, trainer=trainer, overwrite=overwrite)

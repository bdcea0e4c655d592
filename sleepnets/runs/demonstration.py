"""The whole job, on simulated nights."""

from pathlib import Path
from typing import Any

from sleepnets.data.simulated import Simulated
from sleepnets.models import LightSleepNet
from sleepnets.runs.training import fit


def demo(out: str | Path = "runs/demo", *, overwrite: bool = False) -> dict[str, Any]:
    """Train LightSleepNet on simulated people, test it on others, and draw its heatmaps."""
    data = Simulated(nights=36, hours=1.0, batch_size=32)
    trainer = {"max_epochs": 4, "devices": 1}
    return fit(LightSleepNet(patience=1), data, out, trainer=trainer, overwrite=overwrite)

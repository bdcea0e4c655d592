"""Weight files, and their names, from earlier releases."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sleepnets.pipeline import Pipeline

IF_ABSENT: dict[str, Any] = {
    "image_scale": "image",
    "screen": "scoring",
    "reference_h": None,
    "top_hz": 30.0,
    "prior_min": 0.0,
    "amplitude": False,
}
"""What a stored pipeline means by lacking a setting, whatever a model's default is today."""


def upgraded_pipeline(stored: Mapping[str, Any]) -> Pipeline:
    """Return a stored pipeline, with the old behaviour for each setting that it lacks."""
    return Pipeline(**IF_ABSENT | dict(stored))


def packaged_name(weights: str | Path | None) -> str | Path | None:
    """Recognise the first starter, which configs of format 1 name by its path in the package."""
    if str(weights).replace("\\", "/").endswith("/sleepnets/scoring/starter.safetensors"):
        return "starter-1"
    return weights

"""The model that fits a weight file."""

import inspect
from collections.abc import Callable
from typing import Any

from sleepnets import models
from sleepnets.compat.defaults import format_1_defaults
from sleepnets.errors import SleepnetsError
from sleepnets.models.base import Stager
from sleepnets.nets.stretches import LENGTH_ARGUMENT
from sleepnets.weights.file import Weights


def recipe_for(weights: Weights) -> tuple[Callable[..., Stager], dict[str, Any]]:
    """Return the model class, and the arguments with which it builds the weights' network."""
    if "." in weights.architecture:
        arguments = dict(weights.arguments)
        length = arguments.pop(LENGTH_ARGUMENT, 1)
        own = {"network": weights.architecture, "network_args": arguments, "length": length}
        return models.Custom, {**own, "pipeline": weights.pipeline}
    if weights.architecture not in models.__all__:
        raise SleepnetsError(f"There is no model {weights.architecture}. Upgrade sleepnets.")
    cls = getattr(models, weights.architecture)
    accepted = inspect.signature(cls.__init__).parameters
    stored = {**format_1_defaults(cls), **weights.arguments}
    own = {name: value for name, value in stored.items() if name in accepted}
    return cls, {**own, "pipeline": weights.pipeline}

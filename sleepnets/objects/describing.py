"""Describing objects as a config does: by ``class_path`` and ``init_args``."""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import timedelta
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sleepnets.arguments import defaults_of, parameters_of
from sleepnets.objects.recovery import ORIGINS, brings_weights, recover
from sleepnets.objects.state import digest_of, state_of

_LARGEST_ARRAY = 1000


@dataclass(frozen=True)
class Gap:
    """Why an object cannot be made again from its description, and a hash that tells it apart."""

    reason: str
    digest: str = ""


@dataclass
class Description:
    """A value as YAML can hold it.

    Attributes
    ----------
    value
        Mappings, lists, texts and numbers.
    gaps
        What could not be described, by its place, such as ``model.loss``.
    with_weights
        The places of arguments that bring trainable weights, which a description cannot hold.
    """

    value: Any = None
    gaps: dict[str, Gap] = field(default_factory=dict)
    with_weights: list[str] = field(default_factory=list)


def describe(value: Any, place: str = "") -> Description:
    """Describe a value, which stands at ``place`` in a config."""
    description = Description()
    description.value = _Describer(description).value(value, place, typed=True)
    return description


def import_path(named: Any) -> str:
    """Return the shortest path of a class or function, which stays valid when files move."""
    packages, name = str(named.__module__).split("."), named.__qualname__
    for depth in range(1, len(packages)):
        package = ".".join(packages[:depth])
        if getattr(sys.modules.get(package), name, None) is named:
            return f"{package}.{name}"
    return f"{named.__module__}.{name}"


@dataclass
class _Describer:
    found: Description
    depth: int = 0

    def value(self, value: Any, place: str, *, typed: bool) -> Any:
        """``typed`` says whether an annotation will tell the parser what to make of the value."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or (isinstance(value, int | float | str) and not isinstance(value, Enum)):
            return value
        if isinstance(value, Mapping):
            return {
                str(key): self.value(item, f"{place}.{key}".lstrip("."), typed=typed)
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.value(item, f"{place}[{n}]", typed=typed) for n, item in enumerate(value)]
        if isinstance(value, Path):
            return str(value.expanduser().absolute())
        if (converted := self._converted(value, place)) is None:
            return self._instance(value, place)
        if not typed:
            kind = "class" if isinstance(value, type) else type(value).__name__
            self._gap(place, f"it is a {kind}, and its argument has no type annotation")
        return converted

    def _converted(self, value: Any, place: str) -> Any:
        """Return the written form of a value that only an annotation can bring back, or None."""
        if isinstance(value, Tensor | np.ndarray):
            if np.prod(value.shape) <= _LARGEST_ARRAY:
                return value.tolist()
            self._gap(place, "it is a large array", digest_of({"": repr(value.tolist())}))
            return f"an array of shape {tuple(value.shape)}"
        if isinstance(value, Enum):
            return value.name
        if isinstance(value, timedelta | torch.device):
            return str(value)
        if isinstance(value, type) or inspect.isroutine(value):
            return self._path(value, place)
        if isinstance(value, partial) and isinstance(value.func, type) and not value.args:
            arguments = self.value(value.keywords, place, typed=True)
            return {"class_path": self._path(value.func, place), "init_args": arguments}
        if is_dataclass(value) and not isinstance(value, nn.Module):
            own = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
            return self.value(own, place, typed=True)
        return None

    def _path(self, named: Any, place: str) -> str:
        path = import_path(named)
        if "<" in path or inspect.ismethod(named):
            reason = "it is defined inside a function or class, so it cannot be imported"
            self._gap(place, reason, digest_of(state_of(named)))
        return path

    def _instance(self, instance: Any, place: str) -> dict[str, Any]:
        if instance.__hash__ is not None and instance in ORIGINS:
            return ORIGINS[instance].description
        cls, recovered = type(instance), recover(instance)
        described = {"class_path": self._path(cls, place), "init_args": {}}
        if recovered.digest is not None or not hasattr(instance, "__dict__"):
            reason = f"the arguments of {cls.__name__} cannot be read from its attributes"
            self._gap(place, reason, recovered.digest or digest_of(state_of(instance)))
            return described
        is_argument = self.depth == 1 and isinstance(instance, nn.Module)
        if is_argument and brings_weights(instance, recovered):
            self.found.with_weights.append(place)

        untyped = {each.name for each in parameters_of(cls) if each.annotation is each.empty}
        defaults, inner = defaults_of(cls), _Describer(self.found, self.depth + 1)
        arguments = {}
        for name, value in recovered.arguments.items():
            is_default = name in defaults and value is defaults[name]
            # The constructor supplies a default itself, also one that cannot be described.
            describer = _Describer(Description()) if is_default else inner
            written = describer.value(value, f"{place}.{name}", typed=name not in untyped)
            if not (is_default and describer.found.gaps):
                arguments[name] = written
        return {**described, "init_args": arguments}

    def _gap(self, place: str, reason: str, digest: str = "") -> None:
        self.found.gaps[place] = Gap(reason, digest)

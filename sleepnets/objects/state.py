"""Listing an object's settings, to tell whether two objects were made alike."""

import hashlib
import inspect
import logging
from collections.abc import Iterator, Mapping
from datetime import timedelta
from enum import Enum
from functools import cache, partial
from pathlib import PurePath
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn

State = dict[str, str]
"""Each value within an object, as text, by the path of attributes and keys that leads to it."""

_SHOWN_WHOLE = (bool, int, float, str, bytes, PurePath, Enum, timedelta, torch.dtype, torch.device)
_LEARNT = ("running_mean", "running_var", "num_batches_tracked")
_LARGEST_SETTING = 64  # Larger arrays are data, and only their shape counts.


def state_of(instance: object) -> State:
    """Return an object's settings. Of what training changes, only the shapes count."""
    return dict(_walk(instance, "", frozenset()))


def digest_of(state: State) -> str:
    """Hash a state."""
    return hashlib.sha256(repr(sorted(state.items())).encode()).hexdigest()[:16]


def _walk(value: Any, path: str, above: frozenset[int]) -> Iterator[tuple[str, str]]:
    if value is None or isinstance(value, (*_SHOWN_WHOLE, np.generic)):
        yield path, repr(value)
    elif isinstance(value, Tensor | np.ndarray):
        yield path, _array_text(value, learnt=path.endswith(_LEARNT))
    else:
        yield path, getattr(value, "__qualname__", type(value).__qualname__)
        if id(value) not in above:
            for name, part in _parts(value):
                yield from _walk(part, f"{path}.{name}", above | {id(value)})


def _array_text(array: Any, *, learnt: bool) -> str:
    if nn.parameter.is_lazy(array):
        return "lazy"
    if isinstance(array, nn.Parameter):
        return f"{tuple(array.shape)}, requires_grad={array.requires_grad}"
    if learnt or np.prod(array.shape) > _LARGEST_SETTING:
        return str(tuple(array.shape))
    return repr(array.tolist())


def _parts(value: Any) -> list[tuple[object, Any]]:
    if isinstance(value, type | logging.Logger) or inspect.ismodule(value):
        return []
    if isinstance(value, Mapping):
        return [
            (key if isinstance(key, str) else number, part)
            for number, (key, part) in enumerate(value.items())
        ]
    if isinstance(value, list | tuple):
        return list(enumerate(value))
    if isinstance(value, set | frozenset):
        return list(enumerate(sorted(value, key=repr)))
    if isinstance(value, partial):
        return [("function", value.func), ("args", value.args), ("keywords", value.keywords)]
    if inspect.isfunction(value):
        captured = inspect.getclosurevars(value).nonlocals
        return [("constants", value.__code__.co_consts), *captured.items()]
    attributes = dict(getattr(value, "__dict__", {}))
    if not attributes.get("_hparams"):  # Lightning makes it when it is first read.
        attributes.pop("_hparams", None)
    ignored = _bookkeeping() if isinstance(value, nn.Module) else frozenset()
    return [(name, part) for name, part in attributes.items() if name not in ignored]


@cache
def _bookkeeping() -> frozenset[str]:
    """The attributes that torch and Lightning keep on every module, and change as it is used."""
    own = {"_modules", "_parameters", "_buffers"}
    return frozenset({*vars(LightningModule()), "_hparams_initial", "_flat_weight_refs"} - own)

"""Making objects from their descriptions, with the parser that reads configs."""

import argparse
import copy
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import torch
from jsonargparse import ArgumentParser
from jsonargparse.typing import register_type
from torch import nn

from sleepnets.errors import SleepnetsError

_HARMLESS = (nn.Module, torch.optim.Optimizer, torch.optim.lr_scheduler.LRScheduler)


def _as_tensor(values: Any) -> torch.Tensor:
    return torch.as_tensor(values, dtype=torch.float32)


# Losses take tensors, as in CrossEntropyLoss(weight=...), which configs hold as lists.
register_type(torch.Tensor, torch.Tensor.tolist, _as_tensor, fail_already_registered=False)


def is_description(value: Any) -> bool:
    """Tell whether a value describes an object."""
    return isinstance(value, Mapping) and "class_path" in value


def import_class(path: str) -> type:
    """Return the class at an import path."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise SleepnetsError(
            f"Cannot find {path} ({error}). Install it or put its folder on PYTHONPATH."
        ) from error


def build(description: Mapping[str, Any]) -> Any:
    """Make the object that ``class_path`` and ``init_args`` describe."""
    path = description["class_path"]
    parser = ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(import_class(path), "made", fail_untyped=False)
    with instantiating(f"Cannot make {path}"):
        parsed = parser.parse_object({"made": copy.deepcopy(dict(description))})
        return parser.instantiate(parsed).made


def build_module(description: Mapping[str, Any]) -> nn.Module:
    """Make a module that a checkpoint or a weight file describes."""
    check_only_modules(description)
    return build(description)


def check_only_modules(description: Mapping[str, Any]) -> None:
    """Refuse a stored description that would call anything but a module's constructor."""
    for path in _class_paths(description):
        package = path.partition(".")[0]
        foreign = package != "__main__" and package in sys.stdlib_module_names
        if foreign or not (
            isinstance(cls := import_class(path), type) and issubclass(cls, _HARMLESS)
        ):
            raise SleepnetsError(f"{path} is not a torch.nn.Module class.")


def _class_paths(value: Any) -> Iterator[str]:
    if is_description(value):
        yield str(value["class_path"])
    if isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _class_paths(item)


@contextmanager
def instantiating(what: str) -> Iterator[None]:
    """Give a constructor's own complaint, which jsonargparse wraps in a long account."""
    try:
        with warnings.catch_warnings():
            # Researchers often leave arguments unannotated, and pass objects to them.
            warnings.filterwarnings("ignore", r"(?s).*instantiate_subclass_spec_in_any")
            yield
    except (ValueError, TypeError, argparse.ArgumentError) as error:
        cause: BaseException = error
        while not isinstance(cause, SleepnetsError):
            if (deeper := cause.__cause__ or cause.__context__) is None:
                raise SleepnetsError(f"{what}: {cause}") from None
            cause = deeper
        raise cause from None

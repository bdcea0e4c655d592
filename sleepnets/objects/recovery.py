"""Finding the arguments that made an object, and making a new one like it."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import torch
from lightning.pytorch.callbacks import Callback, EarlyStopping, EMAWeightAveraging
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from sleepnets.arguments import (
    RemembersArguments,
    arguments_of,
    defaults_of,
    given_of,
    parameters_of,
    remade,
)
from sleepnets.errors import SleepnetsError
from sleepnets.objects.state import State, digest_of, state_of

_T = TypeVar("_T")
_ABSENT = object()


@dataclass(frozen=True)
class Origin:
    """The part of a parsed config that made an object, and a function that makes it again."""

    description: dict[str, Any]
    make: Callable[[], Any]


ORIGINS: WeakKeyDictionary[Any, Origin] = WeakKeyDictionary()
"""The models and datasets that the command line has made."""


@dataclass(frozen=True)
class Recovered:
    """An object's arguments, as far as they can be read from it.

    If they do not make the same object again, ``digest`` hashes its settings instead.
    """

    arguments: dict[str, Any]
    digest: str | None = None


def recover(instance: object) -> Recovered:
    """Read an object's arguments, and check them by making a second object from them."""
    if isinstance(instance, RemembersArguments):
        return Recovered(arguments_of(instance))
    cls, arguments = type(instance), _read_arguments(instance)
    if isinstance(instance, Callback) and not any(parameters_of(cls)):
        return Recovered({})
    state, again = state_of(instance), _state_from(cls, arguments)
    if again is not None and again != state:
        # A clock or a random number differs between any two objects, and says nothing.
        third = _state_from(cls, arguments) or {}
        for path in [path for path in again if again[path] != third.get(path)]:
            state.pop(path, None)
            del again[path]
    if again != state:
        return Recovered(arguments, digest_of(state))
    if not isinstance(instance, nn.Module):
        # A constructor may replace its default, as ModelCheckpoint replaces None by 0.
        for name, default in defaults_of(cls).items():
            shorter = {**arguments, name: default}
            if arguments[name] is not default and _state_from(cls, shorter) == state:
                arguments = shorter
    return Recovered(arguments)


def brings_weights(module: nn.Module, recovered: Recovered) -> bool:
    """Tell whether a module has other weights than its arguments alone would give it."""
    if not (own := list(module.parameters())):
        return False
    with isolate_rng(include_cuda=False):
        new = type(module)(**_with_modules_copied(recovered.arguments)).parameters()
    pairs = zip(own, new, strict=False)
    return not all(is_lazy(mine) or torch.equal(mine.cpu(), other) for mine, other in pairs)


def fresh(model: _T) -> _T:
    """Return a new model like this one, with weights from the present random state.

    Modules among its arguments are copied as they are, since they may be pretrained. So is a
    model whose arguments cannot be recovered.
    """
    if model in ORIGINS:
        return ORIGINS[model].make()
    if isinstance(model, RemembersArguments):
        return remade(model, **_with_modules_copied(given_of(model)))
    recovered = recover(model)
    if recovered.digest is None:
        return type(model)(**_with_modules_copied(recovered.arguments))
    if vars(model).get("_trainer") is not None:
        raise SleepnetsError(
            f"This {type(model).__name__} has been through a Trainer, and its arguments are not "
            "known, so a run could only start from weights that may have seen its test subjects. "
            "Pass a new one, or call self.save_hyperparameters() in its constructor."
        )
    return copy.deepcopy(model)


def _with_modules_copied(value: Any) -> Any:
    if type(value) is dict:
        return {name: _with_modules_copied(item) for name, item in value.items()}
    if type(value) in (list, tuple) and any(isinstance(item, nn.Module) for item in value):
        return type(value)(map(_with_modules_copied, value))
    return copy.deepcopy(value) if isinstance(value, nn.Module) else value


def _read_arguments(instance: object) -> dict[str, Any]:
    """Take each argument from Lightning's ``hparams``, or else from an attribute of its name."""
    arguments = defaults_of(type(instance))
    for parameter in parameters_of(type(instance)):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        for name in (f"_{parameter.name}", parameter.name):
            value = getattr(instance, name, _ABSENT) if _is_stored(instance, name) else _ABSENT
            if value is not _ABSENT:
                arguments[parameter.name] = _as_argument(value, parameter.default)
    saved = getattr(instance, "hparams", {})
    arguments |= {name: value for name, value in saved.items() if not name.startswith("_")}

    # Two of Lightning's callbacks keep an argument in another form.
    if isinstance(instance, EarlyStopping) and "min_delta" in arguments:
        arguments["min_delta"] = abs(arguments["min_delta"])
    if isinstance(instance, EMAWeightAveraging) and "decay" in arguments:
        average = vars(instance).get("_kwargs", {}).get("avg_fn", lambda: None)
        captured = inspect.getclosurevars(inspect.unwrap(average)).nonlocals
        arguments["decay"] = captured.get("decay", arguments["decay"])
    return arguments


def _is_stored(instance: object, name: str) -> bool:
    """Tell a stored value from a method, or from a property that would do work when it is read."""
    if not hasattr(type(instance), name) or name in getattr(instance, "__dict__", {}):
        return True
    return inspect.ismemberdescriptor(getattr(type(instance), name))


def _as_argument(stored: Any, default: Any) -> Any:
    """Undo what constructors commonly do to a value before they keep it under its own name."""
    if isinstance(default, bool) and (stored is None or isinstance(stored, nn.Parameter)):
        return stored is not None  # As the bias of a layer.
    if isinstance(default, Number) and isinstance(stored, nn.Dropout):
        return stored.p
    if isinstance(default, Number) and isinstance(stored, Tensor) and stored.numel() == 1:
        return stored.item()
    if isinstance(default, Number | str | type) and isinstance(stored, nn.Module):
        return default
    return stored


def _state_from(cls: type, arguments: dict[str, Any]) -> State | None:
    try:
        with isolate_rng(include_cuda=False):
            return state_of(cls(**_with_modules_copied(arguments)))
    except Exception:  # A user's constructor may raise anything at arguments that were misread.
        return None

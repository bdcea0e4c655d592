"""Remembering how an object was made, so that a run can store it and make it again."""

import argparse
import inspect
import json
from collections.abc import Iterator, Sequence
from typing import Any, Self


class RemembersArguments:
    """Keeps the constructor's arguments, however many subclasses pass ``**kwargs`` on."""

    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Let ``--help`` describe an option that a subclass repeats only to change its default."""
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls) and not cls.__init__.__doc__:
            texts = (inspect.cleandoc(base.__doc__ or "") for base in reversed(cls.__mro__[1:]))
            sections = ("".join(text.partition("Parameters\n---")[1:]) for text in texts)
            cls.__init__.__doc__ = "\n\n".join(filter(None, sections))

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        object.__setattr__(self, "_given", (args, kwargs))
        return self


def parameters_of(cls: type) -> Iterator[inspect.Parameter]:
    """Yield a constructor's parameters, then those of the bases that get its ``**kwargs``."""
    for base in cls.__mro__:
        if inspect.isfunction(vars(base).get("__init__")):
            parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
            yield from parameters
            if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters):
                return


def defaults_of(cls: type) -> dict[str, Any]:
    """Return the default of each argument that has one."""
    defaults: dict[str, Any] = {}
    for parameter in parameters_of(cls):
        if parameter.default is not parameter.empty:
            defaults.setdefault(parameter.name, parameter.default)
    return defaults


def given_of(instance: RemembersArguments) -> dict[str, Any]:
    """Return the arguments that ``instance`` was given, by name."""
    args, kwargs = instance._given
    names = [p.name for p in parameters_of(type(instance)) if p.kind is p.POSITIONAL_OR_KEYWORD]
    return {**dict(zip(names, args, strict=False)), **kwargs}


def arguments_of(instance: RemembersArguments) -> dict[str, Any]:
    """Return every keyword argument that made ``instance``, with the defaults filled in."""
    return defaults_of(type(instance)) | given_of(instance)


def remade(instance: RemembersArguments, **changes: Any) -> Any:
    """Return a new object made from the same arguments, but for ``changes``."""
    args, kwargs = instance._given
    names = [p.name for p in parameters_of(type(instance)) if p.kind is p.POSITIONAL_OR_KEYWORD]
    positional = [changes.pop(name, value) for name, value in zip(names, args, strict=False)]
    return type(instance)(*positional, *args[len(names) :], **kwargs | changes)


def restate(instance: RemembersArguments, name: str, short: Any, full: Any) -> None:
    """Remember a keyword argument in its full form, if it was given in this short one."""
    kwargs = instance._given[1]
    if name in kwargs and kwargs[name] is short:
        kwargs[name] = full


def with_labels_joined(words: Sequence[str]) -> list[str]:
    """Let ``--data.label`` be repeated, where jsonargparse would keep only the last."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--data.label", dest="labels", action="append", default=[])
    given, rest = parser.parse_known_args(words)
    return [*rest, f"--data.label={json.dumps(given.labels)}"] if given.labels[1:] else list(words)

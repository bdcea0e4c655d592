"""Giving a model or a dataset the behaviour that it had when a run or its weights were made."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from sleepnets.arguments import RemembersArguments, arguments_of, defaults_of, remade
from sleepnets.compat.weights import IF_ABSENT, upgraded_pipeline
from sleepnets.pipeline import Pipeline

log = logging.getLogger(__name__)

_Made = TypeVar("_Made")

FORMAT_1_DEFAULTS: dict[str, dict[str, Any]] = {
    "NightNet": {"pipeline": {"lowpass_hz": 35.0, "whitening": 0.7}},
    "LightSleepNet1d": {
        "pipeline": {"rate_hz": 100, "highpass_hz": None, "lowpass_hz": None, "notch_hz": ()}
    },
    "TsinalisCNN": {"input_gain": 1.0},
    "Simulated": {"version": 4},
}
"""By a class or its base. ``pipeline`` maps to its own settings.

An option that is new, and whose default is the old behaviour, needs no entry here.
"""


def format_1_defaults(cls: type) -> dict[str, Any]:
    """Return the arguments that give a class the behaviour of format 1."""
    earlier: dict[str, Any] = {}
    pipeline = dict(IF_ABSENT)
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("sleepnets."):
            earlier |= FORMAT_1_DEFAULTS.get(base.__name__, {})
            pipeline |= earlier.pop("pipeline", {})
    if isinstance(today := defaults_of(cls).get("pipeline"), Pipeline):
        earlier["pipeline"] = replace(today, **pipeline)
    return earlier


def ignored_data_options(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that a config up to format 2 holds in vain, with the values in effect."""
    if stored.get("format") not in (1, 2):
        return {}
    return {"length": 1, **({"test_share": 0.2} if "folds" in stored else {})}


def without_ignored_options(data: _Made, stored: Mapping[str, Any]) -> _Made:
    """Let a dataset go on ignoring what it ignored under a config of an earlier format."""
    was, changes = _stored_arguments(stored, "data"), {}
    for name, in_effect in ignored_data_options(stored).items():
        if getattr(data, name) == was.get(name) != in_effect:
            changes[name] = in_effect
    return _keeping(data, changes)


def as_begun(made: _Made, stored: Mapping[str, Any], group: str) -> _Made:
    """Let the ``model`` or the ``data`` of a run behave as it did when the run began."""
    made = without_ignored_options(made, stored) if group == "data" else made
    was = _stored_arguments(stored, group)
    if stored.get("format") != 1 or not was or not isinstance(made, RemembersArguments):
        return made
    cls, now, changes = type(made), arguments_of(made), {}
    for name, earlier in format_1_defaults(cls).items():
        kept = _kept(now[name], defaults_of(cls)[name], earlier, was.get(name, earlier))
        if kept != now[name]:
            changes[name] = kept
    return _keeping(made, changes)


def _stored_arguments(stored: Mapping[str, Any], group: str) -> Mapping[str, Any]:
    described = stored.get(group)
    return (described.get("init_args") or {}) if isinstance(described, Mapping) else {}


def _keeping(made: Any, changes: Mapping[str, Any]) -> Any:
    if not changes:
        return made
    log.info("The run keeps the behaviour of its config's format for: %s.", ", ".join(changes))
    return remade(made, **changes)


def _kept(now: Any, today: Any, earlier: Any, was: Any) -> Any:
    """Return the earlier default if the run had it, and nothing else is asked for now."""
    if not isinstance(now, Pipeline):
        return earlier if now == today and was == earlier else now
    had = upgraded_pipeline(was) if isinstance(was, Mapping) else was
    settings = zip(*(vars(each).values() for each in (now, today, earlier, had)), strict=True)
    return Pipeline(**{name: _kept(*own) for name, own in zip(vars(now), settings, strict=True)})


def as_trained(model: _Made, arguments: Mapping[str, Any], theirs: Pipeline) -> _Made:
    """Let a model keep the defaults of its starting weights, given their arguments and pipeline."""
    if not isinstance(model, RemembersArguments):
        return model
    cls, own, changes = type(model), arguments_of(model).get("pipeline"), {}
    if arguments_of(model).get("input_gain", 1) is None:
        changes["input_gain"] = arguments.get("input_gain", 1.0)
    if isinstance(own, Pipeline) and theirs.representation == own.representation:
        today = defaults_of(cls).get("pipeline", Pipeline())
        earlier = format_1_defaults(cls).get("pipeline", today)
        moved = {*IF_ABSENT, *(k for k, v in vars(earlier).items() if v != vars(today)[k])}
        kept = {
            name: getattr(theirs, name)
            for name in sorted(moved)
            if getattr(theirs, name) != getattr(own, name)
            and getattr(own, name) in (getattr(today, name), getattr(Pipeline(), name))
        }
        if kept:
            log.info("The model's pipeline takes from its starting weights: %s.", ", ".join(kept))
            changes["pipeline"] = replace(own, **kept)
    return remade(model, **changes) if changes else model

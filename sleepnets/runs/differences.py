"""Naming the differences between two configs."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pydoc import locate
from typing import Any

from sleepnets.arguments import defaults_of
from sleepnets.compat.configs import upgraded_config
from sleepnets.objects.building import is_description
from sleepnets.objects.describing import describe, import_path
from sleepnets.runs.settings import FORMAT, PATH_ARGUMENTS
from sleepnets.weights.file import load_weights

# These do not change the results. Paths may move, because data and weights have digests.
MAY_CHANGE = (
    "format",
    "weights",
    "wandb",
    "heatmaps",
    "lrp",
    "keep_checkpoints",
    *(f"data.{name}" for name in ("workers", "prepare_workers", *PATH_ARGUMENTS)),
    *(f"trainer.{name}" for name in ("enable_progress_bar", "log_every_n_steps", "profiler")),
    # The checkpoint knows its ranks, and says what another count would change.
    *(f"trainer.{name}" for name in ("devices", "num_nodes")),
)


@dataclass(frozen=True)
class Difference:
    """An option, such as ``model.loss.gamma``, with its earlier and its present value."""

    place: str
    was: Any
    now: Any

    def __str__(self) -> str:
        return f"{self.place} was {_shown(self.was)} and is now {_shown(self.now)}"


def config_changes(stored: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Describe each difference that would change the results."""
    if stored["format"] not in range(1, FORMAT + 1):
        return [f"its format is {stored['format']}, which needs a later sleepnets"]
    upgraded = upgraded_config(stored, new, lambda path: load_weights(path).digest())
    return [
        f"{each.place.removeprefix('undescribed.').removesuffix('.digest')} has changed"
        if each.place.startswith("undescribed")
        else str(each)
        for each in differences({"undescribed": {}} | upgraded, {"undescribed": {}} | dict(new))
        if not _may_change(each.place)
    ]


def _may_change(place: str) -> bool:
    if place.startswith("data."):  # A dataset within another is as free as one on its own.
        place = re.sub(r"^data(\.[\w\[\]-]+)*(?=\.\w+$)", "data", place)
    return any(f"{place}.".startswith(f"{free}.") for free in MAY_CHANGE)


def differences(was: Any, now: Any, place: str = "") -> Iterator[Difference]:
    """Yield what differs. An argument that is left out counts as its default."""
    if was == now or repr(was) == repr(now):  # NaN differs from itself.
        return
    if is_description(was) and is_description(now):
        cls = locate(now["class_path"])
        if not _names(was["class_path"], cls) and was["class_path"] != now["class_path"]:
            yield Difference(place, was["class_path"], now["class_path"])
            return
        defaults = describe(defaults_of(cls)).value if isinstance(cls, type) else {}
        yield from differences(_arguments(was, defaults), _arguments(now, defaults), place)
    elif all(isinstance(each, Mapping) and not is_description(each) for each in (was, now)):
        for key in {**was, **now}:
            yield from differences(was.get(key), now.get(key), f"{place}.{key}".lstrip("."))
    elif _lists_of_objects(was, now):
        for number, pair in enumerate(zip(was, now, strict=True)):
            yield from differences(*pair, f"{place}[{number}]")
    else:
        yield Difference(place, was, now)


def _names(path: str, cls: object) -> bool:
    """Tell whether a path names this class, by its own module or by a package that exports it."""
    return isinstance(cls, type) and path in (import_path(cls), f"{cls.__module__}.{cls.__name__}")


def _arguments(described: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    given = {**described.get("init_args", {}), **described.get("dict_kwargs", {})}
    for name, default in defaults.items():
        given.setdefault(name, default)
        if isinstance(default, dict) and isinstance(given[name], dict):  # Such as a pipeline.
            given[name] = default | given[name]
    return given


def _lists_of_objects(was: Any, now: Any) -> bool:
    both = isinstance(was, list) and isinstance(now, list)
    return both and len(was) == len(now) and all(map(is_description, [*was, *now]))


def _shown(value: Any) -> str:
    if isinstance(value, list) and any(map(is_description, value)):
        return f"[{', '.join(map(_shown, value))}]"
    return str(value["class_path"] if is_description(value) else value)

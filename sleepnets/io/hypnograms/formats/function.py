"""Any format, through a function of the user's."""

import math
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration, shown
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.layout import Reader

_WANTED = "It must return a stage for each epoch, or rows of (onset, duration, stage) in seconds."


def function_events(path: Path, reader: Reader, epoch_s: float) -> Events:
    """Call the function. A stage of None is unscored, and a duration of None is an open end."""
    name = getattr(reader, "__name__", type(reader).__name__)
    try:
        result: Any = reader(path)
        # Going through a text, a dict or a DataFrame would give its letters or its keys.
        is_list = hasattr(result, "__iter__") and not isinstance(result, str | bytes | dict)
        items = list(result) if is_list and not hasattr(result, "columns") else None
    except Exception as error:  # The user's code may raise anything.
        raise SleepnetsError(
            f"{path}: the reader {name} failed with {type(error).__name__}: {error}"
        ) from error
    if items is None:
        raise SleepnetsError(f"{path}: the reader {name} gave a {type(result).__name__}. {_WANTED}")
    timed = any(isinstance(item, tuple | list | np.ndarray) for item in items)
    if not timed:
        check_duration(path, len(items) * epoch_s, "the labels")
        items = [(at * epoch_s, epoch_s, stage) for at, stage in enumerate(items)]
    rows = []
    for at, item in enumerate(items, 1):
        if not (row := _event(item, f"item {at} from {name}")):
            raise SleepnetsError(f"{path}: the reader {name} gave {shown(repr(item))}. {_WANTED}")
        rows.append(row)
    return Events(f"read by {name}", rows, timed=timed)


def result_digest(path: Path, reader: Reader) -> str:
    """Hash what the function makes of a file, which covers its code and all that it calls."""
    try:
        events = function_events(path, reader, 1)
    except SleepnetsError:
        return "unreadable"
    return sha256(repr([events.timed, events.rows]).encode()).hexdigest()


def _event(item: Any, where: str) -> Event | None:
    try:
        onset, duration, stage = item
        onset_s, duration_s = float(onset), float(0 if duration is None else duration)
    except (TypeError, ValueError):
        return None
    if not (math.isfinite(onset_s) and 0 <= duration_s < math.inf):
        return None
    label = "?" if stage is None else str(stage).strip() or "?"
    return Event(onset_s, duration_s, label, where, open_end=duration is None)

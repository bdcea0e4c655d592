"""Scoring Hero's own JSON: a list of epochs, then a list of events."""

from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.times import number

_KEYS = {"start", "end", "stage", "digit"}
_UNSCORED = (None, "", "-")


def hero_epochs(content: Any) -> list[Any]:
    """Return the list of epochs in parsed JSON, which is empty if it is not Scoring Hero's."""
    if isinstance(content, list) and content and isinstance(content[0], list):
        content = content[0]
    first = content[0] if isinstance(content, list) and content else None
    return content if isinstance(first, dict) and first.keys() >= _KEYS else []


def hero_events(path: Path, epochs: list[Any]) -> Events:
    """Read each epoch's name of a stage. One that is marked as unclean keeps its stage."""
    rows = []
    for at, epoch in enumerate(epochs, 1):
        values = epoch if isinstance(epoch, dict) else {}
        start_s, end_s = (number(str(values.get(key))) for key in ("start", "end"))
        if start_s is None or end_s is None or end_s <= start_s or "stage" not in values:
            raise SleepnetsError(
                f"{path}: epoch {at} lacks its stage, its start or a later end. Save it again."
            )
        stage = "?" if values["stage"] in _UNSCORED else str(values["stage"])
        rows.append(Event(start_s, end_s - start_s, stage, f"epoch {at}"))
    unclean = sum(epoch.get("clean") == 0 for epoch in epochs)
    notes = [f"the stages of {counted(unclean, 'epoch')} marked as unclean are kept"] * bool(
        unclean
    )
    return Events("Scoring Hero JSON", rows, notes=notes)

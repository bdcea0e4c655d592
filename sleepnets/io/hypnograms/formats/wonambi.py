"""Wonambi's XML."""

from pathlib import Path
from xml.etree.ElementTree import Element

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.formats.elements import seconds_in, text_in


def wonambi_events(path: Path, root: Element, scorer: str | None) -> Events:
    """Read the epochs of one rater."""
    raters = root.findall("rater")
    chosen = [rater for rater in raters if scorer in (None, rater.get("name"))]
    if len(chosen) != 1:
        names = ", ".join(shown(rater.get("name", "")) for rater in raters)
        raise SleepnetsError(
            f"{path}: holds the scoring of {names}. "
            "Choose one with --scorer (--data.scorer for a dataset)."
        )
    rows = []
    for at, epoch in enumerate(chosen[0].iterfind("stages/epoch"), 1):
        where = f"epoch {at}"
        onset_s, end_s = (seconds_in(path, epoch, x, where) for x in ("epoch_start", "epoch_end"))
        if end_s <= onset_s:
            raise SleepnetsError(f"{path}: {where} ends before it starts. Export the file again.")
        rows.append(Event(onset_s, end_s - onset_s, text_in(epoch, "stage") or "?", where))
    return Events("Wonambi XML", rows)

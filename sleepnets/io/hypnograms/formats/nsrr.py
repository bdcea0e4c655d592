"""The XML of the National Sleep Research Resource."""

from pathlib import Path
from xml.etree.ElementTree import Element

from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.formats.elements import seconds_in, text_in
from sleepnets.io.hypnograms.labels import parse_codes


def nsrr_events(path: Path, root: Element) -> Events:
    """Read the stages, each of which covers a run of epochs, from among the other events."""
    rows = []
    for at, event in enumerate(root.iter("scoredevent"), 1):
        if text_in(event, "eventtype").lower().startswith("stages"):
            where = f"event {at}"
            onset_s, duration_s = (seconds_in(path, event, x, where) for x in ("start", "duration"))
            name, _, code = text_in(event, "eventconcept").partition("|")
            rows.append(Event(onset_s, duration_s, code.strip() or name, where))
    return Events("NSRR XML", rows, codes=parse_codes("profusion"))

"""Compumedics Profusion XML."""

from pathlib import Path
from xml.etree.ElementTree import Element

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.formats.elements import seconds_in
from sleepnets.io.hypnograms.labels import parse_codes


def profusion_events(path: Path, root: Element, epoch_s: float) -> Events:
    """Read one code for each epoch."""
    if root.find("epochlength") is not None:
        epoch_s = seconds_in(path, root, "epochlength", "its header")
    stages = root.findall("sleepstages/sleepstage")
    check_duration(path, len(stages) * epoch_s, "the labels")
    rows = [
        Event(at * epoch_s, epoch_s, (stage.text or "").strip() or "?", f"epoch {at + 1}")
        for at, stage in enumerate(stages)
    ]
    if not epoch_s:
        raise SleepnetsError(f"{path}: its EpochLength is 0. Export the file again.")
    return Events("Profusion XML", rows, timed=False, codes=parse_codes("profusion"))

"""The annotations or markers inside a recording."""

from sleepnets.errors import SleepnetsError
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.labels import integer_code, is_log, named_stage
from sleepnets.io.hypnograms.sorting import ignored_note
from sleepnets.io.hypnograms.timeline import Origin
from sleepnets.io.signals.file import SignalFile

_SCORING = "scoring/"  # MNE puts a marker's type before its description.


def annotation_events(file: SignalFile) -> Events:
    """Read the annotations. Where BrainVision has ``Scoring`` markers, those are the stages."""
    found = file.annotations()
    if file.channels and not found:
        raise SleepnetsError(
            f"{file.path}: is a recording with no sleep stages inside it. Give its hypnogram. "
            f"In a folder, that is a file such as {file.path.stem}.txt beside it, or the one that "
            "data.hypnogram_pattern names."
        )
    days = (file.day,) if file.day else ()
    origin = None if file.clock_s is None else Origin(file.clock_s, days, None, "header")
    rows = [Event(a.onset_s, a.duration_s, a.text, f"at {a.onset_s:g} s") for a in found]
    layout = f"{file.format.removesuffix('C').removesuffix('D')} annotations"
    scoring = [
        row._replace(label=row.label[len(_SCORING) :].strip() or "?")
        for row in rows
        if row.label.lower().startswith(_SCORING)
    ]
    if all(named_stage(x.label) is None and integer_code(x.label) is None for x in scoring):
        return Events(layout, rows, mixed=True, origin=origin)
    notes = ignored_note([row for row in rows if not row.label.lower().startswith(_SCORING)])
    mixed = is_log(row.label for row in scoring)
    return Events(layout, scoring, mixed=mixed, notes=notes, origin=origin)

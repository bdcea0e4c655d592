"""The RML files of Philips Alice and Sleepware."""

from pathlib import Path
from xml.etree.ElementTree import Element

from sleepnets.errors import SleepnetsError
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.formats.elements import seconds_in, text_in
from sleepnets.io.hypnograms.labels import named_stage
from sleepnets.io.hypnograms.timeline import Origin, Timeline
from sleepnets.io.times import clock, number
from sleepnets.stages import UNSCORED


def rml_events(placing: Timeline, root: Element, scorer: str | None) -> Events:
    """Read each change of stage. The last stage lasts to the end of the session."""
    path, rows = placing.path, []
    for at, stage in enumerate(_staging(path, root, scorer).iter("stage"), 1):
        onset_s = seconds_in(path, stage, "start", f"stage {at}")
        rows.append(Event(onset_s, 0, text_in(stage, "type"), f"stage {at}", open_end=True))
    events = Events("Philips RML", rows)
    sessions = root.findall("acquisition/sessions/session")
    if len(sessions) > 1 and placing.align == "auto":
        raise SleepnetsError(
            f"{path}: has {len(sessions)} sessions, so its times may skip the pauses between them. "
            "Say --align start if they count from the signal's first sample (--data.align)."
        )
    if len(sessions) == 1:
        events.end_s = number(text_in(sessions[0], "duration"))
    if sessions and (start := clock(text_in(sessions[0], "recordingstart"))):
        events.origin = Origin(start.seconds, tuple(filter(None, start.days[:1])), None, "header")
    return events


def _staging(path: Path, root: Element, scorer: str | None) -> Element:
    """Return the chosen staging. Each of user and machine may have one for each set of rules."""
    stagings = {
        f"{who}/{rules.tag.removesuffix('staging')}": rules
        for who in ("user", "machine")
        for rules in root.iterfind(f".//stagingdata/{who}staging/*")
        if any(named_stage(text_in(stage, "type")) != UNSCORED for stage in rules.iter("stage"))
    }
    wanted = (scorer or "user").lower()
    chosen = [name for name in stagings if wanted in (name, name.partition("/")[0])]
    if not stagings:
        raise SleepnetsError(f"{path}: holds no sleep stages. Export it after it has been scored.")
    if len(chosen) != 1:
        raise SleepnetsError(
            f"{path}: has {len(chosen) or 'no'} stagings by {wanted!r}. Choose one of "
            f"{', '.join(stagings)} with --scorer (--data.scorer for a dataset)."
        )
    return stagings[chosen[0]]

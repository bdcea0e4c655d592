"""The WFDB annotations of the PhysioNet Challenge 2018."""

from pathlib import Path

from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.labels import named_stage
from sleepnets.io.signals.research import WfdbFile, reading_with

CHALLENGE_HZ = 200


def wfdb_events(path: Path, duration_s: float | None) -> Events:
    """Read the changes of stage in a Challenge 2018 ``.arousal`` file. The last runs to the end."""
    with reading_with("wfdb", path) as wfdb:
        notes = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
        onsets = (notes.sample / (notes.fs or CHALLENGE_HZ)).tolist()
        texts = [text.rstrip("\0") for text in notes.aux_note]
    rows = [
        Event(at, 0, text, f"at {at:g} s", open_end=True)
        for at, text in zip(onsets, texts, strict=True)
        if named_stage(text) is not None
    ]
    header = path.with_suffix(".hea")
    end_s = WfdbFile(header).duration_s if duration_s is None and header.exists() else None
    return Events("WFDB annotations", rows, end_s=end_s)

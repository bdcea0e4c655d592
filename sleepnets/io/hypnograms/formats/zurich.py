"""The Zurich ``.vis`` format: an offset, then the number and the stage of epochs."""

import re

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.labels import parse_codes
from sleepnets.io.hypnograms.timeline import Timeline

_START = re.compile(r"\s*(-?\d+)[ \t]*\n\s*1[ \t]+\w(?!\S).*\n\s*\d+[ \t]+\w(?!\S)")
_ROW = re.compile(r"\s*([1-9]\d{0,8})\s+(\S+).*")
_EPOCH_LENGTH = re.compile(r"\b([1-9]\d?)-s-epochs")
_CODES = "0=W,1=N1,2=N2,3=N3,4=N3"


def is_zurich(text: str) -> bool:
    """Tell whether a text has a lone number, and then rows from epoch 1 on."""
    return bool(_START.match(text))


def zurich_events(placing: Timeline, text: str, epoch_s: float) -> Events:
    """Read the rows. Each stage lasts until the next row, and ``e`` marks the last epoch."""
    path = placing.path
    (_, offset), *lines = ((at, x) for at, x in enumerate(text.split("\n"), 1) if x.strip())
    if int(offset) and not placing.offset_s:
        raise SleepnetsError(
            f"{path}: its first line gives an offset of {int(offset)}, in an unknown unit. Give it "
            "in seconds with --offset-s, or say --skip-lines 1 if it is no offset "
            "(--data.offset_s, --data.skip_lines)."
        )
    if stated := _EPOCH_LENGTH.search(text):  # In the statistics below the last epoch.
        epoch_s = float(stated[1])
    events = Events("Zurich VIS", [], timed=False)
    reached = 0
    for at, line in lines:
        if not (row := _ROW.fullmatch(line)) or int(row[1]) < reached:
            raise SleepnetsError(
                f"{path}: line {at} has {shown(line)} where the next epoch and its stage belong. "
                "Correct it, or leave out a footer with --skip-footer N (--data.skip_footer)."
            )
        reached = int(row[1])
        if row[2].lower() == "e":
            events.end_s = reached * epoch_s
            break
        events.rows.append(Event((reached - 1) * epoch_s, 0, row[2], f"line {at}", True))
    if any(row.label.lower() == "r" for row in events.rows):  # Then no number is REM.
        events.codes = parse_codes(_CODES)
    # Without an end mark, a file that lists every epoch ends with its last row.
    if events.end_s is None and events.rows[-1].onset_s == (len(events.rows) - 1) * epoch_s:
        events.end_s = len(events.rows) * epoch_s
    if events.end_s and events.rows:
        last = events.rows.pop()
        events.rows.append(last._replace(duration_s=events.end_s - last.onset_s, open_end=False))
    return events

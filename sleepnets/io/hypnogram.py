"""Reading a hypnogram, whatever its format."""

from os import PathLike
from pathlib import Path

from sleepnets.io.edf import EdfFile, is_edf
from sleepnets.io.events import Event, Events, Hypnogram, to_epochs
from sleepnets.io.files import first_bytes


def read_hypnogram(
    path: str | PathLike[str],
    *,
    codes: str | None = None,
    scorer: str | None = None,
    epoch_s: float = 30,
    offset_s: float = 0,
    clock_s: float | None = None,
) -> Hypnogram:
    """Read sleep stages and place them on 30 s epochs."""
    path = Path(path)
    if is_edf(first_bytes(path)):
        found = EdfFile(path).annotations()
        rows = [Event(a.onset_s, a.duration_s, a.text, f"at {a.onset_s:g} s") for a in found]
        events = Events("EDF+ annotations", rows, mixed=True)
    else:
        lines = enumerate(path.read_text().split())
        rows = [Event(at * epoch_s, epoch_s, text, f"line {at + 1}") for at, text in lines]
        events = Events("list of stages", rows, timed=False)
    return to_epochs(path, events, codes=codes, epoch_s=epoch_s, offset_s=offset_s)


def side_files(path: Path) -> list[Path]:
    """Return the files that may explain a hypnogram's codes."""
    return []

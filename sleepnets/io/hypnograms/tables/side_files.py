"""The files beside a table in which Visbrain and BIDS explain its codes."""

import json
from pathlib import Path

from sleepnets.io.hypnograms.labels import stated_codes
from sleepnets.io.text import Row, read_text
from sleepnets.io.times import number


def side_files(path: Path) -> list[Path]:
    """Return where Visbrain and BIDS would explain a hypnogram's codes."""
    return [path.with_name(f"{path.stem}_description.txt"), path.with_name(f"{path.stem}.json")]


def visbrain_description(rows: list[Row]) -> tuple[float, dict[int | str, int]] | None:
    """Return the seconds per value and the codes, if the rows are a Visbrain description."""
    pairs = [row.text.lower().split() for row in rows[:21] if not row.is_comment]
    values = {pair[0]: pair[1] for pair in pairs if len(pair) == 2}
    step_s = number(values.pop("time", ""))
    if not step_s or step_s < 0 or len(rows) > 20:
        return None
    return step_s, stated_codes({code: name for name, code in values.items()})


def bids_levels(sidecar: Path, column: str) -> dict[int | str, int]:
    """Return the codes that a BIDS sidecar explains for a column."""
    if not column or not sidecar.is_file():
        return {}
    try:
        levels = json.loads(read_text(sidecar))[column]["Levels"]
        return stated_codes({code: str(name) for code, name in levels.items()})
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}

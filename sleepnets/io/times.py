"""Numbers and times in the cells of a table."""

import re
from collections.abc import Sequence

DAY_S = 86_400

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,2})?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,](\d+))?")
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,4})(?:\+| days?,? )|(?P<date>[\d./-]{6,10})[ T,-]+)?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?P<zone>Z|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)


def number(cell: str) -> float | None:
    """Return a cell's number, with a decimal point or comma."""
    text = cell.replace(",", ".")
    return float(text) if len(text) < 50 and _NUMBER.fullmatch(text) else None


def numbers(cells: Sequence[str]) -> list[float | None]:
    """Return a column's numbers. The column as a whole decides whether 1,020 is a thousand."""
    values = [number(cell) for cell in cells]
    grouped = {at: match for at, cell in enumerate(cells) if (match := _GROUPED.fullmatch(cell))}
    doubtful = {cells[at] for at in grouped if values[at] is not None}
    plain = [(cells[at], v) for at, v in enumerate(values) if v is not None and at not in grouped]
    # Onsets and durations in seconds are round, and a column that groups digits does so always.
    thousands = (
        all(cell.endswith("0") for cell in doubtful)
        and not all(cell.endswith("000") for cell in doubtful)
        and all(cell.lstrip("+-").isdigit() and value < 1000 for cell, value in plain)
    ) or any(values[at] is None and not match[2] for at, match in grouped.items())
    # A round thousand among whole numbers, such as 3,000, is no 3 with three decimals.
    thousands |= (
        len(plain) > len(doubtful)
        and all(cell.endswith("000") for cell in doubtful)
        and all(cell.isdigit() for cell, _ in plain)
    )
    for at, match in grouped.items():
        if values[at] is None or thousands:
            values[at] = number(cells[at].replace(match[1], ""))
    return values


def clock(cell: str) -> tuple[float, bool] | None:
    """Return the seconds in ``hh:mm:ss``, and whether they surely count from the start."""
    match = _CLOCK.fullmatch(cell)
    if not match:
        return None
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    seconds = hours * 3600 + int(match["m"]) * 60 + float(match["s"].replace(",", "."))
    # MNE dates the annotations of a recording without a start from the first day of 1970.
    if undated := re.fullmatch(r"1970-01-(\d\d)", match["date"] or ""):
        return seconds + (int(undated[1]) - 1) * DAY_S, True
    return seconds + int(match["days"] or 0) * DAY_S, match["days"] is not None


def since(start_s: float, clock_s: float, *, near_s: float) -> float:
    """Return the time from a start to a time of day, on the day that follows ``near_s``.

    Dates play no part, because anonymised files have false ones.
    """
    earliest_s = near_s - 2 * 3600
    return (clock_s - start_s - earliest_s) % DAY_S + earliest_s


def clock_text(seconds: float) -> str:
    """Write a time of day as ``hh:mm:ss``."""
    minutes, second = divmod(int(seconds) % DAY_S, 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"

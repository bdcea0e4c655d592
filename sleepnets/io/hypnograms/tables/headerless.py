"""What the columns of a table without a header mean, where their content shows it."""

from itertools import pairwise
from pathlib import Path

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.labels import integer_code, is_log
from sleepnets.io.hypnograms.tables.table import IsLabel, Table, as_seconds, is_time, rises
from sleepnets.io.text import Row
from sleepnets.io.times import clock, serial_times

_LUNA_STARTS = {3: 1, 4: 2, 6: 3}  # By the number of columns.
_CODES = range(-2, 11)


def by_content(path: Path, rows: list[Row], is_label: IsLabel) -> Table:
    """Tell the columns apart, or refuse the table."""
    width = max(len(row.cells) for row in rows)
    used = [at for at in range(width) if any(row.cell(at) for row in rows)]
    table = Table(rows, used[0], {})
    if len(used) == 1:
        return table
    start = _LUNA_STARTS.get(len(rows[0].cells))
    if start and (path.suffix.lower() == ".annot" or (rows[0].cell(1) == "." and width > 3)):
        return Table(rows, used[0], {"onset": start, "end": start + 1}, mixed=True)

    names = {
        at: sum(is_label(cell) and integer_code(cell) is None for cell in table.column(at))
        for at in used
    }
    # The remarks in a log may hold the separator, and then a word that could be a stage.
    words = [at for at in used if 10 * names[at] > max(names.values())]
    if (flags := _has_flags(table, used, words)) and any(as_seconds(table.column(used[-1]))):
        flagged = sum(map(bool, as_seconds(table.column(used[-1]))))
        table.notes.append(
            f"column {used[-1] + 1} flags {counted(flagged, 'row')}, whose stages are kept. Name "
            "it as exclude in --columns to leave them unscored"
        )
    used = used[:-1] if flags else used
    table.label = words[0] if words else used[-1]
    # Further down, a row with only its time is an unscored epoch.
    whole = rows if flags and len(used) == 1 else rows[:1]
    if short := next((row for row in whole if len(row.cells) <= table.label + flags), None):
        raise SleepnetsError(
            f"{path}: line {short.line}, {shown(short.text)}, has fewer columns than the others, "
            "so it may be no epoch. Complete or remove it."
        )
    if len(used) == 1:
        return table
    sample = [rows[0], rows[len(rows) // 2]]
    times = [at for at in used if at != table.label and all(is_time(x.cell(at)) for x in sample)]
    staged = [row for row in rows if is_label(row.cell(table.label))]
    if len(words) > 1 or not (roles := _time_roles(table, Table(staged or rows, 0, {}), times)):
        raise SleepnetsError(
            f"{path}: has {len(used) + flags} columns and no header, and what they mean is not "
            f"evident from line {rows[0].line}, {shown(rows[0].text)}."
        )
    table.roles = roles
    has_lengths = bool(roles.keys() & {"end", "duration"})
    is_timed_log = is_log(table.column(table.label)) and "epoch" not in roles
    table.mixed = bool(words) and (has_lengths or is_timed_log)
    return table


def _has_flags(table: Table, used: list[int], words: list[int]) -> bool:
    """Tell whether the last column flags epochs, as it does in SleepTrip and SpiSOP."""
    stages, flags = ([integer_code(x) for x in table.column(at) if x] for at in used[-2:])
    if not set(flags) <= {0, 1, 2, 3} or rises(as_seconds(table.column(used[-1]))):
        return False
    if max(flag or 0 for flag in flags) > 1:
        # A second scorer has such values too, but seldom 0 where the first has sleep.
        asleep = [b for a, b in zip(stages, flags, strict=False) if a]
        if 2 * asleep.count(0) <= len(asleep) or set(stages) <= {0, 1}:
            return False
    if words:
        return words == [used[-2]]
    are_codes = all(code in _CODES for code in stages)
    counts_up = len(set(stages)) == len(stages) > 2 and rises(as_seconds(table.column(used[-2])))
    return are_codes and not counts_up and (len(used) == 2 or len(set(stages)) > 1)


def _time_roles(table: Table, staged: Table, times: list[int]) -> dict[str, int] | None:
    """Tell what one or two columns of times are. In a log, only the ``staged`` rows show it."""
    if len(times) not in (1, 2):
        return None
    every = as_seconds(table.column(times[0]))
    first, *rest = (as_seconds(staged.column(at)) for at in times)
    if not rises(first):
        return None
    counts = len(every) > 1 and every[0] in (0, 1) and every[-1] - every[0] == len(every) - 1
    if not rest:
        if counts:
            return {"epoch": times[0]}
        return {"time": times[0]} if _are_seconds(staged.column(times[0]), first) else None
    is_clock = [bool(clock(staged.rows[0].cell(at))) for at in times]
    if rises(rest[0]) and (counts or is_clock == [False, True]):
        return {"onset": times[1]}
    ends = sum(abs(a - b) < 1 for a, b in zip(rest[0], first[1:], strict=False))
    lasts = sum(abs(a + d - b) < 1 for a, d, b in zip(first, rest[0], first[1:], strict=False))
    if 2 * max(ends, lasts) >= len(first) - 1:
        return {"onset": times[0], "end" if ends > lasts else "duration": times[1]}
    # Beside a clock, a log may give its stages no length, or number their epochs.
    numbered = all(
        abs(30 * (n - rest[0][0]) - (t - first[0]) % 86_400) < 30
        for t, n in zip(first, rest[0], strict=True)
    )
    return {"onset": times[0]} if is_clock[0] and (numbered or not any(rest[0])) else None


def _are_seconds(cells: list[str], values: list[float]) -> bool:
    """Tell whether numbers step as seconds do, and not as minutes or the numbers of epochs."""
    if clock(cells[0]) or serial_times(cells):
        return True
    steps = [b - a for a, b in pairwise(values)]
    even = len({round(step, 1) for step in steps}) == 1 and steps[0] >= 2
    whole = sum(step > 9 and min((step + 1) % 10, (step + 1) % 15) <= 2 for step in steps)
    return even or whole >= 0.75 * len(steps)

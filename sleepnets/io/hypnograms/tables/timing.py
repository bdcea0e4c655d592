"""The onset and the duration of each row of a table."""

import math
import re
from itertools import pairwise

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration, shown
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.headers import unit_s
from sleepnets.io.hypnograms.tables.table import Table
from sleepnets.io.hypnograms.timeline import HOUR_S, Origin, Timeline
from sleepnets.io.times import DAY_S, Stamp, clock, numbers, serial_times

_OPEN = ("...", "\N{HORIZONTAL ELLIPSIS}", "-")
_LUNA_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,9}))?")


class Timing:
    """Works out times in seconds from ``origin``, or from the start.

    A duration of 0 is unknown, and an infinite one is an open end.
    """

    def __init__(self, table: Table, layout: Layout, epoch_s: float, placing: Timeline) -> None:
        self.path, self.table, self.epoch_s, self.placing = placing.path, table, epoch_s, placing
        self.layout, self._given_unit_s = layout, layout.unit_s(epoch_s)
        self.origin: Origin | None = None
        self._stamps: dict[int, Stamp] = {}  # The rows that start at a time of day.
        for line in table.preamble:  # MNE's text files
            if (match := re.match(r"#\s*orig_time\s*:\s*(.+)", line)) and (at := clock(match[1])):
                self.origin = Origin(at.seconds, tuple(filter(None, at.days[:1])), None, "header")

    def read(self) -> tuple[list[float], list[float]]:
        """Return each row's onset and duration."""
        roles, count = self.table.roles, len(self.table.rows)
        start = roles.get("onset", roles.get("time"))
        if start is not None and "epoch" in roles:
            cells = self.table.column(start)
            # A spreadsheet can drop the seconds from a time, but not the epoch's number.
            start = start if clock(cells[0]) or numbers(cells)[0] is not None else None
        if start is not None:
            onsets = self._instants(start)
            if "duration" in roles:
                return onsets, self._durations(roles["duration"])
            if "end" in roles:
                return onsets, self._until(roles["end"], onsets)
            if self._are_ends(start, onsets):
                return self._from_ends(onsets)
            return onsets, [0.0] * count
        if "epoch" in roles:
            return self._by_epoch(roles["epoch"])
        if "end" in roles:
            return self._from_ends(self._instants(roles["end"]))
        if "duration" in roles:
            values = self._durations(roles["duration"])
            # Visbrain calls its column of end times Duration.
            if count > 1 and all(b > a for a, b in pairwise(values)) and not self.layout.columns:
                return self._from_ends(values)
            return np.cumsum([0, *values[:-1]]).tolist(), values
        check_duration(self.path, count * self.epoch_s, "the labels")
        return [at * self.epoch_s for at in range(count)], [self.epoch_s] * count

    def _are_ends(self, column: int, times: list[float]) -> bool:
        """Tell whether a nameless time after the stage is where it ends, as in Visbrain."""
        table = self.table
        if "time" not in table.roles or column < table.label or times[0] <= 0:
            return False
        if self.origin or clock(table.rows[0].cell(column)):
            return False
        if table.header is None or any(line.startswith("*") for line in table.preamble):
            return True
        raise SleepnetsError(
            f"{self.path}: the column {shown(table.name(column))} starts at {times[0]:g} s, so it "
            "could hold the start or the end of each stage. Rename it onset or end."
        )

    def _from_ends(self, ends: list[float]) -> tuple[list[float], list[float]]:
        self.table.notes.append("each time was read as the end of its stage, as Visbrain writes")
        onsets = [0.0, *ends[:-1]]
        return onsets, self._lengths(onsets, ends)

    def _by_epoch(self, column: int) -> tuple[list[float], list[float]]:
        epochs = []
        for at, value in enumerate(numbers(self.table.column(column))):
            if value is None or value < 0 or not value.is_integer():
                raise self._bad(at, column, "the number of an epoch")
            epochs.append(value)
        first = min(1, *epochs)
        if min(epochs) > 1:
            self.table.notes.append(f"it starts at epoch {min(epochs):g}, counted from 1")
        duration = self.table.roles.get("duration")
        lengths = [0.0] * len(epochs) if duration is None else self._durations(duration)
        steps = np.diff(epochs)
        stages = self.table.column(self.table.label)
        # A list of changes can step by one epoch too, but it does not repeat a stage.
        in_turn = all(steps == 1) or any(a == b for a, b in pairwise(stages))
        each_epoch = in_turn and 2 * np.sum(steps == 1) >= len(steps)
        if duration is None and each_epoch and not self.layout.says("changes"):
            lengths = [self.epoch_s] * len(epochs)
        # Rows of one length each say how long an epoch is.
        step_s = lengths[0] if len(set(lengths)) == 1 and lengths[0] > 1 else self.epoch_s
        return [(epoch - first) * step_s for epoch in epochs], lengths

    def _cells(self, column: int) -> list[str]:
        """Return a column of times, with Excel's days as dates and with the dates of its rows."""
        cells, table = self.table.column(column), self.table
        if self._unit_s(column) == 1 and not self._given_unit_s:
            cells = serial_times(cells) or cells
        if "date" in table.roles and column != table.roles.get("end"):
            joined = [
                f"{day.split(' 00:00:00')[0]} {cell}"
                for day, cell in zip(table.column(table.roles["date"]), cells, strict=True)
            ]
            return joined if all(map(clock, joined)) else cells
        return cells

    def _unit_s(self, column: int) -> float:
        return self._given_unit_s or unit_s(self.table.name(column))

    def _seconds(self, at: int, column: int, cell: str, value: float | None, *, end: bool) -> float:
        if value is not None:
            return value * self._unit_s(column)
        if time := clock(cell):
            return time.seconds
        if epoch := _LUNA_EPOCH.fullmatch(cell):
            return (int(epoch[1]) - (not end)) * int(epoch[2] or self.epoch_s)
        raise self._bad(at, column, "a time in seconds or as hh:mm:ss")

    def _instants(self, column: int) -> list[float]:
        """Return a column of starts."""
        cells, name, roles = self._cells(column), self.table.name(column).lower(), self.table.roles
        values = enumerate(zip(cells, numbers(cells), strict=True))
        times = [self._seconds(at, column, *pair, end=False) for at, pair in values]
        self._stamps = {at: c for at, c in enumerate(map(clock, cells)) if c and not c.elapsed}
        says = self.layout.says
        if not self._stamps or says("elapsed") or ("elapsed" in name and not says("clock")):
            return times
        if len(self._stamps) < len(cells):
            at = next(at for at in range(len(cells)) if at not in self._stamps)
            raise self._bad(at, column, "a time of day, as in the other lines,")
        lengths = [0.0] * len(cells)
        if "duration" in roles:
            lengths = self._durations(roles["duration"])
        lines = [row.line for row in self.table.rows]
        self.origin, times = self.placing.timeline(list(self._stamps.values()), lengths, lines)
        is_clock = says("clock") or "clock" in name or self.path.suffix.lower() == ".annot"
        if not (self.origin.clock_s or is_clock or self.origin.zone_s is not None):
            self.origin = self.origin._replace(kind="zero")
        return times

    def _until(self, column: int, onsets: list[float]) -> list[float]:
        """Return the lengths that a column of ends gives."""
        cells, ends, starts = self._cells(column), list[float](), dict[float, list[float]]()
        for at, stamp in self._stamps.items():
            starts.setdefault(stamp.seconds, []).append(onsets[at])
        for at, (cell, value) in enumerate(zip(cells, numbers(cells), strict=True)):
            start, end = self._stamps.get(at), clock(cell)
            if cell in _OPEN:
                ends.append(math.inf)
            elif cell in ("", ".", "n/a"):
                single = _LUNA_EPOCH.fullmatch(self.table.rows[at].cell(column - 1))
                ends.append(
                    onsets[at] + (int(single[2] or self.epoch_s) if single and cell == "." else 0)
                )
            elif start and end and not end.elapsed:
                cycle_s = DAY_S / 2 if self.origin and self.origin.kind == "twelve" else DAY_S
                length_s = end.seconds - start.seconds - (end.zone_s or 0) + (start.zone_s or 0)
                end_s = onsets[at] + (length_s + 2 * HOUR_S) % cycle_s - 2 * HOUR_S
                # The row in which the clock changes still ends where the next begins.
                same = starts.get(end.seconds, [])
                end_s += 0 if same else self.placing.change_within(start, end_s - onsets[at])
                moved = [s for s in same if abs(s - end_s) == HOUR_S and s > onsets[at]]
                ends.append(
                    moved[0] if moved and (end_s not in same or end_s <= onsets[at]) else end_s
                )
            else:
                seconds = self._seconds(at, column, cell, value, end=True)
                if self._stamps and cell[0] != "+":
                    raise self._bad(at, column, "a time of day, as in the column of starts,")
                ends.append(seconds + (onsets[at] if cell[0] == "+" else 0))
        return self._lengths(onsets, ends)

    def _lengths(self, onsets: list[float], ends: list[float]) -> list[float]:
        for row, onset_s, end_s in zip(self.table.rows, onsets, ends, strict=True):
            if end_s < onset_s:
                raise SleepnetsError(
                    f"{self.path}: line {row.line} ends at {end_s:g} s, before it starts at "
                    f"{onset_s:g} s. If that column holds lengths, call it duration. If the "
                    "clock was put back, name the --timezone."
                )
        return [end_s - onset_s for onset_s, end_s in zip(onsets, ends, strict=True)]

    def _durations(self, column: int) -> list[float]:
        cells, durations, scale = self.table.column(column), [], self._unit_s(column)
        # A spreadsheet holds a length of time as a share of a day.
        shares = [value or 0 for value in numbers(cells)]
        if self._stamps and scale == 1 and not self._given_unit_s and 0 < max(shares) < 0.5:
            return [round(share * DAY_S) for share in shares]
        for at, (cell, value) in enumerate(zip(cells, numbers(cells), strict=True)):
            if value is not None and value >= 0:
                durations.append(value * scale)
            elif time := clock(cell):
                durations.append(time[0])
            elif cell.lower() in ("", ".", "-", "n/a", "na", "nan"):
                durations.append(0.0)
            else:
                raise self._bad(at, column, "a duration in seconds")
        return durations

    def _bad(self, at: int, column: int, wanted: str) -> SleepnetsError:
        row = self.table.rows[at]
        return SleepnetsError(
            f"{self.path}: line {row.line} has {shown(row.cell(column))} where {wanted} belongs. "
            "Correct or remove the line."
        )

"""From a column of dates and times of day to true seconds, across a change of the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.times import DAY_S, Stamp, clock_text

Align = Literal["auto", "clock", "start"]

HOUR_S = 3600
FEW_S = 300  # Labels may overhang the signal by this much.
CHANGING = "its night is one in which summer time can begin or end"
_BACK_S = 10 * HOUR_S


class Origin(NamedTuple):
    """When a hypnogram's own times count from.

    Attributes
    ----------
    clock_s, days, zone_s
        As in ``Stamp``.
    kind
        ``header`` for a file's start time. ``twelve`` for a clock of 12 hours without AM and PM.
        ``zero`` for times from 00:00:00, which may be elapsed.
    """

    clock_s: float
    days: tuple[date, ...] = ()
    zone_s: int | None = None
    kind: Literal["clock", "header", "twelve", "zero"] = "clock"


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """What is known of the recording, and what the user has said. It collects ``notes``."""

    path: Path
    clock_s: float | None = None
    day: date | None = None
    duration_s: float | None = None
    offset_s: float = 0
    zone: str | None = None
    align: Align = "auto"
    notes: list[str] = field(default_factory=list)

    def labels_in_signal(self, length_s: float) -> float | None:
        """Return how many labels of this length the signal has room for, if it is known."""
        return self.duration_s and (self.duration_s - self.offset_s) / length_s

    def timeline(
        self, stamps: Sequence[Stamp], lengths_s: Sequence[float], lines: Sequence[int]
    ) -> tuple[Origin, list[float]]:
        """Return the earliest of a column's times, and the true seconds from it to each."""
        days, wall, twelve = _wall_times(stamps)
        first, times = int(np.argmin(wall)), np.array(wall)
        start_day = [each[first] for each in days]
        if all(stamp.zone_s is not None for stamp in stamps):
            times -= [stamp.zone_s or 0 for stamp in stamps]
        elif self.align != "clock":
            days_known = start_day or ([self.day] if self.day else [])
            if self.zone and days_known and not twelve:
                # An undated time after midnight belongs to the day after the recording's start.
                later = not start_day and stamps[first].seconds < (self.clock_s or 0) - 2 * HOUR_S
                wall_s = times - wall[first] + stamps[first].seconds + later * DAY_S
                times = self._in_zone(days_known[0], wall_s, lengths_s)
            if not (self.zone and start_day):
                doubtful = [] if self.zone and not twelve else days_known
                times = self._across_a_change(times, lengths_s, lines, doubtful, bool(start_day))
        stamp = stamps[first]
        kind: Literal["twelve", "clock"] = "twelve" if twelve else "clock"
        origin = Origin(stamp.seconds % DAY_S, tuple(start_day), stamp.zone_s, kind)
        return origin, (times - times[first]).round(6).tolist()

    def change_within(self, start: Stamp, length_s: float) -> float:
        """Return what a change of the clock adds to a row's length, if the zone is known."""
        day = start.days[0] or start.days[1]
        if not (self.zone and day and start.zone_s is None):
            return 0
        begin = datetime(day.year, day.month, day.day, tzinfo=self._tz()) + timedelta(
            0, start.seconds
        )
        return (begin + timedelta(0, length_s)).timestamp() - begin.timestamp() - length_s

    def _tz(self) -> tzinfo:
        try:
            return ZoneInfo(self.zone or "")
        except (KeyError, ValueError, OSError):
            raise SleepnetsError(
                f"There is no time zone {self.zone!r}. Use a name such as Europe/Berlin or UTC."
            ) from None

    def _in_zone(self, day: date, wall: np.ndarray, lengths_s: Sequence[float]) -> np.ndarray:
        """Return local times as true ones. The rows before say which of a double hour it is."""
        midnight, times = datetime(day.year, day.month, day.day, tzinfo=self._tz()), [-np.inf]
        reached = -np.inf
        for seconds, length_s in zip(wall.tolist(), lengths_s, strict=True):
            local = midnight + timedelta(seconds=seconds)
            early, late = (local.replace(fold=fold).timestamp() for fold in (0, 1))
            if early < late and not (early < times[-1] + 60 or reached > early - 60):
                raise SleepnetsError(
                    f"{self.path}: {clock_text(seconds)} came twice in that night, as the clock "
                    "was put back. Add a column of durations, or give the onsets in seconds. "
                    "With --align clock the hour counts once."
                )
            times.append(late if early < times[-1] or abs(reached - late) < 1 else early)
            reached = max(reached, times[-1] + length_s)
        return np.array(times[1:])

    def _across_a_change(
        self,
        wall: np.ndarray,
        lengths_s: Sequence[float],
        lines: Sequence[int],
        days: list[date],
        dated: bool,
    ) -> np.ndarray:
        """Undo a change of the clock where the rows prove one, and refuse where they hint at it."""
        steps, lengths = np.diff(wall), np.array(lengths_s[:-1])
        regular = len(steps) > 10 and np.mean(steps == np.median(steps)) > 0.6
        changing = any(clocks_change_on(day + timedelta(after)) for day in days for after in (0, 1))
        if not (regular or lengths.any()):
            if changing and np.ptp(wall) > HOUR_S:
                raise self._clock_change(CHANGING)
            return wall
        expected = np.where(lengths > 0, lengths, np.median(steps))
        jumps = np.flatnonzero(np.abs(np.abs(steps - expected) - HOUR_S) < 1).tolist()
        # Unless each row is an epoch, such a jump by day is a pause or a row out of order.
        jumps = [
            at for at in jumps if regular or changing or not 4 < wall[at] % DAY_S / HOUR_S < 20
        ]
        if not jumps or np.sum(steps < 0) > 1 + len(steps) / 5:
            return wall
        at, jump_s = jumps[0], HOUR_S * np.sign(steps[jumps[0]] - expected[jumps[0]])
        undone = wall - jump_s * (np.arange(len(wall)) > at)
        span_s = undone[-1] + max(lengths_s[-1], 30) - undone[0]
        fills = self.duration_s is not None and abs(span_s - self.duration_s) < FEW_S
        if len(jumps) == 1 and (fills or (jump_s < 0 and regular)):
            self.notes.append(
                f"the clock changes by one hour at line {lines[at + 1]}, which was undone"
            )
            return undone
        if jump_s > 0 and dated and not changing:
            return wall
        raise self._clock_change(
            f"the clock jumps by one hour at line {lines[at + 1]}, as it does when summer time "
            "begins or ends"
        )

    def _clock_change(self, cause: str) -> SleepnetsError:
        return SleepnetsError(
            f"{self.path}: {cause}. Name the laboratory's zone, as in --timezone Europe/Berlin, or "
            "say --align clock if the clock did not change (--data.timezone, --data.align)."
        )


def _wall_times(stamps: Sequence[Stamp]) -> tuple[list[list[date]], list[float], bool]:
    """Return each plausible reading of the dates, the clock's seconds, and if it has 12 hours."""
    clocks = [stamp.seconds for stamp in stamps]
    readings = []
    for order in (0, 1):
        days = [day for stamp in stamps if (day := stamp.days[order])]
        if len(days) == len(stamps):
            wall = [(day - days[0]).days * DAY_S + s for day, s in zip(days, clocks, strict=True)]
            readings.append((max(wall) - min(wall), days, wall))
    readings.sort(key=lambda reading: reading[0])
    steps = [b - a for a, b in pairwise(clocks)]
    wraps = [step < -8 * HOUR_S for step in steps]
    if min(clocks) >= HOUR_S and max(clocks) < 13 * HOUR_S and sum(wraps) == 1:
        return [], (clocks + DAY_S / 2 * np.cumsum([0, *wraps])).tolist(), True
    # Some exports repeat the first date on every row, and so seem to go back at midnight.
    if readings and (len(set(readings[0][1])) > 1 or not any(wraps)):
        span_s, _, wall = readings[0]
        return [days for span, days, _ in readings if span == span_s], wall, False
    wall = clocks[:1]
    for seconds in clocks[1:]:
        # Rows can be out of order, so only a step back of many hours is a new day.
        step_s = (seconds - wall[-1] + _BACK_S) % DAY_S - _BACK_S
        wall.append(seconds if seconds >= DAY_S else wall[-1] + step_s)
    return [days for _, days, _ in readings], wall, False


def clocks_change_on(day: date) -> bool:
    """Tell whether clocks change on this day in Europe, North America or Australia."""
    week = "last" if day.day > 24 else (day.day + 6) // 7
    sundays = {(3, "last"), (10, "last"), (3, 2), (11, 1), (4, 1), (10, 1)}
    return day.weekday() == 6 and (day.month, week) in sundays

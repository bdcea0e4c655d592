"""The one place that decides where labels with times of day lie on a signal.

Headers are anonymised, exports are in UTC, and clocks change. So a time is believed only if the
labels then fit the signal, and where two readings fit, the user must choose.
"""

from datetime import date, datetime, timedelta, timezone

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.hypnograms.timeline import (
    CHANGING,
    FEW_S,
    HOUR_S,
    Origin,
    Timeline,
    clocks_change_on,
)
from sleepnets.io.hypnograms.timeline import Align as Align
from sleepnets.io.times import DAY_S, clock_text, since

_NEAR_DAYS = 14  # Dates that are closer belong to one study. Those further apart are anonymised.
_STAND_INS = {date(year, 1, 1) for year in (1900, 1970, 1985, 2000, 2001)}


class Placing(Timeline):
    """Sets a hypnogram's times against the recording's start."""

    def shift(self, origin: Origin | None, first_s: float, end_s: float) -> tuple[float, bool]:
        """Return where ``origin`` lies in the recording, and whether the dates confirm that.

        The stages run from ``first_s`` to ``end_s`` after it.
        """
        if origin is None or self.align == "start":
            return 0, False
        if self.clock_s is None:
            if origin.kind in ("clock", "twelve"):
                self.notes.append(
                    f"its times of day count from its first, {clock_text(origin.clock_s)}"
                )
            return 0, False
        # Midnight is what anonymisers and writers put in place of an unknown start.
        if origin.kind == "header" and not (origin.clock_s and self.clock_s):
            return 0, False
        origin = self._local(origin)
        by_clock = since(self.clock_s, origin.clock_s, near_s=0)
        if origin.kind == "header" or self._lost(by_clock - DAY_S, first_s, end_s) < self._lost(
            by_clock, first_s, end_s
        ):
            by_clock = min(
                by_clock, by_clock - DAY_S, key=lambda s: (self._lost(s, first_s, end_s), abs(s))
            )
        if origin.kind == "twelve":
            by_clock = since(self.clock_s, origin.clock_s, near_s=0) % (DAY_S / 2)
            by_clock -= DAY_S / 2 * (by_clock > 10 * HOUR_S)
        shift_s, dated = by_clock, False
        if self.align == "auto":
            shift_s, dated = self._weighed(origin, by_clock, first_s, end_s)
            shift_s = self._true_length(origin, shift_s)
        if shift_s:
            self.notes.append(
                f"its times count from {clock_text(origin.clock_s)} and the recording starts at "
                f"{clock_text(self.clock_s)}, so its onsets were moved by {shift_s:g} s"
            )
        return shift_s, dated

    def _true_length(self, origin: Origin, shift_s: float) -> float:
        """Allow for a change of the clock between the recording's start and the first label."""
        assert self.clock_s is not None
        days_on = timedelta((self.clock_s + shift_s) // DAY_S)
        day = origin.days[0] - days_on if origin.days else self.day
        if day is None or self.offset_s or shift_s <= 0:
            return shift_s
        if self.zone:
            begin, end = self._in_zone(
                day, np.array([self.clock_s, self.clock_s + shift_s]), (0, 0)
            )
            return float(end - begin)
        for after in range(days_on.days + 1):
            early_s, late_s = (after * DAY_S + hour * HOUR_S - self.clock_s for hour in (1, 4))
            if clocks_change_on(day + timedelta(after)) and early_s < shift_s and late_s > 0:
                raise self._clock_change(CHANGING)
        return shift_s

    def _local(self, origin: Origin) -> Origin:
        """Convert a time that states its zone to the laboratory's, if that is known."""
        if origin.zone_s is None or not self.zone:
            return origin
        day = next(iter(origin.days), self.day or date(2000, 1, 1))
        theirs = timezone(timedelta(seconds=origin.zone_s))
        stated = datetime(day.year, day.month, day.day, tzinfo=theirs)
        local = (stated + timedelta(seconds=origin.clock_s)).astimezone(self._tz())
        seconds = local.hour * HOUR_S + local.minute * 60 + local.second + local.microsecond / 1e6
        return Origin(seconds, (local.date(),) * bool(origin.days), None, origin.kind)

    def _lost(self, shift_s: float, first_s: float, end_s: float) -> float:
        """Return the seconds of the labels' span that would lie outside the signal."""
        low, high = (shift_s + self.offset_s + at for at in (first_s, end_s))
        inside = min(high, np.inf if self.duration_s is None else self.duration_s) - max(low, 0)
        return high - low - max(inside, 0)

    def _weighed(
        self, origin: Origin, by_clock: float, first_s: float, end_s: float
    ) -> tuple[float, bool]:
        assert self.clock_s is not None
        span_s = end_s - first_s

        def fits(shift_s: float) -> bool:
            return self._lost(shift_s, first_s, end_s) <= min(FEW_S, span_s / 2)

        known = self.day is not None and self.day not in _STAND_INS and origin.kind != "twelve"
        apart = [
            (day - (self.day or day)).days for day in origin.days if known and day not in _STAND_INS
        ]
        by_date = [days * DAY_S + origin.clock_s - self.clock_s for days in sorted(apart, key=abs)]
        dated = [
            s for s in by_date if self._lost(s, first_s, end_s) < span_s and s < _NEAR_DAYS * DAY_S
        ]
        if origin.kind == "header" and not by_clock and not (dated and fits(dated[0])):
            return 0, False
        shift_s = dated[0] if dated else by_clock
        if origin.kind == "zero" and not dated and (self.clock_s or not by_date):
            if self.duration_s and shift_s and fits(shift_s) and fits(0):
                raise self._unclear("its times begin at 00:00:00, which is midnight or the start")
            return (shift_s if self.duration_s and fits(shift_s) else 0), False
        if self.duration_s is None or self.offset_s:
            return shift_s, bool(dated)

        spare_s = self.duration_s - span_s
        if origin.zone_s is not None and abs(shift_s + first_s) > 60:
            other = any(fits(shift_s + hours * HOUR_S / 2) for hours in range(-28, 29) if hours)
            if other and not (origin.zone_s and fits(shift_s)):
                hours = round(-(shift_s + first_s) / HOUR_S * 2) / 2
                raise SleepnetsError(
                    f"{self.path}: its times begin at {clock_text(origin.clock_s)} in the time "
                    f"zone UTC{origin.zone_s / HOUR_S:+g}, but the recording's start, "
                    f"{clock_text(self.clock_s)}, names no zone. Name the laboratory's, as in "
                    "--timezone Europe/Berlin, or give the difference, as in --offset-s "
                    f"{hours * HOUR_S + 0:g} (--data.timezone, --data.offset_s)."
                )
        if not self.clock_s and (abs(shift_s) > 30 or by_date or origin.kind == "twelve"):
            if not -60 <= spare_s - first_s < 30:
                raise self._unclear(
                    f"its times begin at {clock_text(origin.clock_s)}, and the recording's start "
                    "time, 00:00:00, looks anonymised"
                )
            self.notes.append(
                "the recording's start time, 00:00:00, looks anonymised. The labels are as long "
                "as the signal, and were laid on it from its start"
            )
            return 0, False
        if (
            not dated
            and by_date
            and abs(by_date[0] - by_clock) <= _NEAR_DAYS * DAY_S
            and by_date[0] != by_clock
        ):
            days = round((by_date[0] - by_clock) / DAY_S)
            raise self._unclear(f"its dates are {days:+} day(s) from the recording's, {self.day}")
        if not dated and fits(shift_s) and fits(shift_s + DAY_S):
            raise SleepnetsError(
                f"{self.path}: its times fit more than one day of the recording, and no date says "
                f"which. Say --align clock for the first, or --offset-s {DAY_S} for the second."
            )
        return shift_s, bool(dated)

    def _unclear(self, cause: str) -> SleepnetsError:
        return SleepnetsError(
            f"{self.path}: {cause}. If the files belong together, say --align start to begin the "
            "labels with the signal, or --align clock to go by the times of day (--data.align)."
        )

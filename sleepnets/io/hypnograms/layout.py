"""What a user says about a hypnogram that is not read as it is."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, TypedDict, cast, get_args

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.text import Row

BlankLines = Literal["auto", "epochs", "skip"]
Reader = Callable[[Path], Iterable[Any]]

_ROLES = ("stage", "onset", "end", "duration", "epoch", "date", "exclude")
_UNITS_S = {"seconds": 1.0, "ms": 1e-3, "minutes": 60.0, "hours": 3600.0}
_MEANINGS = ("clock", "elapsed", "changes")
_RATE = re.compile(r"([1-9]\d*(?:\.\d+)?) ?hz")


class LayoutOptions(TypedDict, total=False):
    """The fields of a `Layout`, as keyword arguments."""

    columns: str | None
    skip_lines: int
    skip_footer: int
    times: str | None
    blank_lines: BlankLines
    reader: Reader | None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The options that describe a file. `sleepnets.data.Folder` says what each means."""

    columns: str | None = None
    skip_lines: int = 0
    skip_footer: int = 0
    times: str | None = None
    blank_lines: BlankLines = "auto"
    reader: Reader | None = None

    def __post_init__(self) -> None:
        self.named_columns()
        units = [word for word in self._words() if word not in _MEANINGS]
        known = all(x in (*_UNITS_S, "epochs") or _RATE.fullmatch(x) for x in units)
        if not known or len(units) > 1 or (self.says("clock") and self.says("elapsed")):
            raise SleepnetsError(
                f"times cannot be {shown(str(self.times))}. Give a unit ({', '.join(_UNITS_S)}, "
                "epochs, or a sampling rate such as 256Hz), clock or elapsed for hh:mm:ss, and "
                "changes if each stage lasts until the next. Commas join them, as in ms,changes."
            )
        if not all(isinstance(x, int) and x >= 0 for x in (self.skip_lines, self.skip_footer)):
            raise SleepnetsError("skip_lines and skip_footer must be whole numbers from 0.")
        if self.blank_lines not in get_args(BlankLines):
            raise SleepnetsError(
                f"blank_lines must be auto, epochs or skip, not {self.blank_lines!r}."
            )
        if not (self.reader is None or callable(self.reader)):
            raise SleepnetsError(f"reader must be a function of a path, not {self.reader!r}.")

    def layout_options(self) -> LayoutOptions:
        """Return these options, without those that a subclass adds."""
        return cast(LayoutOptions, {x.name: getattr(self, x.name) for x in fields(Layout)})

    def named_columns(self) -> dict[str, int | str]:
        """Return each role's column, as its position from 0 or its name."""
        found: dict[str, int | str] = {}
        pairs = re.split(r",(?=\s*\w+\s*=)", self.columns) if self.columns else []
        for role, _, column in (map(str.strip, pair.partition("=")) for pair in pairs):
            if role.lower() in _ROLES and column.strip("0"):
                found[role.lower()] = int(column) - 1 if column.isdecimal() else column
        if pairs and ("stage" not in found or len(set(found.values())) < len(pairs)):
            raise SleepnetsError(
                f"columns cannot be {shown(str(self.columns))}. Write ROLE=COLUMN, as in "
                "onset=1,stage=Score, with each column's name or its number from 1. The roles "
                f"are {', '.join(_ROLES)}, and stage is needed."
            )
        return found

    def says(self, word: str) -> bool:
        """Tell whether ``times`` has this word."""
        return word in self._words()

    def unit_s(self, epoch_s: float) -> float | None:
        """Return the seconds in one unit of the file's numbers, if ``times`` names the unit."""
        for word in self._words():
            if rate := _RATE.fullmatch(word):
                return 1 / float(rate[1])
            if unit_s := (_UNITS_S | {"epochs": epoch_s}).get(word):
                return unit_s
        return None

    def without_skipped_lines(self, text: str) -> str:
        """Empty the skipped lines at the top, so the others keep their numbers. Cut the footer."""
        lines = text.split("\n")
        if self.skip_footer:
            lines = [*text.rstrip().split("\n")[: -self.skip_footer], ""]
        kept = "\n".join([""] * min(self.skip_lines, len(lines)) + lines[self.skip_lines :])
        return kept or "\n" * bool(text)

    def without_skipped_rows(self, rows: list[Row]) -> list[Row]:
        """Leave the skipped rows out of a workbook's sheet."""
        last = rows[-1].line - self.skip_footer if rows else 0
        return [row for row in rows if self.skip_lines < row.line <= last]

    def _words(self) -> list[str]:
        return [word.strip().lower() for word in self.times.split(",")] if self.times else []

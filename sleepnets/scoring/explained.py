"""An explained night."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleepnets.explain.explanation import Explanation
from sleepnets.scoring.explanation_files import FigureFormat, figures_of, write_explanation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class ExplainedNight:
    """What ``explain_night`` found.

    Attributes
    ----------
    night
        The night's name.
    explanations
        One for each explained epoch, in the order of the night.
    facts
        The content of ``explanation.json``: band shares under ``stages``, each analysis under its
        name, the method and the notes.
    comparisons
        For each method after the first, its explanations of the epochs that the figures show.
    """

    night: str
    explanations: tuple[Explanation, ...] = field(repr=False)
    facts: dict[str, Any] = field(repr=False)
    comparisons: dict[str, tuple[Explanation, ...]] = field(default_factory=dict, repr=False)

    def figures(self) -> "dict[str, Figure]":
        """Return the matplotlib figures, by the names of their files."""
        return dict(figures_of(self.facts, self.explanations, self.comparisons))

    def save(
        self,
        folder: str | PathLike[str],
        *,
        format: FigureFormat = "png",
        dpi: int | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the tables, ``explanation.json``, the figures and their captions into a folder."""
        figures = figures_of(self.facts, self.explanations, self.comparisons)
        write_explanation(Path(folder).expanduser(), self.facts, figures, format, dpi, overwrite)

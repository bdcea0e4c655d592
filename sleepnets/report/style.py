"""The look that all figures share, and their ways into files and pages.

Nothing here touches pyplot or the global settings of matplotlib, which belong to the user.
"""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleepnets.io.atomic import atomic_path

if TYPE_CHECKING:  # A scored night's page needs only the colours, and matplotlib loads slowly.
    from matplotlib.figure import Figure

INK, MUTED, GRID = "#1c2330", "#5b6575", "#dde2ea"
ACCENT, CONTRAST = "#1f63a8", "#c8501e"

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
STAGE_COLOURS = {
    "W": "#e69f00",
    "N1": "#56b4e9",
    "N2": "#0072b2",
    "N3": "#1c2330",
    "REM": "#cc79a7",
}

HYPNOGRAM_ORDER = ("W", "REM", "N1", "N2", "N3")
"""The stages from the top of a hypnogram to its bottom."""

DPI, PRINT_DPI = 130, 200
COLUMN_IN = 180 / 25.4
"""The width of a figure across both columns of a journal."""

_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": GRID,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,  # A night may be called "$x$".
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


@contextmanager
def styled(font_size: float = 9) -> Iterator[None]:
    """Apply the shared look to what is drawn inside. Also a decorator: ``@styled()``.

    Mathtext is off, so label logarithmic axes with a plain formatter.
    """
    from matplotlib import rc_context

    with rc_context({**_SETTINGS, "font.size": font_size, "axes.titlesize": font_size + 1}):
        yield


def new_figure(width_in: float, height_in: float) -> "Figure":
    """Return an empty figure that lays itself out. Call it inside `styled`."""
    from matplotlib.figure import Figure

    return Figure(
        figsize=(min(width_in, COLUMN_IN), height_in),
        dpi=DPI,
        layout="constrained",
        facecolor="white",
    )


@styled()
def save_figure(figure: "Figure", path: Path, dpi: int | None = None) -> None:
    """Write a figure atomically, in the format that the suffix names.

    Without ``dpi`` it has the resolution that it was made with: ``Figure.set_dpi`` has no effect.
    """
    # Packing a PNG harder takes much longer, for a file that is hardly smaller.
    packing: Any = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=dpi or "figure", **packing)


@styled()
def figure_uri(figure: "Figure") -> str:
    """Return a figure as a ``data:`` address, for a self-contained page."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi="figure", metadata={"Software": None})
    return png_uri(buffer.getvalue())


def png_uri(content: bytes) -> str:
    """Return the content of a PNG file as a ``data:`` address."""
    return "data:image/png;base64," + base64.b64encode(content).decode("ascii")

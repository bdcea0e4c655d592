"""A scored night at a glance: spectrogram, hypnogram and stage probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from sleepnets.report.style import (
    ACCENT,
    CONTRAST,
    GRID,
    HYPNOGRAM_ORDER,
    INK,
    STAGE_COLOURS,
    new_figure,
    styled,
)
from sleepnets.stages import EPOCH_S, REM, STAGES, UNSCORED

_ROWS = np.array([HYPNOGRAM_ORDER.index(stage) for stage in STAGES], float)


@dataclass(frozen=True, kw_only=True, eq=False)
class NightArrays:
    """A scored night, with a row per epoch in every array but ``frequencies_hz``."""

    onsets_s: NDArray[np.float64]
    stages: NDArray[np.int8]
    probabilities: NDArray[np.float32]
    expert: NDArray[np.int8] | None
    signal: NDArray[np.float32]
    power_db: NDArray[np.float32]
    frequencies_hz: NDArray[np.floating]
    clock_s: float | None


@styled()
def night_figure(night: NightArrays, marked: Sequence[int]) -> Figure:
    """Draw the panels on one time axis, with a pointer at each ``marked`` epoch."""
    heights = [1.9, 1.15, *([] if night.expert is None else [1.15]), 1.3]
    height = sum(heights) + 1.3
    figure = new_figure(10, height)
    figure.set_layout_engine(None)
    margins = {"left": 0.07, "right": 0.915, "bottom": 0.5 / height, "top": 1 - 0.1 / height}
    panels = figure.subplots(
        len(heights), sharex=True, height_ratios=heights, gridspec_kw={**margins, "hspace": 0.16}
    )
    edges_h = np.append(night.onsets_s, night.onsets_s[-1] + EPOCH_S) / 3600
    _spectrogram(panels[0], night, edges_h)
    _hypnogram(panels[1], night.stages, edges_h, "Model", ACCENT)
    if night.expert is not None:
        _hypnogram(panels[2], night.expert, edges_h, "Expert", INK)
        both = (night.expert != UNSCORED) & (night.stages != UNSCORED)
        _shade(panels[2], both & (night.expert != night.stages), edges_h, CONTRAST, (0.95, 1))
    _probabilities(panels[-1], night, edges_h)
    middles_h = (night.onsets_s[list(marked)] + EPOCH_S / 2) / 3600
    panels[-1].plot(middles_h, np.full(len(marked), 1.06), "v", color=INK, ms=4, clip_on=False)
    panels[-1].set(xlim=edges_h[[0, -1]], xlabel="Hours from the start of the recording")
    figure.align_ylabels(panels)
    return figure


def _spectrogram(axes: Axes, night: NightArrays, edges_h: NDArray[np.float64]) -> None:
    scored, hz = night.stages != UNSCORED, night.frequencies_hz
    low, high = np.percentile(night.power_db[scored], [2, 99])
    half_bin = (hz[1] - hz[0]) / 2
    image = axes.imshow(
        np.where(scored, night.power_db.T - high, np.nan),
        cmap=colormaps["magma"].with_extremes(bad=GRID),
        vmin=min(low - high, -1),
        vmax=0,
        origin="lower",
        aspect="auto",
        extent=(edges_h[0], edges_h[-1], hz[0] - half_bin, hz[-1] + half_bin),
    )
    axes.set_ylabel("Frequency (Hz)")
    axes.figure.colorbar(image, axes.inset_axes((1.012, 0, 0.012, 1)), label="Relative power (dB)")


def _hypnogram(
    axes: Axes, stages: NDArray[np.int8], edges_h: NDArray[np.float64], name: str, colour: str
) -> None:
    rows = np.where(stages == UNSCORED, np.nan, _ROWS[stages])
    hours = np.repeat(edges_h, 2)[1:-1]
    axes.plot(hours, np.repeat(rows, 2), color=colour, linewidth=0.9)
    rem = np.repeat(np.where(stages == REM, rows, np.nan), 2)
    axes.plot(hours, rem, color=STAGE_COLOURS["REM"], linewidth=4, solid_capstyle="butt")
    _shade(axes, stages == UNSCORED, edges_h, GRID, (0, 1))
    axes.set_yticks(range(len(STAGES)), HYPNOGRAM_ORDER)
    axes.set(ylim=(len(STAGES) - 0.6, -0.7), ylabel=name)


def _probabilities(axes: Axes, night: NightArrays, edges_h: NDArray[np.float64]) -> None:
    order = HYPNOGRAM_ORDER[::-1]
    shares = np.nan_to_num(night.probabilities[:, [STAGES.index(stage) for stage in order]])
    axes.stackplot(
        edges_h,
        np.vstack([shares, shares[-1:]]).T,
        colors=[STAGE_COLOURS[stage] for stage in order],
        step="post",
        linewidth=0,
    )
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1], ylabel="Probability", facecolor=GRID)
    keys = [Patch(color=STAGE_COLOURS[stage], label=stage) for stage in HYPNOGRAM_ORDER]
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)


def _shade(
    axes: Axes,
    mask: NDArray[np.bool_],
    edges_h: NDArray[np.float64],
    colour: str,
    span: tuple[float, float],
) -> None:
    runs = edges_h[np.flatnonzero(np.diff(mask, prepend=False, append=False))].reshape(-1, 2)
    axes.broken_barh(
        [(start, stop - start) for start, stop in runs],
        (span[0], span[1] - span[0]),
        transform=axes.get_xaxis_transform(),
        color=colour,
        linewidth=0,
    )

"""The panels of a heatmap figure: an EEG trace, its spectrogram and its relevance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from sleepnets.explain.bands import SIGMA_HZ
from sleepnets.explain.explanation import Explanation
from sleepnets.report.style import CONTRAST, INK
from sleepnets.stages import EPOCH_S

SATURATED = 99.8
"""The percentile of the size of the relevance that gets the full colour."""

_TOP_HZ = 45
_RANGE_DB = 45
_DIVERGING = "RdBu_r"  # ColorBrewer's, which colour-blind readers can read.
Seconds = tuple[float, float]


@dataclass(frozen=True)
class Scales:
    """What the rows of one figure share: the time shown, and the largest power."""

    shown_s: Seconds
    top_db: float

    @classmethod
    def of(cls, explanations: Sequence[Explanation], shown_s: Seconds = (0, EPOCH_S)) -> "Scales":
        """Return scales that fit all of the explanations."""
        top_db = max(
            np.percentile(_power_db(x)[:, _within(x.times_s, shown_s)], 99.9) for x in explanations
        )
        return cls(shown_s, 5 * float(np.ceil(top_db / 5)))


def in_wider_bins(each: Explanation) -> Explanation:
    """Join neighbouring bins in pairs, for a low panel that has fewer pixels than bins."""
    hz, pairs = each.frequencies_hz, np.arange(0, len(each.frequencies_hz), 2)
    counts = np.diff(pairs, append=len(hz))[:, None]
    power = np.add.reduceat(10 ** (each.power_db / 10), pairs) / counts
    return replace(
        each,
        frequencies_hz=hz[pairs] + (hz[1] - hz[0]) / 2,
        power_db=10 * np.log10(power),
        relevance=np.add.reduceat(each.relevance, pairs),
    )


def covered_s(each: Explanation) -> Seconds:
    """Return the times between which the network saw signal."""
    return each.start_s, each.start_s + len(each.signal) / each.rate_hz


def draw_trace(axes: Axes, each: Explanation, scales: Scales, linewidth: float = 0.4) -> None:
    """Draw the EEG with negative up, its relevance behind it, and a scale bar to its left."""
    seconds = _seconds(each)
    shown = _within(seconds, scales.shown_s)
    limit = 1.05 * float(np.abs(each.signal[shown]).max()) or 1.0
    sums, extent_s = each.relevance.sum(0), (each.times_s[0] - 0.5, each.times_s[-1] + 0.5)
    centres_s = each.times_s
    if each.trace_relevance is not None:
        # A sample's relevance swings with the wave itself, so sum it over half a second.
        halves = np.arange(2 * len(each.signal) // each.rate_hz) * each.rate_hz // 2
        sums, extent_s = np.add.reduceat(each.trace_relevance, halves), covered_s(each)
        centres_s = seconds[halves]
    strongest = np.abs(sums[_within(centres_s, scales.shown_s)]).max() or 1
    columns = _within(centres_s, (scales.shown_s[0] - 1, scales.shown_s[1] + 1))
    edges_s = np.linspace(*extent_s, len(sums) + 1)
    axes.imshow(
        sums[None, columns] / strongest,
        cmap=_DIVERGING,
        vmin=-2,  # Pale enough for the trace to stay readable.
        vmax=2,
        extent=(edges_s[:-1][columns][0], edges_s[1:][columns][-1], -limit, limit),
        aspect="auto",
        interpolation="none",
    )
    axes.plot(seconds[shown], each.signal[shown], color=INK, linewidth=linewidth)
    axes.set(xlim=scales.shown_s, ylim=(limit, -limit))
    axes.set_axis_off()

    decade = 10 ** np.floor(np.log10(limit))
    size = max(step * decade for step in (1, 2, 5) if step * decade <= limit)
    beside = axes.get_yaxis_transform()
    bar = {"color": INK, "linewidth": 1, "clip_on": False, "solid_capstyle": "butt"}
    axes.plot((-0.006, -0.006), (-size / 2, size / 2), transform=beside, **bar)  # type: ignore[arg-type]
    axes.text(-0.012, 0, f"{size:g} {each.unit}", transform=beside, ha="right", va="center")


def draw_power(axes: Axes, each: Explanation, scales: Scales) -> AxesImage:
    """Draw the spectrogram, in dB against a density of 1 in the signal's unit."""
    limits = (scales.top_db - _RANGE_DB, scales.top_db)
    return _image(axes, each, _power_db(each), "cividis", limits, scales.shown_s)


def relevance_limit(each: Explanation, shown_s: Seconds) -> float:
    """Return the size of relevance that gets the full colour."""
    size = np.abs(each.relevance[:, _within(each.times_s, shown_s)])
    return float(np.percentile(size, SATURATED) or size.max() or 1)


def draw_relevance(axes: Axes, each: Explanation, shown_s: Seconds, limit: float) -> AxesImage:
    """Draw the heatmap, red for the stage and blue against it."""
    return _image(axes, each, each.relevance, _DIVERGING, (-limit, limit), shown_s)


def _power_db(each: Explanation) -> NDArray[np.floating]:
    return each.power_db + 10 * np.log10(each.power_reference)


def _seconds(each: Explanation) -> NDArray[np.floating]:
    return each.start_s + np.arange(len(each.signal)) / each.rate_hz


def _within(times_s: NDArray[np.floating], shown_s: Seconds) -> NDArray[np.bool_]:
    return (times_s >= shown_s[0]) & (times_s <= shown_s[1])


def _image(
    axes: Axes,
    each: Explanation,
    values: NDArray[np.floating],
    cmap: str,
    limits: tuple[float, float],
    shown_s: Seconds,
) -> AxesImage:
    hz, half_bin = each.frequencies_hz, np.diff(each.frequencies_hz[:2])[0] / 2
    columns = _within(each.times_s, shown_s)
    first_s, last_s = each.times_s[columns][[0, -1]]
    image = axes.imshow(
        values[:, columns],
        cmap=cmap,
        vmin=limits[0],
        vmax=limits[1],
        origin="lower",
        extent=(first_s - 0.5, last_s + 0.5, hz[0] - half_bin, hz[-1] + half_bin),
        aspect="auto",
        interpolation="none",
    )
    axes.set(xlim=shown_s, xticks=[], yticks=[], ylim=(0, min(hz[-1] + half_bin, _TOP_HZ)))
    axes.plot(
        (1, 1),
        SIGMA_HZ,
        color=CONTRAST,
        linewidth=2,
        transform=axes.get_yaxis_transform(),
        clip_on=False,
        solid_capstyle="butt",
    )
    return image

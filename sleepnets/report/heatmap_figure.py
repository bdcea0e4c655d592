"""Figures of EEG with its relevance: an overview of stages, one epoch, and several methods."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sleepnets.explain.explanation import Explanation
from sleepnets.report.captions import checks_text, time_text
from sleepnets.report.heatmap_panels import (
    Scales,
    covered_s,
    draw_power,
    draw_relevance,
    draw_trace,
    in_wider_bins,
    relevance_limit,
)
from sleepnets.report.sheet import Sheet
from sleepnets.report.style import COLUMN_IN, INK, MUTED, styled
from sleepnets.stages import EPOCH_S, STAGES

_LEFT = 0.62  # Lengths are in inches.
_WIDTH = COLUMN_IN - _LEFT - 0.24
_EPOCH_S = (0, EPOCH_S)
_TIME = "Time from the start of the epoch (s)"
_TRACE = "The EEG is negative up, with its relevance behind it."


@styled(font_size=7)
def heatmap_figure(
    explanations: Sequence[Explanation],
    labels: Sequence[str],
    title: str = "",
    checks: dict[str, Any] | None = None,
) -> Figure:
    """Draw trace, spectrogram and relevance of each epoch, all on one time axis."""
    sheet, scales = _titled(title), Scales.of(explanations)
    for panel, (each, label) in enumerate(zip(explanations, labels, strict=True)):
        sheet.heading(panel, _summary(each, label), _LEFT)
        draw_trace(_row(sheet, 0.48, 0.01), each, scales, linewidth=0.3)
        each = in_wider_bins(each)
        power = draw_power(upper := _row(sheet, 0.4, 0.03), each, scales)
        limit = relevance_limit(each, _EPOCH_S)
        relevance = draw_relevance(lower := _row(sheet, 0.4, 0.07), each, _EPOCH_S, limit)
        _frequency_axis(upper, 20)
        _frequency_axis(lower, 20, "Frequency (Hz)", at=1.04)
    _time_axis(sheet, lower, range(0, EPOCH_S + 1, 5))
    _colour_bars(sheet, power, relevance, explanations[0].unit, shared=False)
    return _finished(sheet, f"{_TRACE} {_key(explanations[0])}", checks)


@styled(font_size=7)
def epoch_figure(
    maps: Mapping[str, Explanation],
    label: str,
    title: str = "",
    checks: dict[str, Any] | None = None,
    clock_s: float | None = None,
) -> Figure:
    """Draw one epoch at full width, with the relevance of each named method.

    ``clock_s`` is the time of day at which the epoch starts, if it is known.
    """
    (first_name, first), sheet = next(iter(maps.items())), _titled(title)
    scales = Scales.of([first])
    sheet.paragraph(_summary(first, label))
    sheet.heading(0, f"EEG, negative up, with relevance ({first_name}) behind it", _LEFT)
    draw_trace(_row(sheet, 1.15), first, scales)
    sheet.heading(1, "Spectrogram", _LEFT)
    power = draw_power(axes := _row(sheet, 1.05), first, scales)
    _frequency_axis(axes, 10, "Frequency (Hz)")
    images = []
    for panel, (name, each) in enumerate(maps.items(), 2):
        sheet.heading(panel, f"Relevance for {STAGES[each.stage]}: {name}", _LEFT)
        axes = _row(sheet, 1.05 if len(maps) < 3 else 0.8)
        images.append(draw_relevance(axes, each, _EPOCH_S, relevance_limit(each, _EPOCH_S)))
        _frequency_axis(axes, 10, "Frequency (Hz)")
    if clock_s is None:
        _time_axis(sheet, axes, range(0, EPOCH_S + 1, 5))
    else:
        ticks = range(math.ceil(clock_s), math.floor(clock_s) + EPOCH_S + 1, 5)
        _time_axis(sheet, axes, [tick - clock_s for tick in ticks], "Clock time (h:min:s)")
        axes.set_xticklabels([time_text(tick, is_clock=True) for tick in ticks])

    start_s, end_s = covered_s(first)
    if end_s - start_s > EPOCH_S:
        text = f"Relevance ({first_name}) with the adjacent epochs, on the same colour scale"
        sheet.heading(2 + len(maps), text, _LEFT)
        around_s = (max(start_s, -EPOCH_S), min(end_s, 2 * EPOCH_S))
        draw_relevance(axes := _row(sheet, 0.7), first, around_s, relevance_limit(first, _EPOCH_S))
        axes.vlines(_EPOCH_S, *axes.get_ylim(), color=INK, linewidth=0.7, linestyle="--")
        _frequency_axis(axes, 20, "Frequency (Hz)")
        _time_axis(sheet, axes, range(int(around_s[0]), int(around_s[1]) + 1, 15))
    _colour_bars(sheet, power, images[0], first.unit, shared=len(maps) == 1)
    return _finished(sheet, _key(first), checks)


@styled(font_size=7)
def methods_figure(
    maps: Mapping[str, Sequence[Explanation]],
    labels: Sequence[str],
    title: str,
    checks: Mapping[str, dict[str, Any]],
) -> Figure:
    """Draw the same epochs under each named method, side by side, beside their spectrograms."""
    sheet, firsts, gap = _titled(title), next(iter(maps.values())), 0.16
    scales, width = Scales.of(firsts), (_WIDTH + gap) / (1 + len(maps)) - gap
    lefts = [_LEFT + column * (width + gap) for column in range(1 + len(maps))]
    names = zip(["Spectrogram", *maps], lefts, strict=True)
    sheet.top += max(sheet.label(name, left, width, weight="bold") for name, left in names) + 0.05
    for panel, label in enumerate(labels):
        sheet.heading(panel, _summary(firsts[panel], label, neighbours=False), _LEFT)
        row = [sheet.axes(left, width, 0.85) for left in lefts]
        power = draw_power(row[0], firsts[panel], scales)
        _frequency_axis(row[0], 10, "Frequency (Hz)")
        for axes, own in zip(row[1:], maps.values(), strict=True):
            limit = relevance_limit(own[panel], _EPOCH_S)
            relevance = draw_relevance(axes, own[panel], _EPOCH_S, limit)
        sheet.top += 0.85 + 0.08
    for axes in row:
        axes.set_xticks(range(0, EPOCH_S + 1, 10 if width > 0.7 else EPOCH_S))
    sheet.top += 0.1
    sheet.top += sheet.label(_TIME, _LEFT + _WIDTH / 2, _WIDTH, ha="center") + 0.08
    _colour_bars(sheet, power, relevance, firsts[0].unit, shared=False)
    sheet.paragraph(_key(firsts[0]), 6.5, color=MUTED)
    for name, own_checks in checks.items():
        sheet.paragraph(f"{name}. {checks_text(own_checks)}", 6.5)
    return sheet.finished()


def _key(each: Explanation) -> str:
    unit = " IQR is the night's interquartile range: the channel is not calibrated in microvolts."
    return "Orange marks the sigma band, 11 to 16 Hz." + unit * (each.unit == "IQR")


def _titled(title: str) -> Sheet:
    sheet = Sheet()
    sheet.paragraph(title, 8, weight="bold")
    return sheet


def _finished(sheet: Sheet, remarks: str, checks: dict[str, Any] | None) -> Figure:
    sheet.paragraph(remarks, 6.5, color=MUTED)
    sheet.paragraph(checks_text(checks) if checks else "", 6.5)
    return sheet.finished()


def _row(sheet: Sheet, height: float, gap: float = 0.08) -> Axes:
    axes = sheet.axes(_LEFT, _WIDTH, height)
    sheet.top += height + gap
    return axes


def _summary(each: Explanation, label: str, neighbours: bool = True) -> str:
    text = f"{STAGES[each.stage]}, {label}; probability {each.probabilities[each.stage]:.2f}"
    if (best := int(each.logits.argmax())) != each.stage:
        text += f", predicted {STAGES[best]}"
    if neighbours and np.ptp(covered_s(each)) > EPOCH_S and each.neighbour_share >= 0:
        text += f"; {100 * each.neighbour_share:.0f} % of positive relevance in other epochs"
    return text


def _frequency_axis(axes: Axes, step_hz: int, label: str = "", at: float = 0.5) -> None:
    axes.set_yticks(range(0, int(axes.get_ylim()[1] - step_hz / 3), step_hz))  # None at the top.
    if label:
        where = axes.get_yaxis_text1_transform(14)[0]  # 14 points to the left of the axes
        low, high = axes.get_ylim()
        y = low + at * (high - low)
        axes.text(0, y, label, transform=where, rotation=90, ha="right", va="center")
    axes.yaxis.set_label_coords(0, 0)  # Saves measuring every tick label.


def _time_axis(sheet: Sheet, axes: Axes, ticks: Sequence[float], label: str = _TIME) -> None:
    axes.set_xticks(ticks)
    axes.tick_params("x", pad=3)  # Clear of the frequency axis's 0.
    sheet.top += 0.12
    sheet.top += sheet.label(label, _LEFT + _WIDTH / 2, _WIDTH, ha="center") + 0.06


def _colour_bars(
    sheet: Sheet, power: AxesImage, relevance: AxesImage, unit: str, *, shared: bool
) -> None:
    """``shared`` says that all panels of relevance have one scale, which then gets its numbers."""
    width, limit = 0.42 * _WIDTH, relevance.get_clim()[1]
    lefts = _LEFT, _LEFT + _WIDTH - width
    bars = [
        sheet.figure.colorbar(image, sheet.axes(left, width, 0.06), orientation="horizontal")
        for image, left in zip((power, relevance), lefts, strict=True)
    ]
    low_db, high_db = power.get_clim()
    bars[0].set_ticks(range(10 * math.ceil(low_db / 10), int(high_db) + 1, 10))
    size = f"{limit:.1g}" if limit < 1e-3 else f"{limit:.2g}"
    ends = [f"\N{MINUS SIGN}{size}", "0", size] if shared else ["against", "0", "for"]
    bars[1].set_ticks([-limit, 0, limit], labels=ends)
    texts = (
        f"Power (dB re 1 {unit}²/Hz)",
        "Relevance (logit per bin)" if shared else "Relevance, scaled in each panel",
    )
    sheet.top += 0.23
    for text, left in zip(texts, lefts, strict=True):
        height = sheet.label(text, left + width / 2, width, ha="center")
    sheet.top += height + 0.05

"""Figures of band relevance, faithfulness and a network's insides, from an explanation's facts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sleepnets.explain.bands import SIGMA_HZ, band_entries
from sleepnets.report.captions import checks_text
from sleepnets.report.sheet import Sheet, panel_letter, text_width_in, wrapped
from sleepnets.report.style import (
    ACCENT,
    COLUMN_IN,
    CONTRAST,
    HYPNOGRAM_ORDER,
    INK,
    MUTED,
    STAGE_COLOURS,
    new_figure,
    styled,
)
from sleepnets.stages import EPOCH_S, STAGES

Facts = Mapping[str, Any]
_SIGMA = "#f0c9a8"
# The four standard bands, sigma, and then a user's own.
_BAND_COLOURS = (
    "#123c69",
    "#3b7fc4",
    "#8fc1e8",
    "#b4bcc9",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#f0e442",
    "#7a4b00",
)
_LEFT = 0.62  # inches
_MARKERS = "o^sDv"
_ORDERS = {
    "relevance": ("Most relevant first", CONTRAST, "-"),
    "size": ("Highest power first", ACCENT, "--"),
    "random": ("At random", MUTED, ":"),
}


def _estimates(values: Sequence[Facts], scale: float = 1) -> tuple[np.ndarray, ...]:
    """Return the means, and the lower and upper ends of their intervals. None becomes NaN."""
    return tuple(
        scale * np.array([v[key] for v in values], float) for key in ("mean", "low", "high")
    )


def _bars(axes: Axes, values: Sequence[Facts], colours: Any, scale: float = 1) -> None:
    mean, low, high = _estimates(values, scale)
    axes.bar(range(len(values)), np.nan_to_num(mean), color=colours)
    axes.vlines(range(len(values)), low, high, color=INK, linewidth=1)


def _lettered(axes: Axes, panel: int, title: str, width_in: float) -> None:
    axes.set_title(wrapped(f"({panel_letter(panel)}) {title}", width_in, 8), loc="left", size=8)


@styled(font_size=7)
def bands_figure(facts: Facts, title: str) -> Figure:
    """Draw each stage's band shares, and below them each band's net relevance."""
    stages, bands, sheet = facts["stages"], facts["bands_hz"], Sheet()
    sheet.paragraph(title, 8, weight="bold")
    entries = [entry for own in stages.values() for entry in band_entries(own).values()]
    width = 0.8 / len(bands)
    places = (np.arange(len(stages))[:, None] + width * (np.arange(len(bands)) + 0.5) - 0.4).ravel()
    colours = [_BAND_COLOURS[at % len(_BAND_COLOURS)] for at in range(len(bands))]
    counted = "epochs" if "night" in facts else "subjects"
    ticks = [f"{stage} ({own[counted]} {counted})" for stage, own in stages.items()]
    panels = (
        ("share", 100, "Share of the positive relevance below 30 Hz", "Share (%)"),
        ("net", 1, "Positive minus negative relevance", "Relevance (logit)"),
    )
    for panel, (key, scale, heading, unit) in enumerate(panels):
        sheet.heading(panel, heading, _LEFT)
        sheet.top += 0.04
        axes = sheet.axes(_LEFT, COLUMN_IN - _LEFT - 0.1, 1.25)
        sheet.top += 1.25 + 0.22
        mean, low, high = _estimates([entry[key] for entry in entries], scale)
        axes.bar(places, np.nan_to_num(mean), 0.92 * width, color=colours * len(stages))
        axes.vlines(places, low, high, color=INK, linewidth=0.7)
        axes.axhline(0, color=MUTED, linewidth=0.6)
        axes.set_xticks(range(len(stages)), ticks)
        axes.set(xlim=(-0.5, len(stages) - 0.5), ylabel=unit)
        axes.locator_params("y", nbins=4)
        axes.yaxis.set_major_formatter("{x:g}")
        if key == "share":
            spans = [min(high_hz, 30) - min(low_hz, 30) for low_hz, high_hz in bands.values()]
            even = np.tile(spans, len(stages)) * 100 / 30
            axes.hlines(even, places - width / 2, places + width / 2, CONTRAST, linewidth=0.8)
            tops = np.fmax(np.fmax(high, mean), even)
            expected = [entry["expected"] for entry in entries]
            axes.plot(places[expected], tops[expected] + 6, "*", color=INK, markersize=5, mew=0)
            axes.set(ylim=(0, max(100, tops.max()) + 12), yticks=range(0, 101, 25))
    names = [f"{name}, {low:g} to {high:g} Hz" for name, (low, high) in bands.items()]
    _key(sheet, names, colours)
    sheet.paragraph(
        "Stars: expected from the scoring manual. Orange lines: the share if relevance were "
        f"even over frequency. Error bars: 95 % intervals over {counted}. Bands after beta overlap "
        "the first four.",
        6.5,
        color=MUTED,
    )
    sheet.paragraph(checks_text(facts["checks"]), 6.5)
    return sheet.finished()


def _key(sheet: Sheet, names: Sequence[str], colours: Sequence[str]) -> None:
    """Add a legend in as many columns as fit."""
    room = COLUMN_IN - _LEFT - 0.1
    names = [wrapped(name, room - 0.4, 7) for name in names]
    widest = max(text_width_in(line, 7) for name in names for line in name.splitlines())
    columns = max(1, int(room / (widest + 0.22)))
    lines = sum(name.count("\n") for name in names) + -(-len(names) // columns)
    axes = sheet.axes(_LEFT, room, height := 0.155 * lines)
    axes.set_axis_off()
    handles = [Patch(color=colour) for colour in colours]
    tight = {"borderpad": 0, "borderaxespad": 0, "handlelength": 1, "handletextpad": 0.4}
    axes.legend(handles, names, loc="upper left", ncols=columns, columnspacing=0.8, **tight)
    sheet.top += height + 0.04


@styled(font_size=7)
def spectra_figure(facts: Facts, title: str) -> Figure:
    """Draw each stage's relevance by frequency: the mean over subjects, and its interval."""
    stages, hz, sheet = facts["stages"], facts["frequencies_hz"], Sheet()
    sheet.paragraph(title, 8, weight="bold")
    step = (COLUMN_IN - _LEFT) / len(stages)
    panels = (
        ("positive", 100, "Positive relevance, as a share of that below 30 Hz", "Share (% per Hz)"),
        ("net", 1, "Positive minus negative relevance", "Logit per Hz"),
    )
    for panel, (key, scale, heading, unit) in enumerate(panels):
        sheet.heading(panel, heading, _LEFT)
        sheet.top += 0.17
        row = [sheet.axes(_LEFT + at * step, step - 0.14, 1.1) for at in range(len(stages))]
        sheet.top += 1.1 + 0.36
        for axes, (stage, own) in zip(row, stages.items(), strict=True):
            axes.sharey(row[0])
            mean, low, high = _estimates(own["spectrum"][key], scale)
            axes.axvspan(*SIGMA_HZ, color=_SIGMA, alpha=0.5, linewidth=0)
            axes.axhline(0, color=MUTED, linewidth=0.5)
            axes.fill_between(hz, low, high, color=STAGE_COLOURS[stage], alpha=0.3, linewidth=0)
            axes.plot(hz, mean, color=STAGE_COLOURS[stage], linewidth=1)
            axes.set(xlabel="Frequency (Hz)", xlim=(0, hz[-1]), xticks=range(0, int(hz[-1]), 10))
            axes.set_title(f"{stage} (n = {own['subjects']})", size=7, pad=3)
            axes.tick_params(labelleft=axes is row[0])
        row[0].set_ylabel(unit)
        row[0].locator_params("y", nbins=4)
        row[0].yaxis.set_major_formatter("{x:g}")
    remark = "Shading: 95 % intervals over n subjects. Orange marks the sigma band, 11 to 16 Hz."
    sheet.paragraph(remark, 6.5, color=MUTED)
    sheet.paragraph(checks_text(facts["checks"]), 6.5)
    return sheet.finished()


@styled(font_size=7)
def faithfulness_figure(facts: Facts) -> Figure:
    """Draw the deletion curves, and the similarity of heatmaps under shuffled weights."""
    figure = new_figure(8, 2.7)
    curves, shuffled = figure.subplots(1, 2, width_ratios=(2, 1))
    removed = 100 * np.array(facts["removed"])
    for order, (label, colour, dashes) in _ORDERS.items():
        mean, low, high = _estimates(facts["probability"][order])
        curves.plot(removed, mean, dashes, color=colour, marker=".", label=label)
        curves.fill_between(removed, low, high, color=colour, alpha=0.15, linewidth=0)
    curves.set(xlabel="Time-frequency bins deleted (%)", ylabel="Probability of the stage")
    curves.set_ylim(0, 1.02)
    _lettered(curves, 0, f"Deletion test (n = {facts['epochs']} epochs, 95 % intervals)", 4)
    curves.legend()
    _bars(shuffled, list(facts["shuffled"].values()), ACCENT)
    shuffled.set_xticks(range(2), ["Last layer", "All layers"])
    shuffled.set(ylim=(0, 1.02), xlabel="Weights shuffled", ylabel="|r| with the original map")
    _lettered(shuffled, 1, "Randomisation test", 1.8)
    return figure


@styled(font_size=7)
def filters_figure(layers: Sequence[Facts]) -> Figure:
    """Draw each first layer's spectra and activations, with filters grouped by preferred stage."""
    figure = new_figure(8, 3.2 * len(layers))
    grid = figure.subplots(len(layers), 2, width_ratios=(3, 1), sharey="row", squeeze=False)
    shown: Any = {
        "aspect": "auto",
        "cmap": "cividis",
        "vmin": 0,
        "vmax": 1,
        "interpolation": "none",
    }
    for row, (layer, (spectra, activation)) in enumerate(zip(layers, grid, strict=True)):
        hz, count = layer["frequencies_hz"], len(layer["filters"])
        half = (hz[1] - hz[0]) / 2 if len(hz) > 1 else 0.5
        spectra.imshow(layer["spectra"], extent=(hz[0] - half, hz[-1] + half, count, 0), **shown)
        spectra.set(xlabel="Frequency (Hz)", ylabel="Filters, by preferred stage")
        title = f"{layer['measure']} of the {count} filters of {layer['layer']}"
        _lettered(spectra, 2 * row, title, 4)
        image = activation.imshow(
            layer["activation"], extent=(0, len(layer["stages"]), count, 0), **shown
        )
        activation.set_xticks(np.arange(len(layer["stages"])) + 0.5, layer["stages"])
        activation.set_xlabel("Stage")
        _lettered(activation, 2 * row + 1, "Relative output", 1.4)
        groups = list(dict.fromkeys(layer["preferred"]))
        edges = np.array([*map(layer["preferred"].index, groups), count])
        spectra.set_yticks(_kept_apart((edges[1:] + edges[:-1]) / 2, count), groups)
        for axes in (spectra, activation):
            axes.hlines(edges[1:-1], *axes.get_xlim(), color="white", linewidth=0.8)
        figure.colorbar(image, label="Share of the filter's maximum")
    return figure


def _kept_apart(places: np.ndarray, length: float) -> np.ndarray:
    """Move rising places on an axis from 0 to ``length`` until their labels have room."""
    steps = 0.055 * length * np.arange(len(places))
    return np.minimum(np.maximum.accumulate(places - steps), length - steps[-1]) + steps


@styled(font_size=7)
def cells_figure(facts: Facts) -> Figure:
    """Draw LSTM cells along the predicted hypnogram."""
    traces = facts["traces"]
    figure = new_figure(9, 1.2 + 0.95 * len(traces))
    first, *rest = figure.subplots(1 + len(traces), sharex=True, squeeze=False)[:, 0]
    rows = np.array([*(HYPNOGRAM_ORDER.index(stage) for stage in STAGES), np.nan])[facts["stages"]]
    hours = np.arange(len(rows)) * EPOCH_S / 3600
    first.step(hours, rows, where="post", color=INK, linewidth=0.8)
    first.set_yticks(range(len(STAGES)), HYPNOGRAM_ORDER)
    first.set(ylim=(4.4, -0.4), ylabel="Stage")
    _lettered(first, 0, "Predicted hypnogram", 6)
    for panel, (axes, (stage, cell)) in enumerate(zip(rest, traces.items(), strict=True), 1):
        axes.plot(hours, np.array(cell["trace"], float), color=STAGE_COLOURS[stage], linewidth=0.8)
        axes.set(ylim=(-1.05, 1.05), ylabel="tanh(state)")
        title = f"Cell {cell['cell']}: correlation {cell['correlation']:.2f} with {stage}"
        _lettered(axes, panel, title, 6)
    [first, *rest][-1].set_xlabel("Time from the first epoch (h)")
    return figure


@styled(font_size=7)
def weights_figure(facts: Facts) -> Figure:
    """Draw the histogram of the largest layer."""
    figure = new_figure(4.7, 2.8)
    axes = figure.subplots()
    axes.stairs(facts["counts"], facts["edges"], fill=True, color=ACCENT)
    title = wrapped(f"{facts['layer']}: {facts['count']:,} weights", 3.6, 8)
    if facts["skewness"] is not None:
        title += (
            f"\nskewness {facts['skewness']:.2f}, excess kurtosis {facts['excess_kurtosis']:.2f}"
        )
    axes.set(xlabel="Weight", ylabel="Count", title=title)
    return figure


@styled(font_size=7)
def tsne_figure(facts: Facts) -> Figure:
    """Draw the epochs' features in two dimensions."""
    figure = new_figure(4.7, 3.7)
    axes = figure.subplots()
    points, stages = np.array(facts["points"]), np.array(facts["stages"])
    for code in np.unique(stages):
        (x, y), name = points[stages == code].T, STAGES[code]
        axes.plot(x, y, _MARKERS[code], color=STAGE_COLOURS[name], markersize=2.8, label=name)
    axes.set(xlabel="t-SNE 1", ylabel="t-SNE 2", xticks=[], yticks=[])
    figure.legend(title=facts["labels"].capitalize(), loc="outside right center", markerscale=1.6)
    return figure

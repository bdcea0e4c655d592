"""Every figure of an explanation, with long names: no text is clipped or covers other text."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from tones import Tones

import sleepnets
from sleepnets import Pipeline, Wandb, nets
from sleepnets.report import analysis_figures, style
from sleepnets.report.heatmap_figure import epoch_figure, heatmap_figure
from sleepnets.report.sheet import Sheet
from sleepnets.weights.file import TrainedOn, Weights

LONG = "sub-WMW0123456789_ses-baseline_task-sleep_acq-polysomnography_run-01_" * 2 + "eeg"
BANDS = {"slow oscillations as the laboratory defines them": (0.5, 1.25), LONG: (12, 15)}


def an_attribution_method_of_our_own_with_a_name_that_goes_on(network, inputs, stages):
    return inputs.square()


def faults_of(figure):
    """Return the texts that leave the figure, and the pairs that overlap, as they are drawn."""
    boxes, draw = [], Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes.append((text.get_text(), text.get_window_extent(renderer).padded(-0.5)))

    with pytest.MonkeyPatch.context() as patch, style.styled():
        patch.setattr(Text, "draw", noting)
        FigureCanvasAgg(figure).draw()
    assert boxes
    inside = figure.bbox.count_contains
    clipped = [text for text, box in boxes if inside(box.corners()) < 4]
    return clipped + [
        (a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)
    ]


def test_the_search_finds_clipped_and_overlapping_text():
    sheet = Sheet()
    sheet.label("under", 1, 1)
    sheet.paragraph(" ".join(["over"] * 10))
    sheet.label("outside", 7, 1)
    sheet.top += 0.2
    assert faults_of(sheet.finished()) == ["outside", ("under", " ".join(["over"] * 10))]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    sleepnets.simulate(1, folder, seed=1, hours=0.3)
    return next(folder.glob("*.edf")).rename(folder / f"{LONG}.edf")


@pytest.fixture(scope="module")
def recurrent(night):
    """A misclassified epoch of a sequence network, with every analysis."""
    torch.manual_seed(0)
    state = nets.TinySleepNet(width=0.05).state_dict()
    weights = Weights(
        architecture="TinySleepNet",
        arguments={"width": 0.05},
        pipeline=Pipeline(representation="raw", rate_hz=100, context=1),
        channel="EEG",
        trained_on=TrainedOn(),
        tensors={key: value.numpy() for key, value in state.items()},
    )
    own = an_attribution_method_of_our_own_with_a_name_that_goes_on
    options = {"epochs": [20], "stage": "REM", "neighbours": 1, "shifts": 2, "bands": BANDS}
    return sleepnets.explain_night(
        night, weights=weights, method=["lrp", own], analyses="all", **options
    )


def test_no_text_of_a_night_is_clipped_or_overlaps(recurrent):
    assert recurrent.explanations[0].logits.argmax() != recurrent.explanations[0].stage
    recurrent.facts["weights"]["layer"] = recurrent.facts["filters"][0]["layer"] = LONG
    figures = recurrent.figures()
    kinds = {name.removesuffix("_figure") for name in dir(analysis_figures) if "_figure" in name}
    assert set(figures) == kinds - {"spectra", "new"} | {"heatmaps", "methods", "epoch-0020"}
    for name, figure in figures.items():
        assert faults_of(figure) == [], name
        assert figure.get_figwidth() * 25.4 <= 180.01


def test_no_text_of_a_cohort_is_clipped_or_overlaps(tmp_path, monkeypatch):
    faults = {}
    monkeypatch.setattr(
        style, "save_figure", lambda figure, path, _: faults.update({path.stem: faults_of(figure)})
    )
    data = type(LONG, (Tones,), {})(people=2, epochs=10)
    monkeypatch.setattr(  # Whatever the starter makes of tones, all five stages are to be drawn.
        "sleepnets.scoring.explanation_job.ExplanationJob.sample",
        lambda *_: [(stage, stage) for stage in range(5)],
    )
    options = {"method": ["lrp", "smoothgrad"], "neighbours": 0, "bands": BANDS}
    sleepnets.explain_cohort(data, tmp_path, wandb=Wandb(mode="disabled"), **options)
    assert faults == {name: [] for name in ("heatmaps", "bands", "methods", "spectra")}


def test_the_trace_is_negative_up_on_a_clock_with_a_true_scale_bar(recurrent):
    each = replace(recurrent.explanations[0], unit="µV")
    figure = epoch_figure({"LRP": each}, "epoch 20", clock_s=24 * 3600 - 10)
    trace, power, relevance = figure.axes[:3]
    assert trace.yaxis_inverted()
    assert trace.get_xlim() == power.get_xlim() == relevance.get_xlim() == (0, 30)
    assert trace.get_position().width * figure.get_figwidth() * 25.4 > 150
    own = slice(30 * each.rate_hz, 60 * each.rate_hz + 1)
    np.testing.assert_array_equal(trace.lines[0].get_ydata(), each.signal[own])
    assert trace.texts[0].get_text() == f"{np.ptp(trace.lines[1].get_ydata()):g} µV"
    clock = [label.get_text() for label in relevance.get_xticklabels()]
    assert clock[:3] == ["23:59:50", "23:59:55", "00:00:00"]


def test_a_runs_figure_wraps_long_labels(recurrent):
    figure = heatmap_figure(recurrent.explanations, [LONG], LONG, recurrent.facts["checks"])
    assert faults_of(figure) == []

import numpy as np
import pytest
import torch
from benchmarks.planted_burst import planted, share_at_burst, trained
from torch import nn

from sleepnets import Pipeline, nets
from sleepnets.explain.bands import all_bands, band_weights, mean_and_interval
from sleepnets.explain.examples import longest_bout, spread
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.faithfulness import randomisation, removal_curves
from sleepnets.explain.filters import first_filters
from sleepnets.explain.method import Method
from sleepnets.explain.propagation import frozen_copy
from sleepnets.explain.summary import RelevanceSummary
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.spectrogram import BINS, frequencies_hz
from sleepnets.weights.staging import night_logits

RATE_HZ = 100
ZEROS = np.zeros(BINS, np.float32)


def night_with_tone(hz, start_s, epochs=12):
    """Weak noise, and a tone of 6 s that starts ``start_s`` into epoch 5."""
    signal = 0.01 * np.random.default_rng(0).standard_normal(epochs * 30 * RATE_HZ)
    seconds = np.arange(6 * RATE_HZ) / RATE_HZ
    first = (150 + start_s) * RATE_HZ
    signal[first : first + len(seconds)] += np.hanning(600) * np.sin(2 * np.pi * hz * seconds)
    return signal.astype(np.float32).reshape(epochs, -1)


class Loudness(nn.Module):
    """Every logit is the mean size of the input, over a whole sequence too."""

    def __init__(self, sequence=False):
        super().__init__()
        self.sequence = sequence

    def forward(self, x):
        level = x.abs().flatten(1).mean(1)
        return level.expand(*x.shape[: 1 + self.sequence], 5)


@pytest.mark.parametrize("representation", ["raw", "spectrogram", "image"])
@pytest.mark.parametrize(("context", "sequence"), [(3, False), (1, True), (3, True)])
@pytest.mark.parametrize(("hz", "band", "start_s"), [(6, 1, 9), (21, 3, -20)])
def test_a_tone_is_found_at_its_time_and_frequency(
    representation, context, sequence, hz, band, start_s
):
    pipeline = Pipeline(representation=representation, rate_hz=RATE_HZ, context=context)
    epochs, method = night_with_tone(hz, start_s), Method(neighbours=1, contrast=False)
    each = Explainer(Loudness(sequence), pipeline, epochs, ZEROS, method).explain(5, 0)

    for values in (each.relevance, each.power_db):
        rows, columns = np.nonzero(values > 0.7 * values.max())
        assert each.frequencies_hz[rows].mean() == pytest.approx(hz, abs=0.5)
        assert each.times_s[columns].mean() == pytest.approx(start_s + 3, abs=1)
    assert each.relevance.sum() + each.from_reference == pytest.approx(
        float(each.logits[0]), rel=1e-4
    )
    assert each.absorbed == pytest.approx(0, abs=1e-4 * float(each.logits[0]))
    peak_s = each.start_s + np.abs(each.signal).argmax() / RATE_HZ
    assert peak_s == pytest.approx(start_s + 3, abs=0.5)
    if representation == "raw":
        assert each.trace_relevance.sum() == pytest.approx(float(each.relevance.sum()), rel=1e-4)
        assert (
            band_weights(each.frequencies_hz) @ each.relevance.clip(min=0).sum(1)
        ).argmax() == band
        assert (each.neighbour_share > 0.5) == (start_s < 0)


@pytest.mark.parametrize("representation", ["raw", "spectrogram", "image"])
@pytest.mark.parametrize("reference", ["background", "silence"])
def test_all_cells_together_are_the_pipelines_input(representation, reference):
    pipeline = Pipeline(representation=representation, rate_hz=RATE_HZ)
    epochs = night_with_tone(6, 9)
    explainer = Explainer(Loudness(), pipeline, epochs, ZEROS, Method(reference=reference))
    domain = explainer.excerpt(5).domain
    expected = Features(pipeline)(torch.from_numpy(epochs[4:7].reshape(1, -1)))
    torch.testing.assert_close(domain.inputs(domain.cells), expected)
    if reference == "silence":
        assert not domain.inputs(0 * domain.cells).any()


@pytest.mark.parametrize("reference", ["background", "silence"])
def test_whitening_does_not_move_the_reference(reference):
    epochs, method = night_with_tone(6, 9), Method(reference=reference)
    plain, whitened = (
        Explainer(Loudness(), Pipeline(rate_hz=RATE_HZ, whitening=share), epochs, baseline, method)
        for share, baseline in ((0, ZEROS), (0.5, np.linspace(3, 1, BINS, dtype=np.float32)))
    )
    cells = plain.excerpt(5).domain.cells
    torch.testing.assert_close(whitened.excerpt(5).domain.cells, cells)
    assert cells.min() >= 0


@pytest.mark.parametrize(("name", "context"), [("NightNet", 1), ("LightSleepNet", 3)])
def test_the_explained_logit_is_the_one_that_scoring_gives(name, context):
    torch.manual_seed(0)
    network = getattr(nets, name)(width=0.1).eval()
    pipeline = Pipeline(rate_hz=RATE_HZ, context=context, whitening=0.5)
    epochs, baseline = 50 * night_with_tone(6, 9, epochs=40), ZEROS + 1
    with torch.no_grad():
        expected = night_logits(network, Features(pipeline), *map(torch.tensor, (epochs, baseline)))
    explainer = Explainer(frozen_copy(network), pipeline, epochs, baseline, Method())
    for epoch in (0, 20, 39):
        np.testing.assert_allclose(explainer.explain(epoch, 0).logits, expected[epoch], atol=1e-5)


@pytest.fixture(scope="module", params=["LightSleepNet", "SingleChannelNet"])
def burst_detectors(request):
    """Three networks, because a processor's rounding changes where one training ends."""
    return [trained(request.param, seed) for seed in range(3)]


def test_relevance_falls_on_a_planted_burst(burst_detectors):
    assert np.mean([share_at_burst(*each, Method()) for each in burst_detectors]) >= 0.7


def test_removing_the_relevant_cells_removes_the_burst(burst_detectors):
    epochs, at_random, leads = planted(6, np.random.default_rng(5))[0], [], []
    for network, pipeline in burst_detectors:
        explainer = Explainer(frozen_copy(network), pipeline, epochs, ZEROS, Method(neighbours=0))
        curves = removal_curves(explainer, [explainer.explain(epoch, 1) for epoch in (1, 3, 5)])
        at_5_percent = curves["removed"].index(0.05)
        assert curves["probability"]["relevance"][at_5_percent]["mean"] < 0.1
        at_random.append(curves["probability"]["random"][at_5_percent]["mean"])
        leads.append(curves["lead_over_random"]["mean"])
    assert np.mean(at_random) > 0.7  # Random cells now and then hit the burst.
    assert np.mean(leads) > 0.5


def test_shuffled_weights_change_a_heatmap_only_if_it_depends_on_them():
    torch.manual_seed(0)
    pipeline = Pipeline(representation="raw", rate_hz=RATE_HZ, context=1)
    network = nn.Sequential(nn.Flatten(), nn.Linear(3000, 5))
    epochs = np.random.default_rng(0).standard_normal((2, 3000)).astype(np.float32)

    def similarity():
        explainer = Explainer(frozen_copy(network), pipeline, epochs, ZEROS, Method())
        return randomisation(explainer, [explainer.explain(0, 0)])["all_layers"]["mean"]

    assert similarity() < 0.1
    network[1].weight.data.fill_(0.5)
    assert similarity() == pytest.approx(1)


def test_a_morlet_filter_prefers_the_stage_with_its_frequency():
    network = nets.TsinalisCNN(width=0.01, context=1, morlet=True)
    pipeline = Pipeline(representation="raw", rate_hz=RATE_HZ, context=1)
    epochs = np.sin(2 * np.pi * np.outer([20, 2], np.arange(3000) / RATE_HZ)).astype(np.float32)
    explainer = Explainer(frozen_copy(network), pipeline, epochs, ZEROS, Method())
    (layer,) = first_filters(explainer, {0: [0], 3: [1]})
    designed_hz = np.geomspace(0.75, 40, 20)[layer["filters"]]
    np.testing.assert_allclose(layer["peak_hz"], designed_hz, atol=0.2)
    for hz, stage in ((20, "W"), (2, "N3")):
        assert layer["preferred"][np.abs(designed_hz - hz).argmin()] == stage


def test_bands_share_out_bins_by_their_overlap():
    np.testing.assert_allclose(band_weights(np.arange(101) / 2).sum(1) / 2, [4.25, 4, 5, 17])
    np.testing.assert_allclose(band_weights(frequencies_hz())[:, :-1].sum(0), 1)


def test_the_interval_is_that_of_a_mean():
    values = np.random.default_rng(1).standard_normal(400)
    estimate = mean_and_interval([*values, np.nan])
    assert estimate["mean"] == pytest.approx(values.mean())
    assert estimate["high"] - estimate["low"] == pytest.approx(3.92 * values.std() / 20, rel=0.1)
    assert mean_and_interval([0.5]) == {"mean": 0.5, "low": None, "high": None}


def test_silence_has_no_shares():
    epochs = np.zeros((3, 3000), np.float32)
    explainer = Explainer(Loudness(), Pipeline(rate_hz=RATE_HZ), epochs, ZEROS, Method())
    sums = RelevanceSummary(all_bands())
    sums.add("someone", [explainer.explain(1, 0)])
    summary = sums.stages()["W"]
    assert summary["share"]["delta"]["mean"] is summary["neighbours"]["mean"] is None


def test_examples_are_chosen_evenly_or_from_the_longest_bout():
    assert spread(np.arange(100, 200), 4) == [112, 137, 162, 187]
    assert spread(np.arange(2), 4) == [0, 1]
    assert longest_bout(np.array([1, 0, 1, 1, 0, 1, 1], bool)) == range(2, 4)
    assert not longest_bout(np.zeros(3, bool))

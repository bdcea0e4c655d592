"""The other methods, batches and shifted grids, on networks whose answer is known."""

import numpy as np
import pytest
import torch
from torch import nn

from sleepnets import Pipeline, SleepnetsError, nets
from sleepnets.explain import relevance
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.faithfulness import removal_curves
from sleepnets.explain.method import METHODS, Method
from sleepnets.explain.propagation import Propagator, frozen_copy
from sleepnets.nets.stretches import InStretches
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.spectrogram import log_power
from sleepnets.weights.staging import night_logits

RATE_HZ = 100
ZEROS = np.zeros(61, np.float32)
SPECTROGRAM = Pipeline(rate_hz=RATE_HZ, context=1)
RAW = Pipeline(representation="raw", rate_hz=RATE_HZ, context=1)


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def noise(epochs):
    return np.random.default_rng(0).standard_normal((epochs, 30 * RATE_HZ)).astype(np.float32)


def explainer_of(network, pipeline, epochs, **method):
    return Explainer(frozen_copy(network), pipeline, epochs, ZEROS, Method(**method))


def gradient_times_input(network, inputs, stages):
    output = network(inputs).gather(1, stages[:, None])
    return inputs * torch.autograd.grad(output.sum(), inputs)[0]


@pytest.mark.parametrize("method", [*METHODS, gradient_times_input])
@pytest.mark.parametrize("pipeline", [RAW, SPECTROGRAM], ids=["raw", "spectrogram"])
def test_every_method_finds_the_contributions_in_a_linear_network(method, pipeline):
    network = nn.Sequential(nn.Flatten(), nn.Linear(3000 if pipeline is RAW else 61 * 29, 5))
    options = {"method": method, "reference": "silence", "contrast": False}
    options |= {"rule": "epsilon"} if method == "lrp" else {}
    explainer = explainer_of(network.double(), pipeline, noise(2), **options)
    each = explainer.explain_all([(0, 1), (1, 3)])[1]

    domain = explainer.excerpt(1).domain
    weights = network[1].weight[3].detach().view(domain.own_inputs.shape)
    expected = domain.heatmap(domain.relevance(weights)).numpy()
    assert expected.sum() == pytest.approx(float((weights * domain.own_inputs).sum()))
    found = each.relevance
    if method == "occlusion":  # It resolves patches of 2 s by 4 Hz.
        patches = 100 * (each.times_s // 2) + each.frequencies_hz[:, None] // 4
        patches = patches.astype(int).ravel()
        found, expected = (np.bincount(patches, x.ravel()) for x in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)
    assert np.isnan(each.absorbed) == (method != "lrp")


def test_integrated_gradients_add_up_to_the_log_odds_gained_since_the_reference():
    network = nn.Sequential(nn.Linear(6, 8), nn.Tanh(), nn.Linear(8, 5))
    x, start = 2 * torch.randn(1, 6), torch.randn(6)
    maps = relevance(network, x, 2, method="integrated-gradients", reference=start, contrast=True)
    now, before = network(torch.cat([x, start[None]])).softmax(1)[:, 2].logit().tolist()
    assert float(maps.sum()) == pytest.approx(now - before, abs=0.02)
    assert abs(now - before) > 0.1


@pytest.mark.parametrize("method", ["lrp", "smoothgrad"])
def test_a_batch_gives_the_maps_of_single_epochs(method, monkeypatch):
    passes, propagate = [], Propagator.__call__
    monkeypatch.setattr(Propagator, "__call__", lambda *a: passes.append(a) or propagate(*a))
    options = {"method": method, "neighbours": 1, "contrast": True}
    explainer = explainer_of(nets.NightNet(width=0.2), SPECTROGRAM, noise(6), **options)
    cases = [(epoch, epoch % 5) for epoch in range(6)]
    together = explainer.explain_all(cases)
    assert len(passes) == 3 * (method == "lrp")  # The night's two ends have fewer neighbours.
    for case, each in zip(cases, together, strict=True):
        alone = explainer.explain(*case).relevance
        np.testing.assert_allclose(each.relevance, alone, atol=1e-3 * np.abs(alone).max())


@pytest.mark.parametrize("as_given", [list, torch.tensor, np.array])
def test_each_example_has_its_own_stage(as_given):
    network, x, stages = nn.Linear(4, 5, bias=False), torch.randn(5, 4), [4, 4, 0, 2, 1]
    expected = x * network.weight[stages].detach()
    torch.testing.assert_close(relevance(network, x, as_given(stages)), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("stage", [-1, 5, 1.5, True, "N2", [0, 1], [0, 1, 7], [[0], [1], [2]]])
def test_a_stage_that_does_not_exist_is_refused(stage):
    with pytest.raises(SleepnetsError, match="stage"):
        relevance(nn.Linear(4, 5), torch.randn(3, 4), stage)


def test_a_function_that_returns_another_shape_is_refused():
    with pytest.raises(SleepnetsError, match="shape of its inputs"):
        relevance(nn.Linear(4, 5), torch.randn(3, 4), 0, method=lambda net, x, y: net(x))


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm, self.head = nn.LSTM(61, 4, batch_first=True), nn.Linear(4, 5)

    def forward(self, x):
        return self.head(self.lstm(x.mean(-1).flatten(2) - 3)[0])


def test_a_network_of_fixed_length_is_explained_where_it_was_scored():
    network, epochs = InStretches(Recurrent(), 8).eval(), noise(21)
    epochs *= np.random.default_rng(1).uniform(0.1, 10, (21, 1)).astype(np.float32)
    with torch.no_grad():
        scored = night_logits(network, Features(SPECTROGRAM), *map(torch.tensor, (epochs, ZEROS)))
    explainer = explainer_of(network, SPECTROGRAM, epochs)
    for each in explainer.explain_all([(epoch, 0) for epoch in (0, 10, 17, 20)]):
        np.testing.assert_allclose(each.logits, scored[each.epoch], atol=1e-5)
        assert each.start_s == -30 * (each.epoch % 8)


class BlindAtTheEdges(nn.Module):
    """Every logit is the size of the input in the middle 24 s."""

    def forward(self, x):
        edge = 3 * x.shape[-1] // 29
        return x[..., edge:-edge].abs().flatten(1).mean(1, keepdim=True).expand(-1, 5)


@pytest.mark.parametrize("pipeline", [RAW, SPECTROGRAM], ids=["raw", "spectrogram"])
@pytest.mark.parametrize(("second", "share"), [(2, 2 / 3), (28, 2 / 3), (15, 1)])
def test_shifted_grids_find_a_burst_at_an_epochs_edge_at_its_own_time(pipeline, second, share):
    def explained(second, shifts):
        signal, seconds = np.zeros(90 * RATE_HZ, np.float32), np.arange(RATE_HZ) / RATE_HZ
        first = (30 + second) * RATE_HZ - RATE_HZ // 2
        signal[first : first + RATE_HZ] = np.hanning(RATE_HZ) * np.sin(2 * np.pi * 13 * seconds)
        options = {"rule": "thesis", "shifts": shifts}
        explainer = explainer_of(BlindAtTheEdges(), pipeline, signal.reshape(3, -1), **options)
        return explainer, explainer.explain(1, 0)

    whole = explained(15, 1)[1].relevance.sum()
    assert explained(second, 1)[1].relevance.sum() == pytest.approx(whole * (share == 1), abs=1e-6)
    explainer, each = explained(second, 3)
    assert each.times_s[each.relevance.sum(0).argmax()] == second
    assert each.relevance.sum() == pytest.approx(share * whole, rel=0.02)
    if pipeline is RAW:
        assert each.trace_relevance.sum() == pytest.approx(share * whole, rel=0.02)
    assert removal_curves(explainer, [each])["epochs"] == 1


@pytest.mark.parametrize("pipeline", [RAW, SPECTROGRAM], ids=["raw", "spectrogram"])
def test_power_has_the_reference_that_it_states(pipeline):
    explainer = Explainer(BlindAtTheEdges(), pipeline, noise(1), ZEROS, Method(), microvolts=20)
    each = explainer.explain(0, 0)
    density = each.power_reference * 10 ** (each.power_db[2:-2, 1:-1] / 10)
    assert density.mean() == pytest.approx(20**2 / (RATE_HZ / 2), rel=0.1)  # of white noise


@pytest.mark.parametrize("whitening", [0, 0.5])
def test_the_drawn_spectrogram_is_that_of_the_whole_excerpt(whitening):
    pipeline, epochs = Pipeline(rate_hz=RATE_HZ, context=1, whitening=whitening), noise(3)
    network, baseline = frozen_copy(nets.NightNet(width=0.1)), np.linspace(3, 1, 61, dtype="f4")
    each = Explainer(network, pipeline, epochs, baseline, Method()).explain(1, 0)
    np.testing.assert_allclose(each.power_db, 10 * log_power(epochs.ravel(), pipeline).T, atol=1e-2)

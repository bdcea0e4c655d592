"""Zennit's composites and a user's own, held against Zennit alone."""

import copy
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn
from zennit import composites, rules
from zennit.attribution import Gradient
from zennit.canonizers import SequentialMergeBatchNorm
from zennit.core import Hook

from sleepnets import Pipeline, SleepnetsError
from sleepnets.explain import relevance
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.method import Method
from sleepnets.explain.propagation import frozen_copy

ZENNITS = {
    "epsilon_gamma_box": {"low": -4.0, "high": 4.0},
    "epsilon_plus": {},
    "epsilon_alpha2_beta1": {},
    "epsilon_plus_flat": {},
    "epsilon_alpha2_beta1_flat": {},
    "excitation_backprop": {},
}
GRADIENTS = ["deconvnet", "guided_backprop", "beta_smooth"]


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def plain():
    norm = nn.BatchNorm1d(6)
    norm.weight.data.normal_()
    norm.running_mean.normal_(0, 0.3)
    first = [nn.Conv1d(1, 8, 7, padding=3), nn.ReLU(), nn.MaxPool1d(2)]
    second = [nn.Conv1d(8, 6, 5), norm, nn.ReLU(), nn.AvgPool1d(2), nn.Dropout()]
    dense = [nn.Flatten(), nn.Linear(6 * 13, 12), nn.ReLU(), nn.Linear(12, 5)]
    return nn.Sequential(*first, *second, *dense).double().eval()


def by_zennit_alone(network, x, stages, composite):
    with Gradient(copy.deepcopy(network), composite) as attributor:
        return attributor(x.clone(), lambda logits: logits.detach() * torch.eye(5)[stages])[1]


def test_every_composite_of_zennit_is_tried():
    assert set(composites.COMPOSITES) == {*ZENNITS, *GRADIENTS}


@pytest.mark.parametrize("name", ZENNITS)
@pytest.mark.parametrize("merged", [False, True], ids=["no canonizer", "canonizer"])
def test_a_plain_network_gets_the_map_of_zennit_alone(name, merged):
    network, x, stages = plain(), torch.randn(3, 1, 60).double(), [3, 0, 4]
    x[:, :, 10:25] = 0  # The flat and z-box rules credit these too.
    if name == "excitation_backprop" and not merged:
        del network[4]  # It has no rule for batch norm, where Zennit takes the plain gradient.
    before = copy.deepcopy(network.state_dict())
    canonizers = [SequentialMergeBatchNorm()] * merged
    composite = composites.COMPOSITES[name](**ZENNITS[name], canonizers=canonizers)

    ours = relevance(network, x, stages, composite=composite)

    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)
    expected = by_zennit_alone(network, x, stages, composite)
    assert expected.abs().max() > 1e-4
    torch.testing.assert_close(ours, expected, rtol=1e-4, atol=1e-8)


class Halving(Hook):
    def backward(self, module, grad_input, grad_output):
        return (grad_output[0] / 2,)


def test_a_users_rules_by_name_and_own_hook_are_followed():
    network, x = plain(), torch.randn(1, 1, 60).double()
    network[1] = nn.Tanh()
    by_name = [(["3"], rules.Flat()), (["0"], rules.WSquare()), (["5"], Halving())]
    composite = composites.NameLayerMapComposite(by_name, composites.EpsilonPlus().layer_map)
    expected = by_zennit_alone(network, x, [1], composite)
    torch.testing.assert_close(relevance(network, x, 1, composite=composite), expected)


class Branched(nn.Module):
    """Two first layers, a layer called twice, a residual, a gate and a functional convolution."""

    def __init__(self):
        super().__init__()
        self.left, self.right = (nn.Conv1d(1, 4, 3, bias=False) for _ in range(2))
        self.twice, self.sigmoid = nn.Conv1d(4, 4, 1, bias=False), nn.Sigmoid()
        self.kernel = nn.Parameter(torch.randn(8, 4, 1))
        self.head = nn.Linear(8, 5, bias=False)

    def forward(self, x):
        x = self.left(x).relu() + self.right(x).relu()
        x = x + self.twice(self.twice(x).relu()).relu()
        x = x * self.sigmoid(x.mean(-1, keepdim=True))
        return self.head(nn.functional.conv1d(x, self.kernel).relu().mean(-1))


def test_what_hooks_cannot_see_is_traced_under_zennits_composite():
    network, x = Branched().double(), torch.randn(1, 1, 40).double()
    x[..., 20] = 0
    maps = {
        name: relevance(network, x, 2, rule=f"zennit.composites.{name}")
        for name in ("EpsilonPlusFlat", "EpsilonPlus")
    }
    logit = float(network(x)[0, 2].detach())
    assert float(maps["EpsilonPlusFlat"].sum()) == pytest.approx(logit, rel=1e-3)
    assert abs(maps["EpsilonPlus"][0, 0, 20]) < 1e-12 < abs(maps["EpsilonPlusFlat"][0, 0, 20])
    network.left.weight.data.zero_()  # The second branch gets the flat rule too.
    assert abs(relevance(network, x, 2, rule="zennit.composites.EpsilonPlusFlat")[0, 0, 20]) > 1e-9


@pytest.mark.parametrize("name", GRADIENTS)
def test_a_composite_that_leaves_a_plain_gradient_is_refused(name):
    with pytest.raises(SleepnetsError, match=r"leaves out layer 11 \(Linear\).*plain gradient"):
        relevance(plain(), torch.randn(1, 1, 60), 0, composite=composites.COMPOSITES[name]())


def test_a_canonizer_that_changes_the_logits_is_refused():
    class Functional(nn.Sequential):
        def forward(self, x):
            return self[1](self[0](x).relu()).mean(-1)

    network = Functional(nn.Conv1d(1, 5, 3), nn.BatchNorm1d(5))
    network[1].running_mean.fill_(2)
    composite = composites.EpsilonPlus(canonizers=[SequentialMergeBatchNorm()])
    with pytest.raises(SleepnetsError, match="changes the logits"):
        relevance(network, torch.randn(1, 1, 20), 0, composite=composite)


def test_a_composite_may_be_described_with_its_arguments():
    network, x = plain(), torch.randn(1, 1, 60)
    rule = (
        '{"class_path": "zennit.composites.EpsilonGammaBox", "init_args": {"low": -3, "high": 3, '
        '"canonizers": [{"class_path": "zennit.canonizers.SequentialMergeBatchNorm"}]}}'
    )
    composite = composites.EpsilonGammaBox(-3, 3, canonizers=[SequentialMergeBatchNorm()])
    expected = relevance(network, x, 0, composite=composite)
    torch.testing.assert_close(relevance(network, x, 0, rule=rule), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "zennit.composites.Missing"}, "Cannot find"),
        ({"rule": "zennit.composites.EpsilonGammaBox"}, "init_args"),
        ({"rule": "zennit.rules.ZPlus"}, "is not one"),
        ({"rule": "gamma", "composite": composites.EpsilonPlus()}, "not both"),
        ({"strength": 1, "composite": composites.EpsilonPlus()}, "brings its own"),
    ],
)
def test_a_wrong_composite_is_refused(options, message):
    with pytest.raises(SleepnetsError, match=message):
        Method(**options)


@pytest.mark.parametrize("name", ["EpsilonPlus", "EpsilonPlusFlat"])
@pytest.mark.parametrize("representation", ["raw", "spectrogram"])
def test_a_nights_heatmap_is_the_composites_own_map(name, representation):
    whitening = 0.5 * (representation != "raw")
    pipeline = Pipeline(representation=representation, rate_hz=100, context=1, whitening=whitening)
    first = nn.Conv1d(1, 3, 5) if representation == "raw" else nn.Conv2d(1, 3, 3)
    size = 3 * 2996 if representation == "raw" else 3 * 59 * 27
    network = nn.Sequential(first, nn.ReLU(), nn.Flatten(), nn.Linear(size, 5)).double()
    epochs = np.random.default_rng(0).standard_normal((2, 3000)).astype(np.float32)
    composite, baseline = getattr(composites, name)(), np.full(61, 3, np.float32)
    method = Method(composite=composite)
    explainer = Explainer(frozen_copy(network), pipeline, epochs, baseline, method)

    each = explainer.explain(1, 2)

    x = explainer.excerpt(1).domain.own_inputs
    expected = by_zennit_alone(network, x, [2], composite)[0, 0].numpy()
    ours = each.trace_relevance if representation == "raw" else each.relevance
    np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-9)
    assert each.relevance.sum() == pytest.approx(expected.sum())
    if representation == "raw":  # The flat rule knows no frequencies, and must not invent any.
        assert (np.ptp(each.relevance, axis=0).max() < 1e-12) == (name == "EpsilonPlusFlat")


def test_zennits_submodules_load_on_first_use():
    script = (
        "import sys, sleepnets.explain, zennit; assert 'zennit.cmap' not in sys.modules; "
        "assert zennit.cmap.ColorMap and 'torchvision' in dir(zennit)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

import copy
import gc
import random

import numpy as np
import pytest
import torch
from torch import nn
from zennit.composites import EpsilonAlpha2Beta1, EpsilonPlus, LayerMapComposite
from zennit.rules import Epsilon, Gamma, Pass

from sleepnets import SleepnetsError, nets
from sleepnets.explain import relevance
from sleepnets.explain.composites import STRENGTHS, NamedRule
from sleepnets.explain.hooking import Weighted
from sleepnets.explain.propagation import Propagator, Target, frozen_copy

RULES = list(STRENGTHS)
ARCHITECTURES = [name for name in nets.__all__ if name not in ("Network", "layerwise")]
SHAPES = {
    "LightSleepNet": (1, 61, 29),
    "MSCNN": (1, 64, 64),
    "MSSENet": (1, 64, 64),
    "DeepSleepNet": (4, 1, 3000),
    "NightNet": (9, 1, 61, 29),
    "SeqSleepNet": (20, 1, 61, 29),
    "TinySleepNet": (4, 1, 3000),
    "TsinalisCNN": (1, 3000),
}


def made(name, *, biases, **arguments):
    """A narrow network with nothing left at its starting value, and an input for it."""
    torch.manual_seed(0)
    arguments |= {"context": 1} if name == "TsinalisCNN" else {}
    network = getattr(nets, name)(width=0.1, **arguments).eval()
    for key, value in network.state_dict().items():
        if "bias" in key or "running_mean" in key:
            value.normal_(0, 0.1 * biases)
        elif "running_var" in key:
            value.uniform_(0.5, 2)
        elif "peepholes" in key or (value.ndim == 1 and "weight" in key):
            value.normal_(0.3, 1)
    return network, torch.randn(1, *SHAPES.get(name, (1, 2000)))


def explained(network, x, **options):
    """The largest logit, and its relevance."""
    logits, epoch = network(x).detach()[0], 2 if network.sequence else None
    logits = logits[epoch] if network.sequence else logits
    stage = int(logits.abs().argmax())
    return float(logits[stage]), relevance(network, x, stage, epoch=epoch, **options)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_relevance_adds_up_to_the_logit_without_biases(name, rule):
    logit, shares = explained(*made(name, biases=False), rule=rule)
    assert float(shares.sum()) == pytest.approx(logit, rel=1e-3)


@pytest.mark.parametrize("options", [{"peepholes": False}, {"sequence_learning": False}])
def test_variants_of_deepsleepnet_conserve_too(options):
    logit, shares = explained(*made("DeepSleepNet", biases=False, **options))
    assert float(shares.sum()) == pytest.approx(logit, rel=1e-3)


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_explaining_changes_neither_logits_nor_weights_nor_chance(name):
    network, x = made(name, biases=True)
    logits = network(x).detach()
    before = copy.deepcopy(network.train().state_dict())
    chance = torch.get_rng_state(), np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002

    target = Target(torch.tensor([1]), 2 if network.sequence else None)
    seen, _ = Propagator(frozen_copy(network), NamedRule("epsilon-plus"))(x, target)

    torch.testing.assert_close(
        seen, logits[:, 2] if network.sequence else logits, rtol=1e-4, atol=1e-4
    )
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)
    assert all(module.training and not module._forward_hooks for module in network.modules())
    assert all(p.grad is None and p.requires_grad for p in network.parameters())
    assert torch.equal(torch.get_rng_state(), chance[0])
    assert (np.random.get_state()[1] == chance[1]).all()  # noqa: NPY002
    assert random.getstate() == chance[2]


def test_what_is_missing_is_what_the_biases_take():
    """In a ReLU network the epsilon rule is gradient times input, for the biases too."""
    network, x = made("MSCNN", biases=True)
    plain = nets.layerwise(network).double()
    x = x.double().requires_grad_()
    logit = plain(x)[0, 1]
    logit.backward()
    absorbed = sum((p * p.grad).sum() for key, p in plain.named_parameters() if "bias" in key)
    for norm in (m for m in plain.modules() if isinstance(m, nn.BatchNorm2d)):
        shift = -norm.weight * norm.running_mean / (norm.running_var + norm.eps).sqrt()
        absorbed = absorbed + (shift * norm.bias.grad).sum()

    shares = relevance(plain, x, 1, rule="epsilon", strength=1e-12)

    torch.testing.assert_close(shares, (x * x.grad).detach())
    torch.testing.assert_close(logit - shares.sum(), absorbed)
    assert abs(absorbed) > 0.01


@pytest.mark.parametrize(
    ("rule", "composite"),
    [
        ("epsilon-plus", EpsilonPlus),
        ("alpha-beta", EpsilonAlpha2Beta1),
        (
            "gamma",
            lambda: LayerMapComposite(
                [(nn.Conv1d, Gamma(0.25)), (nn.Linear, Epsilon()), (nn.ReLU, Pass())]
            ),
        ),
    ],
)
def test_a_plain_network_gets_the_relevance_of_zennits_composite(rule, composite):
    torch.manual_seed(0)
    layers = [nn.Conv1d(1, 8, 31), nn.ReLU(), nn.MaxPool1d(2), nn.Conv1d(8, 6, 9), nn.ReLU()]
    network = nn.Sequential(*layers, nn.Flatten(), nn.Linear(6 * 27, 5)).double()
    x = torch.randn(1, 1, 100, dtype=torch.float64)

    ours = relevance(network, x, 3, composite=NamedRule(rule, on_input=True))

    with composite().context(network):
        logits = network(x.requires_grad_())
        (expected,) = torch.autograd.grad(logits, x, logits.detach() * torch.eye(5)[3:4])
    torch.testing.assert_close(ours, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
def test_batch_norm_counts_as_part_of_the_convolution_before_it(rule):
    torch.manual_seed(0)
    first, conv, norm = nn.Conv1d(1, 8, 5), nn.Conv1d(8, 6, 5), nn.BatchNorm1d(6).eval()
    norm.weight.data.normal_()
    norm.running_mean.normal_()
    rest = [nn.ReLU(inplace=True), nn.Flatten(), nn.Linear(6 * 32, 5)]
    apart = nn.Sequential(first, nn.ReLU(), conv, norm, *rest)
    merged = nn.Sequential(first, nn.ReLU(), nn.utils.fuse_conv_bn_eval(conv.eval(), norm), *rest)
    x = torch.randn(2, 1, 40)
    one, other = (relevance(network, x, 0, rule=rule) for network in (apart, merged))
    torch.testing.assert_close(one, other, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("sign", [1, -1])
def test_contributions_of_one_sign_are_conserved(rule, sign):
    network = nn.Sequential(nn.Conv1d(1, 3, 3, bias=False), nn.Conv1d(3, 5, 6, bias=False))
    network[0].weight.data.abs_()
    network[1].weight.data.abs_().mul_(sign)
    x = torch.rand(1, 1, 8)
    total = relevance(network.append(nn.Flatten()), x, 0, rule=rule).sum()
    torch.testing.assert_close(total, network(x)[0, 0], rtol=1e-4, atol=0)


def test_rules_and_strengths_give_different_heatmaps():
    network, x = made("LightSleepNet", biases=True)
    options = [{"rule": rule, "strength": s} for rule in RULES for s in (None, 0.1)]
    maps = torch.stack([relevance(network, x, 0, **each).flatten() for each in options])
    assert torch.pdist(maps).min() > 1e-3 * maps.norm(dim=1).min()


def test_no_activations_are_kept():
    def layers_alive():
        gc.collect()
        return sum(type(each) is Weighted for each in gc.get_objects())

    before = layers_alive()
    relevance(*made("CNNBiLSTM", biases=True), 0)
    assert layers_alive() <= before


def test_the_callers_modes_make_no_difference():
    network, x = made("CNNBiLSTM", biases=True)
    expected = relevance(network, x, 0)
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(relevance(network, x.clone(), 0), expected)


@pytest.mark.parametrize("options", [{"rule": "deep"}, {"strength": 0}, {"epoch": 1}])
def test_wrong_options_are_refused(options):
    with pytest.raises(SleepnetsError, match=next(iter(options))):
        relevance(*made("LightSleepNet", biases=True), 0, **options)


def test_a_network_that_keeps_its_last_result_is_explained():
    class Keeping(nn.Linear):
        def forward(self, x):
            self.last = super().forward(x)
            return self.last

    network, x = Keeping(4, 5, bias=False), torch.ones(1, 4)
    logits = network(x)
    torch.testing.assert_close(relevance(network, x, 2).sum(), logits[0, 2], atol=1e-4, rtol=0)
    assert network.last is logits

import numpy as np
import pytest
import torch

from sleepnets import Pipeline, SleepnetsError, nets
from sleepnets.models import NightNet
from sleepnets.models.nightnet import recolour, warm_cosine


def test_it_has_at_most_200_000_parameters():
    assert sum(p.numel() for p in nets.NightNet().parameters()) <= 200_000


def test_an_epoch_reaches_exactly_15_epochs_on_either_side():
    torch.manual_seed(0)
    x = torch.randn(1, 80, 1, 61, 29, requires_grad=True)
    nets.NightNet().eval()(x)[0, 40].sum().backward()
    assert x.grad[0].flatten(1).any(1).nonzero()[:, 0].tolist() == list(range(25, 56))


def test_a_single_epoch_can_be_staged():
    assert nets.NightNet().eval()(torch.ones(1, 1, 1, 61, 29)).shape == (1, 1, 5)


def test_colouring_is_smooth_and_differs_more_between_rows_than_within_one():
    torch.manual_seed(0)
    added = recolour(torch.zeros(100, 32, 1, 61, 2), 0.1)
    assert (added[..., 0] == added[..., 1]).all()
    assert 0.1 < added.std(0).mean() < 0.2
    assert 0.01 < added.std(1).mean() < 0.04
    assert added.diff(dim=3).abs().mean() < 0.02


def test_the_rate_warms_up_and_then_falls_to_nothing():
    rates = [0.01 * warm_cosine(step, 200) for step in range(200)]
    assert np.argmax(rates) == 10
    assert max(rates) == pytest.approx(0.01, rel=0.01)
    assert 0 < rates[-1] < rates[0] < 0.001


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"pipeline": Pipeline(context=3)}, "context"),
        ({"pipeline": Pipeline(context=1, representation="image")}, "representation"),
        ({"dropout": 1}, "dropout"),
        ({"length": 1}, "length"),
        ({"colouring": -1}, "colouring"),
    ],
)
def test_wrong_arguments_are_named(arguments, cause):
    with pytest.raises(SleepnetsError, match=cause):
        NightNet(**arguments)

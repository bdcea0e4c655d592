"""Each transform against a signal whose answer is known."""

import numpy as np
import pytest
import torch
from scipy.signal import periodogram

from sleepnets import Pipeline, SleepnetsError, transforms
from sleepnets.models import LightSleepNet, NightNet, SingleChannelNet
from sleepnets.transforms import BandStop, FrequencyMask, Gain, GaussianNoise, TimeMask, TimeShift

NAMES = sorted(set(transforms.__all__) - {"Transform"})


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def changed(transform, x, pipeline=None):
    transform.pipeline, y, before = pipeline, torch.arange(len(x)) % 5, x.clone()
    result, labels = transform(x, y)
    assert torch.equal(labels, y)
    assert torch.equal(x, before)
    assert (result.shape, result.dtype) == (x.shape, x.dtype)
    return result


@pytest.mark.parametrize("name", NAMES)
def test_probability_is_the_share_of_examples_that_change(name):
    x = torch.randn(400, 2, *[61, 29] if name == "FrequencyMask" else [600])
    for probability in (0, 0.25, 1):
        result = changed(getattr(transforms, name)(probability=probability), x)
        assert (result != x).flatten(1).any(1).float().mean() == pytest.approx(
            probability, abs=0.05
        )


@pytest.mark.parametrize("rate_hz", [100, 250])
def test_a_shift_moves_all_channels_alike_by_up_to_its_seconds(rate_hz):
    x = torch.zeros(300, 2, 10 * rate_hz)
    x[..., 5 * rate_hz] = 1
    result = changed(TimeShift(max_s=2), x, Pipeline(rate_hz=rate_hz))
    assert torch.equal(result[:, 0], result[:, 1])
    assert (result.sum(2) == 1).all()
    shifts_s = result[:, 0].argmax(1) / rate_hz - 5
    assert -2 <= shifts_s.min() < -1.9 < 1.9 < shifts_s.max() <= 2


def test_a_shift_fills_the_edge_as_numpys_reflection_does():
    x = torch.arange(50.0).expand(20, 1, 50)
    padded = np.pad(np.arange(50.0), 10, "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 50).tolist()
    assert all(row in windows for row in changed(TimeShift(1, rate_hz=10), x)[:, 0].tolist())


def test_gain_is_even_in_decibels():
    db = 20 * changed(Gain(max_db=6), torch.ones(2000, 1, 3))[:, 0, 0].log10()
    assert np.quantile(db, [0, 0.25, 0.5, 1]) == pytest.approx([-6, -3, 0, 6], abs=0.3)


def test_a_band_stop_removes_one_band_of_its_width_and_nothing_else():
    x = torch.randn(50, 1, 3750)
    result = changed(BandStop(width_hz=3, min_hz=8, max_hz=16), x, Pipeline(rate_hz=125))
    hz, before = periodogram(x[:, 0], 125, detrend=False)
    ratio = periodogram(result[:, 0], 125, detrend=False)[1] / before
    bands = np.array([[hz[row < 0.01].min(), hz[row < 0.01].max()] for row in ratio])
    assert np.diff(bands) == pytest.approx(3, abs=0.07)
    assert 8 <= bands.min() < 8.5 < 15.5 < bands.max() <= 16
    assert ratio[ratio >= 0.01] == pytest.approx(1, abs=0.01)


def test_noise_has_its_ratio_in_each_channel():
    x = torch.randn(3, 2, 30_000) * torch.tensor([1.0, 50.0])[:, None]
    added = changed(GaussianNoise(snr_db=7), x) - x
    assert 10 * (x.var(2) / added.var(2)).log10().numpy() == pytest.approx(7, abs=0.15)


def runs_of(hidden):
    """The length of each row's one run of hidden places."""
    assert (np.diff(hidden.int(), prepend=0) == 1).sum(1).tolist() == [1] * len(hidden)
    return hidden.sum(1)


@pytest.mark.parametrize(
    ("pipeline", "shape", "longest"),
    [
        (Pipeline(representation="raw"), (11250,), 500),
        (Pipeline(), (61, 89), 4),
        (Pipeline(representation="image"), (64, 64), 3),
    ],
)
def test_a_time_mask_hides_up_to_its_seconds(pipeline, shape, longest):
    x = torch.rand(300, 1, *shape) + 1
    hidden = (changed(TimeMask(max_s=4), x, pipeline) != x).flatten(1, -2).any(1)
    assert runs_of(hidden).max() == pytest.approx(longest, rel=0.02)


def test_a_frequency_mask_hides_up_to_its_hertz_and_spares_the_rows_of_amplitude():
    pipeline = NightNet().pipeline
    x = torch.rand(500, 1, pipeline.rows, 29)
    hidden = (changed(FrequencyMask(max_hz=3.9), x, pipeline) != x)[:, 0].any(2)
    assert runs_of(hidden).max() == 8
    assert hidden.any(0).nonzero()[:, 0].tolist() == list(range(pipeline.bins))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LightSleepNet(transforms=[FrequencyMask()]), "Put it in the input_transforms"),
        (lambda: SingleChannelNet(input_transforms=[FrequencyMask()]), "reads spectrograms"),
        (lambda: LightSleepNet(input_transforms=[Gain()]), "Gain needs the signal"),
        (lambda: LightSleepNet(transforms=[Gain]), "list of torch.nn.Module objects"),
        (lambda: LightSleepNet(transforms=Gain()), "list of torch.nn.Module objects"),
        (lambda: TimeShift(max_s=15), "TimeShift.max_s must"),
        (lambda: Gain(probability=2), "Gain.probability must"),
        (lambda: BandStop(width_hz=40), "must fit between"),
    ],
)
def test_a_transform_in_the_wrong_place_or_with_a_wrong_setting_is_refused(make, message):
    with pytest.raises(SleepnetsError, match=message):
        make()

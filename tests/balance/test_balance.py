from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as sp
from tones import Tones

from sleepnets import Pipeline, SleepnetsError
from sleepnets.balance import GAN, Noise, loss_weights
from sleepnets.balance.gan import gradient_penalty, train_generator
from sleepnets.balance.noise import signal_noise
from sleepnets.balance.sampling import draw_pass
from sleepnets.data.samplers import Feeding, TrainingSampler
from sleepnets.data.windows import TrainingBatches
from sleepnets.models import balancing
from sleepnets.models.base import raw_pipeline
from sleepnets.models.batch_transforms import BatchTransforms
from sleepnets.models.loss import StageLoss
from sleepnets.pipeline.features import Features
from sleepnets.stages import N1

CCSHS = [211030, 19221, 249681, 110188, 100252]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        # The thesis's Table V (article IV), from four fifths of these subjects.
        ("ratio", [3.3, 34.9, 2.8, 6.3, 6.9]),
        ("log-ratio", [1.2, 3.6, 1.0, 1.8, 1.9]),
        ("excitatory-inhibitory", [1.5, 8.5, 1.5, 1.5, 1.5]),
        ("max-ratio", [1.183, 12.99, 1, 2.266, 2.491]),
        ([1, 2, 3, 4, 5], [1, 2, 3, 4, 5]),
    ],
)
def test_loss_weights_match_known_values(rule, expected):
    np.testing.assert_allclose(loss_weights(rule, CCSHS), expected, rtol=0.03)


def test_clamped_weights_stay_between_1_and_5():
    weights = loss_weights("clamped-log", [900, 1, 99, 0, 0])
    np.testing.assert_allclose(weights, [1, 5, np.log(1000 / 99), 5, 5])


@pytest.mark.parametrize("rule", ["inverse", [1, 2], [0] * 5, [1, -1, 1, 1, 1], [np.nan] * 5])
def test_bad_loss_weights_are_refused(rule):
    with pytest.raises(SleepnetsError, match="loss_weights"):
        loss_weights(rule, CCSHS)


@pytest.mark.parametrize(
    ("copies", "expected"), [(1, [1]), (3, [0.8, 1, 1.2]), (5, [0.8, 0.9, 1, 1.1, 1.2])]
)
def test_each_copy_has_its_stated_snr(copies, expected):
    torch.manual_seed(0)
    windows = torch.randn(copies, 1_000_000) * torch.arange(1, copies + 1)[:, None]
    noise = signal_noise(Noise(snr_db=1, copies=copies), windows, torch.arange(1, copies + 1))
    measured = 10 * torch.log10(windows.square().mean(1) / noise.square().mean(1))
    np.testing.assert_allclose(measured, expected, atol=0.02)


def methods(rule=None, noise=None, gan=None):
    loss = StageLoss(None, weighted=rule is not None)
    return balancing.Balancing(loss, rule, noise, gan, "natural")


def one_pass(pipeline, noise, length=1):
    """Return a batch that holds a whole pass, its clean input, and two noisy ones."""
    data = Tones()
    data.load_nights(pipeline)
    spans = data.choose_split().spans["train"]
    feeding = Feeding(batch_size=120 // length, length=length, noisy_copies=noise.copies)
    batch = TrainingBatches(spans, pipeline)[next(iter(TrainingSampler(spans, feeding, seed=0)))]
    features = Features(pipeline)
    transforms = BatchTransforms(methods(noise=noise), None, None, pipeline)
    clean = features(batch.windows, batch.baseline)
    return batch, clean, [transforms(batch, features).inputs for _ in range(2)]


@pytest.mark.parametrize("length", [1, 6])
@pytest.mark.parametrize(
    "noise", [Noise(snr_db=5), Noise(image_variance=0.1), Noise(snr_db=1, image_variance=0.1)]
)
def test_noise_touches_only_n1_copies_and_is_fresh_each_time(noise, length):
    batch, clean, (first, second) = one_pass(Pipeline(), noise, length)
    changed = (first != clean).flatten(2).any(2).flatten()
    assert changed.nonzero()[:, 0].tolist() == batch.noisy.tolist()
    assert set(batch.stages.flatten()[changed].tolist()) == {N1}
    assert (batch.stages.flatten()[~changed] == N1).any(), "the originals must stay"
    assert torch.equal((first != second).flatten(2).any(2).flatten(), changed)


def test_noise_reaches_the_network_at_the_stated_strength():
    torch.manual_seed(0)
    batch, clean, (noisy, _) = one_pass(raw_pipeline(3), Noise(snr_db=5))
    ratio = clean.square().mean(-1) / (noisy - clean).square().mean(-1)
    np.testing.assert_allclose(10 * torch.log10(ratio[batch.noisy]), 5, atol=0.25)
    batch, clean, (noisy, _) = one_pass(Pipeline(representation="image"), Noise(image_variance=0.2))
    assert float((noisy - clean)[batch.noisy].var()) == pytest.approx(0.2, rel=0.02)


def test_signal_noise_goes_through_the_pipelines_filters():
    pipeline = Pipeline(representation="raw", lowpass_hz=20)
    batch, clean, (noisy, _) = one_pass(pipeline, Noise(snr_db=0))
    hz, density = sp.welch((noisy - clean)[batch.noisy].flatten(), 125)
    assert density[hz > 40].mean() < 1e-3 * density[(hz > 2) & (hz < 10)].mean()


def test_the_weighted_loss_is_averaged_over_epochs_as_in_keras():
    batch, *_ = one_pass(Pipeline(), Noise(snr_db=1))
    weights = np.array([1, 8, 1, 2, 1])[batch.stages.flatten()]
    loss = methods([1, 8, 1, 2, 1]).loss(torch.zeros(len(weights), 5), batch)
    assert float(loss) == pytest.approx(np.log(5) * weights.mean())


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=200).filter(lambda s: max(s) >= 0))
def test_each_kind_of_sampling_gives_its_shares(stages):
    stages, rng = np.array(stages, np.int8), np.random.default_rng(0)
    labelled = np.flatnonzero(stages >= 0)
    present, sizes = np.unique(stages[labelled], return_counts=True)
    assert sorted(draw_pass(stages, "natural", rng)) == labelled.tolist()
    over = draw_pass(stages, "oversample", rng)
    assert set(over) == set(labelled)
    assert set(np.bincount(stages[over])[present]) == {sizes.max()}
    balanced = stages[draw_pass(stages, "balanced", rng)]
    assert 0 <= len(balanced) - len(labelled) < len(present)
    assert np.ptp(np.bincount(balanced[len(balanced) // 3 :][:17], minlength=5)[present]) <= 1


@pytest.mark.parametrize(("slope", "penalty"), [(0.5, 0), (3, 4)])
def test_the_gradient_penalty_is_one_sided(slope, penalty):
    real, fake = torch.randn(2, 4, 9)
    result = gradient_penalty(lambda x: x.sum(1) * slope / 3, real, fake)
    assert float(result) == pytest.approx(penalty, abs=1e-4)


def test_the_gan_learns_a_known_spectrum_and_amplitude():
    torch.manual_seed(0)
    band = sp.butter(2, (5, 8), "band", fs=100, output="sos")
    real = 40 * sp.sosfilt(band, np.random.default_rng(0).standard_normal((20, 3000)))
    settings = GAN(steps=100, channels=8, batch_size=8)
    made = train_generator(settings, torch.tensor(real, dtype=torch.float32))(8, 3000).numpy()
    hz, density = sp.welch(made, 100)
    assert density[:, (hz > 3) & (hz < 10)].sum() > 0.8 * density.sum()
    assert made.std() == pytest.approx(real.std(), rel=0.3)


def test_the_gan_sees_the_training_splits_n1_and_nothing_else(monkeypatch):
    seen = []
    monkeypatch.setattr(balancing, "train_generator", lambda _, epochs, __: seen.append(epochs))
    data = Tones()
    data.load_nights(raw_pipeline(3))
    spans = data.choose_split().spans["train"]
    methods(gan=GAN()).on_train_start(SimpleNamespace(datamodule=data), torch.zeros(0))
    assert len(spans) == 3
    expected = np.concatenate([span.night.epochs[span.night.stages == N1] for span in spans])
    np.testing.assert_array_equal(seen[0], expected)

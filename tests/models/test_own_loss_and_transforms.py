"""A user's loss and transforms, as arguments of our models."""

import warnings
from typing import ClassVar

import numpy as np
import pytest
import torch
from lightning import Callback, Trainer
from own_parts import Flip, Smoothed, Stop
from tones import TONE_HZ, Spectral, Tones, quick, quick_model
from torch import nn
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader, TensorDataset
from torchvision.ops import sigmoid_focal_loss

import sleepnets
from sleepnets import Pipeline, SleepnetsError, models
from sleepnets.balance import FocalLoss, Noise
from sleepnets.transforms import FrequencyMask, TimeShift

pytestmark = pytest.mark.usefixtures("quiet", "no_pages")
SILENT = dict.fromkeys(
    ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
)


@pytest.fixture(scope="module")
def braindecode():
    with warnings.catch_warnings(action="ignore"):  # Its import warns of MNE's montages.
        return pytest.importorskip("braindecode.augmentation")


@pytest.mark.parametrize("gamma", [0, 0.5, 2])
def test_the_focal_loss_of_two_classes_is_torchvisions(gamma):
    torch.manual_seed(0)
    odds, y = torch.randn(50) * 3, torch.randint(2, (50,))
    logits = torch.stack([torch.zeros(50), odds], 1)
    expected = sigmoid_focal_loss(odds, y.float(), alpha=-1, gamma=gamma)
    torch.testing.assert_close(FocalLoss(gamma, "none")(logits, y), expected)

    sure = torch.tensor([[200.0, 0]], requires_grad=True)
    FocalLoss(gamma)(sure, torch.tensor([0])).backward()
    assert sure.grad.isfinite().all()


class EachEpoch(nn.Module):
    def forward(self, logits, y):
        assert logits.shape == (len(y), 5)
        assert y.min() >= 0
        return cross_entropy(logits, y, reduction="none")


RECIPES = {
    "windows": lambda **own: quick_model(**own),
    "sequences": lambda **own: models.NightNet(width=0.2, length=6, sampling="oversample", **own),
}


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("loss", [nn.CrossEntropyLoss, EachEpoch, Smoothed])
def test_any_form_of_cross_entropy_trains_as_the_default_does_under_weights(tmp_path, recipe, loss):
    def train(name, **own):
        model = RECIPES[recipe](loss_weights=[1, 5, 1, 0.5, 2], noise=Noise(snr_db=5), **own)
        data = Tones(epochs=8, batch_size=4)
        history = sleepnets.fit(model, data, tmp_path / name, **quick(1))["history"]
        return history[0], sleepnets.load_weights(tmp_path / name).tensors

    (usual, expected), (entry, tensors) = train("default"), train("own", loss=loss())
    if loss is Smoothed:  # One number cannot be weighted afterwards; only its gradients are.
        assert entry.pop("train_loss") < usual.pop("train_loss")
    assert entry == pytest.approx(usual, rel=1e-3)
    head = [name for name in expected if name.endswith("weight")][-1]
    np.testing.assert_allclose(tensors[head], expected[head], atol=1e-4)


class Tempered(nn.Module):
    def __init__(self):
        super().__init__()
        self.temperature = nn.Parameter(torch.ones(()))

    def forward(self, logits, y):
        return cross_entropy(logits / self.temperature, y)


def test_a_losss_own_parameters_learn_and_each_run_starts_from_the_given_ones(tmp_path):
    loss = Tempered()
    results = sleepnets.fit(quick_model(loss=loss), Tones(batch_size=8), tmp_path, **quick())
    assert (loss.temperature.item(), results["notes"]) == (1, [])
    Trainer(max_epochs=1, **SILENT).fit(quick_model(loss=loss), Tones(batch_size=8))
    assert loss.temperature.item() < 0.95


class Listen(nn.Module):
    """Checks that each label is its window's tone, and notes the shape."""

    shapes: ClassVar = set()

    def forward(self, x, y):
        Listen.shapes.add(x.shape[1:])
        tones_hz = torch.fft.rfft(x[:, 0]).abs().argmax(1) / 30
        assert tones_hz[y >= 0].tolist() == TONE_HZ[y[y >= 0]].tolist()
        return x, y


@pytest.mark.parametrize("name", ["NightNet", "DeepSleepNet", "TinySleepNet", "SeqSleepNet"])
def test_in_a_sequence_each_epoch_keeps_its_label_even_under_time_reversal(
    tmp_path, braindecode, name
):
    Listen.shapes.clear()
    model = getattr(models, name)(width=0.05, transforms=[braindecode.TimeReverse(1), Listen()])
    sleepnets.fit(model, Tones(epochs=8, batch_size=4), tmp_path, **quick(2))
    assert Listen.shapes == {(1, 3000)}


def test_braindecodes_transforms_work_unchanged_resume_exactly_and_are_stored(
    tmp_path, braindecode, run_cli
):
    def fit(name, stops=()):
        Stop.at, Stop.calls = stops, 0
        own = [
            braindecode.SignFlip(0.5),
            braindecode.FTSurrogate(0.5, phase_noise_magnitude=0.3),
            braindecode.GaussianNoise(0.5, std=0.3, random_state=7),
            braindecode.SmoothTimeMask(0.5, mask_len_samples=200),
            braindecode.BandstopFilter(0.2, sfreq=125, max_freq=30),
            braindecode.FrequencyShift(0.5, sfreq=125, max_delta_freq=0.5),
            braindecode.Compose([braindecode.ChannelsDropout(0.2), braindecode.TimeReverse(0.5)]),
        ]
        data, options = Tones(epochs=8, batch_size=8), quick(callbacks=[Stop()])
        return sleepnets.fit(quick_model(transforms=own), data, tmp_path / name, **options)

    with pytest.raises(SystemExit):
        fit("pieces", [2])
    whole = fit("whole")
    assert fit("pieces") == whole
    assert whole["notes"] == []
    plain = sleepnets.fit(
        quick_model(), Tones(epochs=8, batch_size=8), tmp_path / "plain", **quick()
    )
    assert plain["history"] != whole["history"]
    outcome = run_cli(
        "fit", "--config", tmp_path / "whole/config.yaml", "--out", tmp_path / "again"
    )
    assert outcome.code == 0, outcome.err
    assert (
        sleepnets.load_weights(tmp_path / "again").digest()
        == sleepnets.load_weights(tmp_path / "whole").digest()
    )


def test_a_transform_that_mixes_labels_is_refused(tmp_path, braindecode):
    with pytest.raises(SleepnetsError, match="Mixup must return one whole-numbered label"):
        sleepnets.fit(quick_model(transforms=[braindecode.Mixup(1)]), Tones(), tmp_path, **quick())


class Inputs(Callback):
    """Notes what the network is given in training."""

    def __init__(self):
        self.seen = []

    def on_train_start(self, trainer, model):
        def note(network, given):
            self.seen += [given[0]] * network.training

        model.net.register_forward_pre_hook(note)


def test_n1_noise_has_one_strength_through_our_data_and_through_a_plain_loader():
    def added_power(*data):
        model, inputs = models.LightSleepNet1d(width=0.05, noise=Noise(snr_db=5)), Inputs()
        Trainer(max_epochs=1, limit_val_batches=0, callbacks=[inputs], **SILENT).fit(model, *data)
        windows = torch.cat(inputs.seen)[:, 0]
        is_clean = (windows[:, None] == clean[None, :, 0]).all(2).any(1)
        nearest = clean[torch.cdist(windows[~is_clean], clean[:, 0]).argmin(1), 0]
        return float(((windows[~is_clean] - nearest).var(1) / nearest.var(1)).mean())

    data = Tones(epochs=10, pipeline=models.LightSleepNet1d().pipeline)
    data.setup()
    clean, y = next(iter(DataLoader(data.dataset("train"), 100)))
    # Of white noise at 125 Hz, the pipeline's filters pass 0.3 to 35 Hz: about half its power.
    expected = pytest.approx(10**-0.5 * 0.5, rel=0.06)
    assert added_power(data) == expected
    assert added_power(DataLoader(TensorDataset(clean, y), 16)) == expected


class Add(nn.Module):
    def forward(self, x, y):
        return x.add_(1), y


class OwnHook(models.Custom):
    def on_after_batch_transfer(self, batch, dataloader_idx):
        x, y = batch
        return 2 * x, y


@pytest.mark.parametrize(("cls", "value"), [(models.Custom, 1), (OwnHook, 2)])
def test_a_loaders_batch_is_transformed_once_and_its_dataset_stays_as_it_is(cls, value):
    x, inputs = torch.zeros(4, 1, 61, 29), Inputs()
    model = cls(network=Spectral, pipeline=Pipeline(context=1), input_transforms=[Add()])
    Trainer(max_epochs=2, limit_val_batches=0, callbacks=[inputs], **SILENT).fit(
        model, DataLoader([(x, torch.arange(4))], None)
    )
    assert torch.cat(inputs.seen).unique().tolist() == [value]
    assert not x.any()


def test_signal_transforms_are_refused_where_a_loader_gives_spectrograms():
    loader = DataLoader(TensorDataset(torch.rand(4, 1, 61, 29), torch.arange(4)), 4)
    with pytest.raises(SleepnetsError, match="Use input_transforms"):
        Trainer(**SILENT).fit(quick_model(transforms=[Flip()]), loader)


def test_a_checkpoint_brings_the_loss_and_the_transforms_back_without_pickle(tmp_path):
    loss = nn.CrossEntropyLoss(torch.tensor([1, 2, 1, 1, 0.5]), label_smoothing=0.1)
    own = {"transforms": [TimeShift(1), Flip(0.2)], "input_transforms": [FrequencyMask()]}
    trainer = Trainer(max_epochs=1, **SILENT)
    trainer.fit(quick_model(loss=loss, **own), Tones(batch_size=16))
    trainer.save_checkpoint(tmp_path / "model.ckpt")
    model = models.Custom.load_from_checkpoint(tmp_path / "model.ckpt")
    logits, y = torch.randn(9, 5), torch.arange(9) % 5
    torch.testing.assert_close(model.loss(logits, y), loss(logits, y))
    shift, flip = (each.transform for each in model.batch_transforms.on_signal)
    assert (shift.max_s, flip.probability) == (1, 0.2)

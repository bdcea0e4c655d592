"""What every model must do. A new one in ``sleepnets.models`` is picked up by itself."""

import hashlib
import inspect
from collections import Counter
from dataclasses import replace
from typing import ClassVar

import pytest
import torch
from lightning import Callback
from tones import Uneven, quick, tone_recording, weights_of
from torch import nn

import sleepnets
from sleepnets import models, nets
from sleepnets.balance import GAN, FocalLoss, Noise
from sleepnets.models.stored import recipe_for
from sleepnets.pipeline import prepare
from sleepnets.pipeline.features import cut_windows
from sleepnets.transforms import Gain, TimeMask
from sleepnets.weights.staging import night_logits

NAMES = sorted(set(models.__all__) - {"Custom", "Stager"})
every_model = pytest.mark.parametrize("name", NAMES)


def narrow(name, pipeline=(), **options):
    torch.manual_seed(0)
    cls = getattr(models, name)
    default = inspect.signature(cls.__init__).parameters["pipeline"].default
    return cls(width=0.07, pipeline=replace(default, **dict(pipeline)), **options)


def prepared(model, epochs):
    recording = tone_recording(epochs=epochs)
    night = prepare(recording, model.pipeline)
    return torch.tensor(night.epochs), torch.tensor(night.baseline), torch.tensor(recording.stages)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("SingleChannelNet", 513_925),
        ("LightSleepNet", 205_701),
        ("LightSleepNet1d", 135_045),
        ("MSCNN", 328_821),
        ("TinySleepNet", 1_516_293 + 4 * 128),  # torch's LSTM has a second bias.
        ("SeqSleepNet", pytest.approx(164_133, rel=0.03)),
        ("MSSENet", pytest.approx(0.34e6, abs=0.005e6)),
        ("DeepSleepNet", pytest.approx(23e6, abs=0.5e6)),
        ("TsinalisCNN", pytest.approx(145e6, abs=0.5e6)),
    ],
)
def test_parameter_counts_are_the_published_ones(name, expected):
    with torch.device("meta"):
        network = getattr(nets, name)()
    assert sum(p.numel() for p in network.parameters()) == expected


def test_the_names_and_shapes_that_weight_files_store_have_not_changed():
    digests = {}
    for name in NAMES:
        with torch.device("meta"):
            state = getattr(nets, name)().state_dict()
        layout = str(sorted((key, tuple(tensor.shape)) for key, tensor in state.items()))
        digests[name] = hashlib.sha256(layout.encode()).hexdigest()[:8]
    assert digests == {
        "CNNBiLSTM": "4cd132df",
        "DeepSleepNet": "118b84f6",
        "LightSleepNet": "59fc8d9d",
        "LightSleepNet1d": "3bb1253b",
        "SeqSleepNet": "e549cc6e",
        "TinySleepNet": "fd1fd98b",
        "MSCNN": "5c5a740f",
        "MSSENet": "19ab745a",
        "NightNet": "a5d1d2f9",
        "SingleChannelNet": "4a4b82ce",
        "TsinalisCNN": "bb3962bf",
    }


@every_model
@pytest.mark.parametrize("rate_hz", [100, 125, 128, 256])
@torch.no_grad()
def test_a_night_gets_one_prediction_per_epoch_at_any_rate(name, rate_hz):
    model = narrow(name, {"rate_hz": rate_hz}).eval()
    for count in (1, 4):
        logits = night_logits(model.net, model.features, *prepared(model, count)[:2])
        assert logits.shape == (count, 5)
        assert logits.isfinite().all()


@every_model
def test_it_overfits_a_small_batch_and_reloads_with_equal_outputs(name, tmp_path):
    model = narrow(name, {"context": 1})
    epochs, baseline, stages = prepared(model, 5)
    windows = cut_windows(epochs, 1)[None] if model.net.sequence else epochs
    optimiser = torch.optim.Adam(model.parameters(), 3e-3 if name == "TsinalisCNN" else 2e-2)
    for module in model.modules():
        if isinstance(module, torch.nn.Dropout):
            module.p = 0
    for _ in range(150):
        loss = torch.nn.functional.cross_entropy(model(windows, baseline).view(5, 5), stages.long())
        if loss < 0.15:
            break
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    assert loss < 0.15

    weights_of(model).save(tmp_path / "w.safetensors")
    stored = sleepnets.load_weights(tmp_path / "w.safetensors")
    with torch.no_grad():
        expected = night_logits(model.net.eval(), model.features, epochs, baseline)
        assert torch.equal(
            night_logits(stored.network(), model.features, epochs, baseline), expected
        )
    cls, arguments = recipe_for(stored)
    assert (cls(**arguments).arguments, stored.pipeline) == (model.arguments, model.pipeline)


class Seen(nn.Module):
    """A transform that changes nothing, and notes what it is given."""

    calls: ClassVar = []

    def forward(self, x, y):
        Seen.calls.append((x.clone(), y.clone()))
        return x, y


class Steps(Callback):
    """Notes each batch, and the gradient that the loss sends to the logits."""

    seen: ClassVar = []

    def on_train_start(self, trainer, model):
        model.loss.register_forward_pre_hook(self.note)

    def note(self, loss, arguments):
        logits, batch = arguments
        logits.register_hook(lambda gradient: Steps.seen.append((batch, logits.detach(), gradient)))


@every_model
def test_every_imbalance_method_and_transform_acts_in_one_training(name, tmp_path, no_pages):
    image = narrow(name).pipeline.representation != "raw"
    model = narrow(
        name,
        loss=FocalLoss(0),
        transforms=[Seen(), Gain()],
        input_transforms=[TimeMask()],
        loss_weights=[1, 4, 1, 0, 2],
        sampling="oversample",
        noise=Noise(snr_db=5, image_variance=0.1 if image else None),
        gan=GAN(steps=1, channels=2, batch_size=2),
    )
    data = Uneven(people=4, epochs=11, batch_size=8, test_subjects=["p0"])
    Seen.calls.clear()
    Steps.seen.clear()
    results = sleepnets.fit(
        model, data, tmp_path, **quick(precision="bf16-mixed", callbacks=[Steps()])
    )
    assert (results["epochs"], len(results["history"])) == (11, 2)

    batches = list(dict.fromkeys(batch for batch, *_ in Steps.seen))
    assert len(Seen.calls) == len(batches), "transforms run in training only"
    counted, copies = torch.zeros(5), Counter()
    for batch, (x, _) in zip(batches, Seen.calls, strict=True):
        clean = batch.windows.flatten(0, 1)
        changed = (x[:, 0] != clean).any(1).nonzero()[:, 0].tolist()
        assert changed == sorted([*batch.noisy.tolist(), *batch.generated.tolist()])
        likeness = torch.cosine_similarity(x[:, 0], clean).abs()
        assert (likeness[batch.noisy] > 0.8).all()
        assert (likeness[batch.generated] < 0.3).all()
        copies.update(noisy=len(batch.noisy), generated=len(batch.generated))
        counted.index_add_(0, batch.stages.flatten().clamp_min(0), batch.weight.flatten())
    assert min(copies.values()) >= data.stage_counts()[1]
    # N2 outnumbers REM five to one, and only DeepSleepNet's second step shows them so.
    assert counted[4] / counted[2] > 0.45

    for batch, logits, gradient in Steps.seen:
        stages, weight = batch.stages.flatten().clamp_min(0), batch.weight.flatten()
        factors = torch.tensor([1, 4, 1, 0, 2])[stages] * weight / weight.sum()
        errors = logits.flatten(0, -2).float().softmax(1) - nn.functional.one_hot(stages, 5)
        expected = errors * factors[:, None]
        torch.testing.assert_close(gradient.flatten(0, -2).float(), expected, atol=1e-3, rtol=0.02)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("SingleChannelNet", {"noise": Noise(image_variance=0.1)}, "reads the raw signal"),
        ("LightSleepNet", {"pipeline": {"representation": "raw"}}, "spectrogram or image"),
        ("DeepSleepNet", {"pipeline": {"context": 3}}, "context must be 1"),
    ],
)
def test_senseless_combinations_are_refused_with_the_reason(name, options, message):
    with pytest.raises(sleepnets.SleepnetsError, match=message):
        narrow(name, **options)

"""The code that a GPU runs: on fake CUDA tensors for shapes and devices, on a CPU for values."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from tones import Tones, quick, tone_recording
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_map_only

import sleepnets
from sleepnets import models, transforms
from sleepnets.balance import GAN, FocalLoss, Noise
from sleepnets.balance.gan import Generator, train_generator
from sleepnets.data.samplers import TrainingSampler
from sleepnets.data.windows import TrainingBatches, WholeSpans
from sleepnets.explain import relevance
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.method import Method
from sleepnets.explain.propagation import frozen_copy
from sleepnets.nets.base import PLAIN_VARIABLE, is_sequence
from sleepnets.pipeline import prepare
from sleepnets.weights.inference import Predictor

every_model = pytest.mark.parametrize("name", sorted(set(models.__all__) - {"Custom", "Stager"}))
WAITS = ("_local_scalar_dense", "nonzero", "masked_select", "unique", "_unique2", "bincount")


class Watch(TorchDispatchMode):
    """Notes what a GPU would wait for, get wrong or lack."""

    def __init__(self):
        super().__init__()
        self.waits, self.faults = [], []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name, result = function.overloadpacket.__name__, function(*args, **kwargs or {})
        masks = name.startswith("index") and isinstance(args[1], list | tuple)
        if name in WAITS or (
            masks and any(i is not None and i.dtype == torch.bool for i in args[1])
        ):
            self.waits.append(name)
        if name == "avg_pool2d" and not args[0].is_contiguous():
            self.faults.append("pooling of channels-last")  # pytorch#188344
        if isinstance(result, torch.Tensor) and result.dtype == torch.float64:
            self.faults.append(f"{name} in float64")  # which MPS lacks
        return result


def recipe(name, with_own=True):
    torch.manual_seed(0)
    cls = getattr(models, name)
    image = cls(width=0.03).pipeline.representation != "raw"
    noise = Noise(snr_db=5, image_variance=0.1 if image else None)
    gan = GAN(steps=1, critic_steps=1, channels=2, batch_size=2)
    on_signal = [transforms.TimeShift(), transforms.Gain(probability=0.5), transforms.BandStop()]
    on_input = [transforms.GaussianNoise(), transforms.TimeMask()]
    on_input += [transforms.FrequencyMask()] if image else []
    own = {"loss": FocalLoss(), "transforms": on_signal, "input_transforms": on_input}
    return cls(width=0.03, loss_weights="ratio", noise=noise, gan=gan, **own if with_own else {})


def ready_to_step(model):
    """Return a training batch with noisy and generated windows, and a span."""
    state = SimpleNamespace(fn="test")
    model._trainer = SimpleNamespace(world_size=1, state=state)
    data = Tones(people=3, epochs=5, test_share=0)
    data.load_nights(model.pipeline)
    data.choose_split()
    spans = data.spans("train")
    draw = next(iter(TrainingSampler(spans, model.feeding(16), seed=0)))
    batch = TrainingBatches(spans, model.pipeline)[draw]
    assert len(batch.noisy)
    assert len(batch.generated)
    model.balancing.generator = Generator(2).eval().requires_grad_(False)
    return batch, WholeSpans(spans)[0]


def unrolled(lstm, x, state=None):
    """Stand in for cuDNN's LSTM, which asks the driver."""
    outputs = torch.tanh(x @ lstm.weight_ih_l0[: lstm.hidden_size].T)
    return outputs, (outputs[None, :, -1],) * 2


@every_model
def test_on_fake_cuda_tensors_every_shape_and_device_fits(name, monkeypatch):
    model = recipe(name)
    batch, span = ready_to_step(model)
    monkeypatch.setattr(torch.nn.LSTM, "forward", unrolled)
    with FakeTensorMode():

        def on_cuda(tensor):
            return torch.empty(tensor.shape, dtype=tensor.dtype, device="cuda")

        for module in (*model.modules(), *model.balancing.generator.modules()):
            for store in (module._parameters, module._buffers):
                kind = torch.nn.Parameter if store is module._parameters else lambda t: t
                store.update({key: kind(on_cuda(t)) for key, t in store.items() if t is not None})
        batch, span = tree_map_only(torch.Tensor, on_cuda, (batch, span))
        loss = model.training_step(batch)
        logits = model.eval().span_logits(span, None)
    assert (loss.shape, loss.device.type) == ((), "cuda")
    assert (logits.shape, logits.device.type) == ((len(span.stages), 5), "cuda")


@every_model
@pytest.mark.parametrize("with_own", [False, True], ids=["recipe", "own-loss-and-transforms"])
def test_off_the_cpu_a_step_never_waits_and_nothing_needs_what_a_gpu_lacks(
    name, with_own, monkeypatch
):
    monkeypatch.setenv(PLAIN_VARIABLE, "1")
    model = recipe(name, with_own)
    batch, span = ready_to_step(model)
    with Watch() as watch:
        model.training_step(batch).backward()
        model.on_before_optimizer_step(None)
    assert watch.waits == []
    night = prepare(tone_recording(epochs=3), model.pipeline)
    with watch:
        model.eval().span_logits(span, span.stages >= 0)
        network = frozen_copy(model.net)
        Explainer(network, model.pipeline, night.epochs, night.baseline, Method()).explain(1, 2)
    assert watch.faults == []


def test_the_gan_trains_without_waiting_for_the_device():
    with Watch() as watch:
        train_generator(GAN(steps=2, channels=2, batch_size=2), torch.randn(3, 3000))
    assert set(watch.waits) <= {"_local_scalar_dense"}  # Adam's step count, which is on the host.
    assert watch.faults == []


@every_model
def test_the_plain_layers_train_score_and_explain_as_the_tuned_ones_do(
    name, tmp_path, monkeypatch, no_pages
):
    monkeypatch.setenv(PLAIN_VARIABLE, "1")
    data = Tones(people=4, epochs=6, batch_size=4, test_subjects=["p0"])
    results = sleepnets.fit(model := recipe(name), data, tmp_path, **quick(limit_train_batches=2))
    assert results["epochs"] == 6
    weights = sleepnets.load_weights(tmp_path)
    night, x = prepare(tone_recording(epochs=7), weights.pipeline), model.example_input()[:1]
    outcomes = []
    for plain in "10":
        monkeypatch.setenv(PLAIN_VARIABLE, plain)
        maps = relevance(weights.network(), x, 2, epoch=0 if is_sequence(model.net) else None)
        outcomes.append((Predictor(weights, "cpu:0", "float32")(night), maps.numpy()))
    for first, second in zip(*outcomes, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-3 * np.abs(second).max())

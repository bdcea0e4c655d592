from itertools import pairwise

import numpy as np
import pytest
import torch
from benchmarks import learning
from hypothesis import given
from hypothesis import strategies as st
from lightning import Callback, Trainer
from tones import Blind, Tones, quick, quick_model
from torch import nn

import sleepnets
from sleepnets import SleepnetsError, models, nets
from sleepnets.balance import Noise
from sleepnets.callbacks.history import History
from sleepnets.data import Simulated
from sleepnets.models.optimizers import HalveOnPlateau
from sleepnets.nets.recurrent import LSTM
from sleepnets.runs.trainer import quiet_lightning

pytestmark = pytest.mark.usefixtures("no_pages")


@given(st.lists(st.integers(0, 6), min_size=1, max_size=30))
def test_the_rate_halves_after_each_three_passes_without_a_record(scores):
    optimiser = torch.optim.SGD([nn.Parameter(torch.zeros(1))], 1.0)
    history = History(None, "kappa")
    scheduler = HalveOnPlateau(optimiser, history, 3)
    for number, score in enumerate(scores, 1):
        history.passes.append({"pass": number, "val_kappa": score, "val_loss": 1})
        for _ in range(2):  # A pass counts once, however often the scheduler is stepped.
            scheduler.step()
    marks = "".join("R" if x > max(scores[:at], default=-1) else "-" for at, x in enumerate(scores))
    assert optimiser.param_groups[0]["lr"] == 0.5 ** marks.count("---")
    assert history.best_pass() == np.argmax(scores) + 1


def test_ratio_weights_and_noise_raise_n1_recall_on_simulated_nights(tmp_path):
    def n1_recall(name, **options):
        model = quick_model(learning_rate=5e-3, **options)
        data = Simulated(nights=16, hours=2.0, test_share=0.4, validation_share=0.01)
        results = sleepnets.fit(model, data, tmp_path / name, **quick(3, limit_val_batches=0))
        return results["per_stage"]["N1"]["recall"]

    plain = n1_recall("plain")
    assert n1_recall("weights", loss_weights="ratio") > plain + 0.1
    assert n1_recall("signal", noise=Noise(snr_db=10, copies=5)) > plain + 0.1
    assert n1_recall("image", noise=Noise(image_variance=0.05, copies=5)) > plain + 0.1


def test_the_lower_loss_breaks_a_tie():
    history = History(None, "kappa")
    history.passes += [
        {"pass": n, "val_kappa": 1, "val_loss": x} for n, x in enumerate([3, 1, 2], 1)
    ]
    assert history.best_pass() == 2


def test_a_plain_lightning_trainer_works_too():
    model, data = quick_model(), Tones(batch_size=8)
    with quiet_lightning():
        trainer = Trainer(
            max_epochs=4, logger=False, enable_checkpointing=False, enable_progress_bar=False
        )
        trainer.fit(model, datamodule=data)
        trainer.test(model, datamodule=data, verbose=False)
    assert model.evaluator.confusion.trace() == model.evaluator.confusion.sum() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": "torch.nn.Flatten"}, r"must map \(2, 1, 3000\) to \(2, 5\), but it gives"),
        ({"network": "tones.Spectral", "network_args": {"depth": 2}}, "rejects {'depth': 2}"),
        ({"network": "tones.Missing"}, "Cannot find the network"),
        ({"network": "subprocess.Popen"}, "not a torch.nn.Module class"),
        ({"network": nn.Flatten()}, "class or its import path"),
    ],
)
def test_a_wrong_network_is_explained_before_training(options, message):
    with pytest.raises(SleepnetsError, match=message):
        models.Custom(**options)


def test_peepholes_of_zero_give_torchs_lstm_and_others_do_not():
    torch.manual_seed(0)
    layer, x = LSTM(4, 3, peepholes=True), torch.randn(2, 6, 4)
    expected = layer.lstm(x)[0]
    first, state = layer(x[:, :2])
    torch.testing.assert_close(torch.cat([first, layer(x[:, 2:], state)[0]], 1), expected)
    nn.init.ones_(layer.peepholes)
    assert (layer(x)[0] - expected).abs().max() > 1e-3


def test_deepsleepnet_has_the_papers_feature_sizes_at_256_hz():
    with torch.device("meta"):
        network = nets.DeepSleepNet(rate_hz=256)
        sizes = [cnn(torch.zeros(2, 1, 1, 7680)).shape[1] for cnn in (network.small, network.large)]
    assert sizes == [1920, 1024]


@pytest.mark.parametrize("peepholes", [True, False])
def test_deepsleepnet_sees_its_neighbours_and_no_other_night(peepholes):
    torch.manual_seed(0)
    network = nets.DeepSleepNet(width=0.05, peepholes=peepholes).eval()
    nights = torch.randn(2, 5, 1, 3000, requires_grad=True)
    network(nights)[0, 2].sum().backward()
    assert (nights.grad.abs().sum((2, 3)) > 0).tolist() == [[True] * 5, [False] * 5]
    with torch.no_grad():
        before = network(nights[:1])
        network(nights[1:])
        assert torch.equal(network(nights[:1]), before), "no state may survive a night"


def test_the_step_1_ablation_sees_one_epoch():
    night = torch.randn(1, 3, 1, 3000, requires_grad=True)
    nets.DeepSleepNet(width=0.05, sequence_learning=False).eval()(night)[0, 1].sum().backward()
    assert (night.grad.abs().sum((2, 3)) > 0).tolist() == [[False, True, False]]


def test_deepsleepnet_trains_in_two_steps(tmp_path):
    steps = []

    class Watch(Callback):
        def on_before_optimizer_step(self, trainer, model, optimizer):
            rates = [group["lr"] for group in optimizer.param_groups]
            steps.append((trainer.current_epoch, *rates, model.net.head.weight.grad is not None))

    model = models.DeepSleepNet(width=0.05, subsequences=2, sequence_length=4)
    results = sleepnets.fit(model, Tones(epochs=10), tmp_path, **quick(3, callbacks=[Watch()]))
    step_2 = pytest.approx(1e-6), 1e-4, True
    assert sorted(set(steps)) == [(0, 1e-4, 1e-4, False), (1, *step_2), (2, *step_2)]
    assert results["best_pass"] > 1


def test_tsinalis_stops_when_it_has_stopped_improving(tmp_path):
    model = models.TsinalisCNN(width=0.01, learning_rate=1e-30, stop_after=2)
    results = sleepnets.fit(model, Tones(epochs=5, batch_size=5), tmp_path, **quick(9))
    assert len(results["history"]) == 3


def test_morlet_wavelets_stay_fixed_while_the_other_layers_learn(tmp_path):
    model = models.TsinalisCNN(width=0.01, morlet=True, learning_rate=0.01, l2=0.1)
    torch.manual_seed(0)  # As the run's seed does.
    before = models.TsinalisCNN(width=0.01, morlet=True).net.state_dict()
    sleepnets.fit(model, Tones(epochs=5, batch_size=5), tmp_path, **quick(1))
    after = sleepnets.load_weights(tmp_path).tensors
    moved = {name for name in before if not np.array_equal(after[name], before[name])}
    assert {name for name in before if name.endswith("weight")} - moved == {"first.weight"}
    kernels = after["first.weight"]
    peaks_hz = np.abs(np.fft.rfft(kernels[:, 0, 0], 2000)).argmax(1) / 20
    np.testing.assert_allclose(peaks_hz, np.geomspace(0.75, 40, 20), atol=0.15)


@pytest.mark.parametrize(
    "chosen",
    [
        {
            "lr_scheduler": {
                "class_path": "torch.optim.lr_scheduler.ConstantLR",
                "init_args": {"factor": 1},
            }
        },
        {"optimizer": {"class_path": "torch.optim.SGD", "init_args": {"lr": 1e-4}}},
    ],
)
def test_deepsleepnets_cnns_keep_their_rate_under_another_optimiser_or_schedule(tmp_path, chosen):
    rates = set()

    class Watch(Callback):
        def on_before_optimizer_step(self, trainer, model, optimizer):
            rate_of = {p: group["lr"] for group in optimizer.param_groups for p in group["params"]}
            layers = next(model.net.small.parameters()), model.net.head.weight
            rates.add((trainer.current_epoch, *(round(rate_of[each], 12) for each in layers)))

    model = models.DeepSleepNet(width=0.03, subsequences=2)
    sleepnets.fit(model, Tones(epochs=5), tmp_path, **chosen, **quick(3, callbacks=[Watch()]))
    assert rates == {(0, 1e-4, 1e-4), (1, 1e-6, 1e-4), (2, 1e-6, 1e-4)}


@pytest.mark.parametrize("snr_db", [1, 2, 5, 10])
def test_training_batches_carry_noise_of_the_papers_strengths(tmp_path, snr_db):
    ratios = []

    class Watch(Callback):
        def on_train_batch_start(self, trainer, model, batch, at):
            clean = batch.windows[batch.noisy].flatten(1)
            added = batch.x[batch.noisy].flatten(1) - clean
            ratios.extend(10 * torch.log10(clean.square().mean(1) / added.square().mean(1)))

    model = models.SingleChannelNet(width=0.05, noise=Noise(snr_db=snr_db))
    sleepnets.fit(model, Tones(epochs=10), tmp_path, **quick(1, callbacks=[Watch()]))
    assert len(ratios) > 3
    np.testing.assert_allclose(ratios, snr_db, atol=0.3)


class Steps(Callback):
    """Records each step's weights before it, its gradients after clipping, and its rate."""

    def __init__(self):
        self.weights, self.gradients, self.rates = [], [], []

    def on_train_batch_start(self, trainer, model, batch, at):
        self.weights.append({k: p.detach().clone() for k, p in model.net.named_parameters()})

    def on_train_start(self, trainer, model):
        def before(optimizer, *_):
            named = model.net.named_parameters()
            self.gradients.append({k: p.grad.clone() for k, p in named if p.grad is not None})
            self.rates.append(optimizer.param_groups[-1]["lr"])

        # Lightning computes the gradients inside the optimiser's step.
        trainer.optimizers[0].register_step_post_hook(before)


def steps_of(model, tmp_path, passes=1, scale=None, **trainer):
    """Train with the data's loss multiplied by ``scale``."""
    if scale is not None:
        losses = model.training_losses
        model.training_losses = lambda *args: [scale * loss for loss in losses(*args)]
    steps = Steps()
    with quiet_lightning():
        Trainer(
            max_epochs=passes,
            callbacks=[steps],
            default_root_dir=tmp_path,
            **dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar"), False),
            **trainer,
        ).fit(model, datamodule=Tones(epochs=10, batch_size=10))
    return steps


def test_the_l2_term_pulls_on_the_convolutions_alone(tmp_path):
    steps = steps_of(models.LightSleepNet(width=0.1), tmp_path, scale=0)
    pulled = [name for name, gradient in steps.gradients[0].items() if gradient.any()]
    assert pulled
    for name in pulled:
        assert steps.weights[0][name].ndim == 4
        torch.testing.assert_close(steps.gradients[0][name], 2e-3 * steps.weights[0][name])


def test_the_optimisers_rate_halves_after_three_passes_without_gain(tmp_path):
    model = models.Custom(network=Blind)
    rates = steps_of(model, tmp_path, passes=8, scale=0, limit_train_batches=1).rates
    assert rates == [1e-3] * 4 + [5e-4] * 3 + [2.5e-4]


@pytest.mark.parametrize(
    ("name", "options", "decay"),
    [("TsinalisCNN", {"width": 0.01, "l2": 0.5}, 1.0), ("NightNet", {"length": 5}, 0.05)],
)
def test_weights_decay_without_any_loss(tmp_path, name, options, decay):
    steps = steps_of(getattr(models, name)(**options, learning_rate=0.1), tmp_path, 2, scale=0)
    before, after = (weights["head.weight"] for weights in steps.weights[:2])
    torch.testing.assert_close(1 - after / before, torch.full_like(before, steps.rates[0] * decay))


@pytest.mark.parametrize(
    ("name", "options", "norm"),
    [("DeepSleepNet", {"pretrain_passes": 0, "subsequences": 2}, 10), ("TinySleepNet", {}, 5)],
)
def test_gradients_are_clipped(tmp_path, name, options, norm):
    steps = steps_of(getattr(models, name)(width=0.05, **options), tmp_path, scale=1e4)
    total = torch.cat([gradient.flatten() for gradient in steps.gradients[0].values()]).norm()
    assert total == pytest.approx(norm, rel=1e-3)


@pytest.mark.parametrize("name", ["DeepSleepNet", "TinySleepNet"])
def test_the_lstms_state_is_carried_through_a_night_and_no_further(tmp_path, name):
    options = {"pretrain_passes": 0, "subsequences": 2, "sequence_length": 2}
    model = getattr(models, name)(
        width=0.05, **options if name == "DeepSleepNet" else {"length": 2}
    )
    method = "relate" if name == "DeepSleepNet" else "follow"
    model.rows, calls, relate = lambda _: 2, [], getattr(model.net, method)

    def watched(x, state):
        features, after = relate(x, state)
        calls.append((state, after))
        return features, after

    setattr(model.net, method, watched)
    steps_of(model, tmp_path, limit_val_batches=0)
    assert sum(not given for given, _ in calls) == 3 < len(calls)  # the training nights
    for (_, before), (state, _) in pairwise(calls):
        torch.testing.assert_close(state or before, before)


@pytest.mark.parametrize("name", ["tsinalis", "lightsleepnet"])
def test_an_experiment_file_learns_from_microvolts(tmp_path, name):
    _, options = next(learning.variants([name]))
    results = learning.train(options, 0, tmp_path)
    assert results["history"][-1]["train_loss"] < results["history"][0]["train_loss"]
    assert results["kappa"] > 0.3

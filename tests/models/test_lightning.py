"""Our models under other people's loaders, optimisers and Lightning's own tools."""

import logging
import random

import numpy as np
import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.tuner import Tuner
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tones import Tones, quick, quick_model
from torch import nn
from torch.utils.data import DataLoader, IterableDataset, SubsetRandomSampler, TensorDataset

import sleepnets
from sleepnets import Pipeline, SleepnetsError, models
from sleepnets.balance import GAN, Noise
from sleepnets.callbacks import LRPHeatmaps
from sleepnets.data import SleepData
from sleepnets.models import Custom, LightSleepNet
from sleepnets.seeds import run_seed

pytestmark = pytest.mark.usefixtures("quiet", "no_pages")
NAMES = sorted(set(models.__all__) - {"Custom", "Stager"})


def trainer(**options):
    off = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    return Trainer(
        **{"max_epochs": 2, "accelerator": "cpu", **dict.fromkeys(off, False), **options}
    )


def loader(counts=(8, 2, 6, 4, 4), shape=(1, 61, 89), **options):
    y = torch.arange(5).repeat_interleave(torch.tensor(counts))
    x = torch.rand(len(y), *shape, generator=torch.Generator().manual_seed(0))
    return DataLoader(TensorDataset(x, y), **{"batch_size": 8, **options})


class Rates(Callback):
    def __init__(self):
        self.seen = []

    def on_before_optimizer_step(self, trainer, model, optimizer):
        self.seen.append(optimizer.param_groups[-1]["lr"])


@pytest.mark.parametrize("name", NAMES)
def test_a_model_trains_on_any_loader_and_reloads_without_pickle(name, tmp_path):
    model = getattr(models, name)(width=0.05, loss_weights="ratio")
    length = 3 if model.net.sequence else 1
    data = Tones(epochs=5, pipeline=model.pipeline, length=length, batch_size=4)
    data.setup("fit")
    run, logits = trainer(limit_train_batches=2), []
    with model.loss.register_forward_pre_hook(lambda _, given: logits.append(given[0])):
        run.fit(model, data.train_dataloader(), data.val_dataloader())
    assert logits[0].shape == ((4, 3, 5) if model.net.sequence else (4, 5))
    assert [entry["pass"] for entry in model.history] == [1, 2]
    assert model.evaluator.confusion.sum() == data.stage_counts("validation").sum()

    run.save_checkpoint(tmp_path / "model.ckpt")
    stored = torch.load(tmp_path / "model.ckpt", weights_only=True)
    assert stored["hyper_parameters"]["width"] == 0.05
    again = type(model).load_from_checkpoint(tmp_path / "model.ckpt", weights_only=True)
    assert again.pipeline == model.pipeline
    x, y = next(iter(data.val_dataloader()))
    assert model.eval()(x).shape == (*y.shape, 5)
    torch.testing.assert_close(again.eval()(x), model.eval()(x))
    predicted = run.predict(model, data.val_dataloader())[0]
    torch.testing.assert_close(predicted, model.eval()(x).softmax(-1))


def test_a_weight_rule_counts_what_the_loader_draws():
    model = LightSleepNet(width=0.05, loss_weights="ratio")
    trainer(max_epochs=1).fit(model, loader(sampler=SubsetRandomSampler(range(4, 24))))
    assert model.balancing.weights.tolist() == pytest.approx([5, 10, 20 / 6, 5, 5])


class Stream(IterableDataset):
    def __iter__(self):
        return iter(loader())


@pytest.mark.parametrize(
    ("options", "batches", "message"),
    [
        ({"gan": GAN()}, loader(), "needs a sleepnets DataModule"),
        ({"loss_weights": "ratio"}, DataLoader(Stream(), None), "needs the stage counts"),
        ({"noise": Noise(snr_db=5)}, loader(), "let a sleepnets model read a SleepData"),
        ({}, loader(shape=(61, 89)), r"needs x of \(batch, 1, bins, frames\)"),
    ],
)
def test_what_a_loader_cannot_give_is_named(options, batches, message):
    with pytest.raises(SleepnetsError, match=message):
        trainer().fit(LightSleepNet(width=0.05, **options), batches)


def test_predict_gives_each_night_with_its_names_and_onsets():
    model, data = quick_model(), Tones(batch_size=8)
    run = trainer(max_epochs=4)
    run.fit(model, data)
    nights = run.predict(model, datamodule=data)
    assert [night["subject"] for night in nights] == [f"p{n}" for n in range(5)]
    assert sorted(night["split"] for night in nights) == ["test", *["train"] * 3, "validation"]
    for count, night in enumerate(nights, 20):
        assert night["onsets_s"].tolist() == list(range(0, 30 * count, 30))
        assert torch.equal(night["probabilities"].argmax(1), night["expert"])


def test_a_users_rate_and_schedule_are_applied_step_by_step():
    class Bare(LightSleepNet):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.5)

    class Scheduled(LightSleepNet):
        def configure_optimizers(self):
            optimizer = super().configure_optimizers()
            scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
            return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    for cls, expected in ((Bare, [0.5] * 6), (Scheduled, 1e-3 * 0.5 ** np.arange(6))):
        trainer(callbacks=[rates := Rates()]).fit(cls(width=0.05), loader())
        assert rates.seen == pytest.approx(expected)


def test_a_rate_that_a_callback_sets_stays():
    class Lower(Callback):
        def on_train_epoch_start(self, trainer, model):
            if trainer.current_epoch == 1:
                trainer.optimizers[0].param_groups[0]["lr"] = 7e-5

    trainer(callbacks=[Lower(), rates := Rates()]).fit(LightSleepNet(width=0.05), loader())
    assert rates.seen == pytest.approx([1e-3] * 3 + [7e-5] * 3)


def test_nightnet_warms_up_and_falls_along_a_cosine():
    model, rates = models.NightNet(width=0.05, length=2), Rates()
    trainer(callbacks=[rates]).fit(model, Tones(batch_size=2))
    done = (np.arange(len(rates.seen)) + 0.5) / len(rates.seen)
    expected = 5e-3 * np.minimum(done / 0.05, 1) * (1 + np.cos(np.pi * done)) / 2
    assert len(expected) > 20
    assert rates.seen == pytest.approx(expected)


def test_the_users_random_state_decides_and_is_given_back(tmp_path, monkeypatch):
    def trained(seed):
        torch.manual_seed(0)
        model = quick_model()
        torch.manual_seed(seed)
        trainer(max_epochs=1).fit(model, Tones(batch_size=8))
        return model.net[3].weight, torch.initial_seed()

    (first, seed), (same, _), (other, _) = trained(1), trained(1), trained(2)
    assert seed == 1
    assert torch.equal(first, same)
    assert not torch.equal(first, other)

    model = quick_model()
    monkeypatch.setenv("PL_GLOBAL_SEED", "77")
    before = torch.get_rng_state(), random.getstate()
    sleepnets.fit(model, Tones(batch_size=8), tmp_path, **quick(1))
    assert torch.equal(torch.get_rng_state(), before[0])
    assert random.getstate() == before[1]
    assert run_seed() == 77


def test_lightnings_callbacks_and_tensorboard_work(tmp_path):
    best = ModelCheckpoint(tmp_path / "best", monitor="val_kappa", mode="max")
    callbacks = [best, EarlyStopping("val_loss", 10, 2), LearningRateMonitor(), LRPHeatmaps()]
    logger = TensorBoardLogger(tmp_path)
    options = {"enable_checkpointing": True, "default_root_dir": tmp_path, "log_every_n_steps": 1}
    run = trainer(max_epochs=9, callbacks=callbacks, logger=logger, **options)
    run.fit(model := quick_model(), Tones(batch_size=8))
    assert len(model.history) == 3
    assert best.best_model_score == pytest.approx(max(e["val_kappa"] for e in model.history))
    assert Custom.load_from_checkpoint(best.best_model_path).learning_rate == 0.02
    events = EventAccumulator(logger.log_dir).Reload()
    assert {"val_kappa", "train_loss", "lr-Adam"} <= set(events.Tags()["scalars"])
    assert "python/" not in (tmp_path / logger.log_dir / "hparams.yaml").read_text()


def test_lr_find_sets_the_rate_that_training_then_uses(tmp_path):
    model, data, rates = quick_model(), Tones(batch_size=4), Rates()
    run = trainer(default_root_dir=tmp_path, callbacks=[rates])
    found = Tuner(run).lr_find(model, datamodule=data, min_lr=1e-5, num_training=25)
    assert len(set(found.results["lr"])) > 10
    assert model.learning_rate == found.suggestion() != 0.02
    assert model.history == []
    rates.seen.clear()
    run.fit(model, data)
    assert set(rates.seen) == {found.suggestion()}
    assert [entry["pass"] for entry in model.history] == [1, 2]


def test_accumulated_gradients_equal_those_of_a_larger_batch():
    def trained(size, steps):
        torch.manual_seed(0)
        model = Custom(network=Dense)
        batches = loader(shape=(1, 3000), batch_size=size)
        trainer(accumulate_grad_batches=steps).fit(model, batches)
        return model.net.head.weight

    torch.testing.assert_close(trained(4, 3), trained(12, 1))


@pytest.mark.filterwarnings("ignore:LightningCLI's args parameter", "ignore:.*will be overridden")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["LightSleepNet", "DeepSleepNet", "NightNet"])
def test_a_bare_lightning_cli_runs_our_classes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["fit", f"--model={name}", "--model.width=0.05", "--data=tones.Tones"]
    words += ["--trainer.fast_dev_run=true", "--optimizer=SGD", "--optimizer.lr=0.25"]
    modes = {"subclass_mode_model": True, "subclass_mode_data": True}
    cli = LightningCLI(models.Stager, SleepData, args=words, seed_everything_default=False, **modes)
    assert cli.model.history[0]["learning_rate"] == 0.25


class Dense(nn.Module):
    """The head comes first, and a layer that is never used comes last."""

    def __init__(self, end=None):
        super().__init__()
        self.head = nn.Linear(4, 5)
        self.body = nn.Sequential(nn.Conv1d(1, 4, 50, 50), nn.ReLU(), nn.AdaptiveAvgPool1d(1))
        self.spare = nn.Linear(4, 2)
        self.end = end

    def forward(self, x):
        logits = self.head(self.body(x).flatten(1))
        return getattr(logits, self.end)(*[1] * (self.end != "sigmoid")) if self.end else logits


class Wrapped(nn.Module):
    def __init__(self):
        super().__init__()
        self.all = Dense()

    def forward(self, x):
        return self.all(x)


@pytest.mark.parametrize(("network", "head"), [(Dense, "head"), (Wrapped, "all.head")])
def test_freezing_leaves_the_layer_that_makes_the_logits(network, head, caplog):
    model = Custom(network=network)
    before = {name: tensor.clone() for name, tensor in model.net.state_dict().items()}
    with caplog.at_level(logging.INFO, "sleepnets"):
        model.freeze_features()
    trainer().fit(model, loader(shape=(1, 3000)))
    changed = {k for k, v in model.net.state_dict().items() if not torch.equal(v, before[k])}
    assert changed == {f"{head}.weight", f"{head}.bias"}
    assert f"Training only {head}: 25 of" in caplog.text


def test_a_network_that_gives_probabilities_is_refused():
    for end in ("softmax", "sigmoid"):
        with pytest.raises(SleepnetsError, match="gives probabilities"):
            Custom(network=Dense, network_args={"end": end})
    assert Custom(network=Dense, network_args={"end": "log_softmax"}).net.training


class Stretch(nn.Module):
    """Gives (batch, 5, epochs), as Braindecode's sequence networks do."""

    def __init__(self):
        super().__init__()
        self.norm, self.head = nn.BatchNorm1d(61), nn.Conv1d(61, 5, 3, padding=1)

    def forward(self, x):
        assert x.shape[1] == 4
        return self.head(self.norm(x.mean((2, 4)).transpose(1, 2)))


def test_custom_trains_a_sequence_network_that_then_scores_any_length(tmp_path):
    model = Custom(network=Stretch, length=4, pipeline=Pipeline(context=1), learning_rate=0.03)
    assert sleepnets.fit(model, Tones(batch_size=4), tmp_path / "run", **quick(6))["kappa"] > 0.9
    unseen = Tones(people=2, epochs=7, prefix="q")
    assert sleepnets.test(tmp_path / "run", unseen, tmp_path / "test", **quick())["kappa"] > 0.8

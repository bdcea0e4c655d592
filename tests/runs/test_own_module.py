"""A plain LightningModule in ``fit``, ``test``, ``crossval`` and ``sweep``."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning import LightningModule, Trainer
from own_parts import Habits, Plain
from tones import Spectral, Tones, quick
from torch import nn

import sleepnets
from sleepnets import SleepnetsError, models

QUICK = ["--wandb.mode=disabled", "--heatmaps=false", "--trainer.max_epochs=2"]
DATA = ["--data=tones.Tones", "--data.batch_size=8", "--data.pipeline.context=1"]


def read(folder):
    return json.loads((folder / "results.json").read_text())


def tones(**options):
    return Tones(**{"batch_size": 8, "pipeline": {"context": 1}, **options})


def test_it_gets_folds_reports_and_heatmaps_and_its_weights_work_everywhere(run_cli, tmp_path):
    model = ["--model=own_parts.Plain", "--model.hidden=12"]
    words = ["crossval", *model, *DATA, *QUICK, "--heatmaps=true", "--folds=2"]
    outcome = run_cli(*words, "--trainer.max_epochs=4", "--out", tmp_path / "cv")
    assert outcome.code == 0, outcome.err
    pooled, fold = read(tmp_path / "cv"), tmp_path / "cv/fold-0"
    assert (pooled["model"], pooled["epochs"]) == ("own_parts.Plain", sum(range(20, 25)))
    assert pooled["kappa"] > 0.9
    each = [own["best_validation"]["loss"] for own in pooled["folds"]]
    assert pooled["best_validation"]["loss"] == pytest.approx(np.mean(each))
    assert {"lrp.png", "lrp-test.png"} <= {path.name for path in (fold / "figures").iterdir()}
    assert "own_parts.Plain on Tones" in (tmp_path / "cv/report.html").read_text()

    tested = sleepnets.test(
        fold, Tones(subjects=read(fold)["subjects"]["test"]), tmp_path / "t", **quick()
    )
    assert tested["confusion"] == read(fold)["confusion"]
    tuning = ["fit", "--weights", fold, "--freeze", *DATA[:2], "--data.prefix=q", *QUICK]
    assert run_cli(*tuning, "--out", tmp_path / "tuned").code == 0
    before, after = (sleepnets.load_weights(each).tensors for each in (fold, tmp_path / "tuned"))
    assert {k for k in before if (before[k] != after[k]).any()} == {"net.6.weight", "net.6.bias"}
    (night,) = sleepnets.simulate(1, tmp_path / "nights", hours=0.25)
    assert sleepnets.score(night, weights=fold).probabilities.shape == (30, 5)


@pytest.mark.filterwarnings("ignore:You passed in a `val_dataloader`")
def test_each_fold_starts_from_new_weights_whatever_the_given_module_has_learnt(
    tmp_path, quiet, no_pages
):
    def run(name, module):
        return sleepnets.crossval(module, tones(), tmp_path / name, folds=2, **quick(1))

    trained = Plain(hidden=8)
    off = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
    Trainer(max_epochs=2, limit_val_batches=0, **off).fit(trained, tones())
    before = trained.net[-1].weight.clone()
    assert run("trained", trained) == run("new", Plain(hidden=8))
    assert torch.equal(trained.net[-1].weight, before)

    forgetful = Forgetful(hidden=8)
    Trainer(max_epochs=1, limit_val_batches=0, **off).fit(forgetful, tones())
    with pytest.raises(SleepnetsError, match="may have seen its test subjects"):
        run("forgetful", forgetful)


class Forgetful(Plain):
    def __init__(self, hidden=16):
        super().__init__(hidden)
        del self.hidden


def test_a_module_that_forgets_an_argument_trains_and_is_never_rebuilt_wrongly(tmp_path, no_pages):
    results = sleepnets.fit(Forgetful(hidden=8), tones(), tmp_path, **quick(1))
    assert results["note_codes"] == ["undescribed"]
    assert "save_hyperparameters" in results["notes"][0]
    assert sleepnets.fit(Forgetful(hidden=8), tones(), tmp_path, **quick(1)) == results
    with pytest.raises(SleepnetsError, match="model has changed"):
        sleepnets.fit(Forgetful(hidden=9), tones(), tmp_path, **quick(1))
    weights = sleepnets.load_weights(tmp_path)
    with pytest.raises(SleepnetsError, match="do not say how to make it"):
        weights.network()
    weights.load_into(Forgetful(hidden=8))


class Sequences(Plain):
    def forward(self, x):
        return self.net(x.flatten(0, 1)).unflatten(0, x.shape[:2])

    def training_step(self, batch):
        x, y = batch
        assert y.shape[1] == 4
        return nn.functional.cross_entropy(self(x).transpose(1, 2), y)


def test_a_module_on_sequences_is_tested_and_fine_tuned_at_its_length(tmp_path, no_pages):
    results = sleepnets.fit(
        Sequences(), tones(length=4, batch_size=2), tmp_path / "run", **quick(3)
    )
    assert results["kappa"] > 0.9
    assert (
        sleepnets.test(tmp_path / "run", Tones(epochs=7), tmp_path / "t", **quick())["kappa"] > 0.9
    )
    tuned = sleepnets.fit(
        Sequences(), Tones(), tmp_path / "f", weights=tmp_path / "run", **quick(1)
    )
    assert tuned["kappa"] > 0.9


@pytest.mark.parametrize(
    "model",
    [
        Habits(),
        type(
            "Own",
            (models.MSCNN,),
            {"configure_optimizers": lambda self: torch.optim.Adam(self.parameters())},
        )(width=0.05),
    ],
    ids=["plain", "subclass"],
)
def test_a_chosen_optimiser_and_scheduler_replace_the_modules_own(tmp_path, no_pages, model):
    optimizer = {"class_path": "torch.optim.SGD", "init_args": {"lr": 0.04}}
    scheduler = {
        "class_path": "torch.optim.lr_scheduler.ExponentialLR",
        "init_args": {"gamma": 0.5},
    }
    chosen = {"optimizer": optimizer, "lr_scheduler": scheduler}
    history = sleepnets.fit(model, Tones(epochs=5), tmp_path, **chosen, **quick())["history"]
    assert [entry["learning_rate"] for entry in history] == [0.04, 0.02]


def test_a_sweep_compares_a_plain_module_with_losses_and_transforms(run_cli, tmp_path, no_pages):
    (tmp_path / "x.yaml").write_text(
        """
format: 2
costs: true
options: {data: tones.Tones, data.epochs: 6, folds: holdout}
datasets: {tones: {}}
variants:
  plain: {model: own_parts.Plain, model.hidden: 4}
  focal:
    model: LightSleepNet
    model.width: 0.05
    model.loss: FocalLoss
    model.loss.gamma: 1
    model.transforms+: TimeShift
    model.transforms.max_s: 1
"""
    )
    sweep = ["sweep", tmp_path / "x.yaml", *QUICK, "--out", tmp_path]
    assert run_cli(*sweep, "--dry-run").code == 0
    assert run_cli(*sweep, "--variant=plain").code == 0
    more = [
        "--model.transforms+=Gain",
        "--model.transforms.max_db=1",
        "--model.transforms+=own_parts.Flip",
    ]
    outcome = run_cli(*sweep, "--variant=focal", *more)
    assert outcome.code == 0, outcome.err
    assert "own_parts.Plain" in (tmp_path / "table.csv").read_text()
    used = read(tmp_path / "tones/focal")["recipe"]["init_args"]
    assert used["loss"]["init_args"]["gamma"] == 1
    shift, gain, flip = used["transforms"]
    assert (shift["init_args"]["max_s"], gain["init_args"]["max_db"]) == (1, 1)
    assert flip["class_path"] == "own_parts.Flip"


class NoForward(LightningModule):
    pass


class OnSignal(Plain):
    def __init__(self):
        super().__init__()
        self.net = nn.Conv1d(1, 5, 3000)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (NoForward(), r"needs a forward\(\)"),
        (
            OnSignal(),
            r"(?s)must map \(2, 1, 61, 29\) to \(2, 5\).*data.pipeline.representation raw",
        ),
        (Spectral(), r"use sleepnets.models.Custom\(network="),
        (Plain, "must be a lightning.LightningModule object"),
    ],
)
def test_what_cannot_be_trained_is_named_before_a_folder_is_made(tmp_path, model, message):
    with pytest.raises(SleepnetsError, match=message):
        sleepnets.fit(model, tones(), tmp_path / "run", **quick())
    assert not (tmp_path / "run").exists()


def test_a_weight_file_can_make_nothing_but_modules(tmp_path, no_pages):
    sleepnets.fit(Plain(), tones(), tmp_path, **quick(1))
    weights = sleepnets.load_weights(tmp_path)
    other = {"class_path": "pathlib.Path", "init_args": {}}
    recipe = {**weights.recipe, "init_args": {"hidden": [other]}}
    with pytest.raises(SleepnetsError, match=r"pathlib.Path is not a torch.nn.Module"):
        replace(weights, recipe=recipe).network()

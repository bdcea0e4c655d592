"""A run's config holds every argument of every object, and no option is silently ignored."""

import json
import math
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

import pytest
import torch
import yaml
from lightning import Callback
from lightning.pytorch import callbacks as theirs
from lightning.pytorch.cli import OptimizerCallable
from lightning.pytorch.loggers import CSVLogger
from own_parts import Flip, Habits, Plain, Smoothed, WithCriterion
from tones import Tones, ToneSource, quick, quick_model
from torch import nn

import sleepnets
from sleepnets import SleepnetsError, models
from sleepnets.balance import FocalLoss
from sleepnets.objects.building import build
from sleepnets.objects.describing import describe
from sleepnets.objects.recovery import recover
from sleepnets.runs.command_line import parse_run
from sleepnets.transforms import FrequencyMask, GaussianNoise

pytestmark = pytest.mark.usefixtures("no_pages")
QUICK = ["--wandb.mode=disabled", "--heatmaps=false", "--trainer.max_epochs=1"]
QUICK += ["--trainer.enable_progress_bar=false", "--trainer.precision=32"]
DATA = ["--data=tones.Tones", "--data.epochs=6"]


def read(folder, name="results.json"):
    return (json.loads if name.endswith("json") else yaml.safe_load)((folder / name).read_text())


def test_python_and_the_command_line_write_the_same_config_which_repeats_the_run(run_cli, tmp_path):
    import torchvision.transforms.v2  # noqa: F401 (it has a GaussianNoise too)

    model = models.LightSleepNet(
        width=0.05,
        pipeline={"context": 1},
        loss=FocalLoss(1),
        transforms=[GaussianNoise(snr_db=5), Flip(0.25)],
        input_transforms=[FrequencyMask()],
    )
    callbacks = [theirs.EarlyStopping("val_loss", 0.01, patience=9), theirs.ModelCheckpoint()]
    results = sleepnets.fit(
        model, Tones(epochs=6), tmp_path / "python", **quick(1, callbacks=callbacks)
    )
    words = [
        *("--model=LightSleepNet", "--model.width=0.05", "--model.pipeline.context=1"),
        *(
            "--model.loss=FocalLoss",
            "--model.loss.gamma=1",
            "--model.input_transforms+=FrequencyMask",
        ),
        *("--model.transforms+=GaussianNoise", "--model.transforms.snr_db=5"),
        *("--model.transforms+=own_parts.Flip", "--model.transforms.probability=0.25"),
        *("--trainer.callbacks+=EarlyStopping", "--trainer.callbacks.monitor=val_loss"),
        *("--trainer.callbacks.min_delta=0.01", "--trainer.callbacks.patience=9"),
        "--trainer.callbacks+=ModelCheckpoint",
    ]
    outcome = run_cli("fit", *words, *DATA, *QUICK, "--out", tmp_path / "words")
    assert outcome.code == 0, outcome.err
    assert read(tmp_path / "words", "config.yaml") == read(tmp_path / "python", "config.yaml")
    assert (
        run_cli("fit", "--config", tmp_path / "python/config.yaml", "--out", tmp_path / "file").code
        == 0
    )
    assert read(tmp_path / "words") == read(tmp_path / "file") == results
    assert "undescribed" not in results["note_codes"]


def test_a_changed_argument_of_a_nested_object_is_named(run_cli, tmp_path):
    words = ["fit", "--model=own_parts.WithCriterion", "--model.width=0.05", *DATA, *QUICK]
    words += ["--model.criterion=FocalLoss", "--out", tmp_path / "words"]
    assert run_cli(*words, "--model.criterion.gamma=1").code == 0
    refused = run_cli(*words, "--model.criterion.gamma=5")
    assert "model.criterion.gamma was 1.0 and is now 5.0" in refused.err

    def fit(smoothing, patience):
        options = quick(1, callbacks=[theirs.EarlyStopping("val_loss", patience=patience)])
        model = WithCriterion(Smoothed(smoothing), width=0.05)
        return sleepnets.fit(model, Tones(epochs=6), tmp_path / "python", **options)

    fit(0.1, 9)
    changes = (
        r"smoothing was 0.1 and is now 0.2; trainer.callbacks\[0\].patience was 9 and is now 2"
    )
    with pytest.raises(SleepnetsError, match=changes):
        fit(0.2, 2)


@pytest.mark.parametrize(
    ("cls", "arguments"),
    [
        (
            theirs.EarlyStopping,
            {"monitor": "val_loss", "min_delta": 0.1, "check_on_train_epoch_end": True},
        ),
        (theirs.ModelCheckpoint, {"monitor": "val_kappa", "mode": "max", "every_n_train_steps": 7}),
        (theirs.ModelCheckpoint, {"train_time_interval": timedelta(minutes=5)}),
        (theirs.StochasticWeightAveraging, {"swa_lrs": 0.01, "swa_epoch_start": 3}),
        (theirs.EMAWeightAveraging, {"decay": 0.9, "update_starting_at_epoch": 2}),
        (theirs.LearningRateMonitor, {"logging_interval": "step"}),
        (theirs.GradientAccumulationScheduler, {"scheduling": {0: 2, 4: 1}}),
        (CSVLogger, {"save_dir": "logs", "name": "mine"}),
        (nn.CrossEntropyLoss, {"weight": torch.tensor([1, 2, 1, 1, 0.5]), "label_smoothing": 0.1}),
        (nn.Conv1d, {"in_channels": 1, "out_channels": 2, "kernel_size": 3, "bias": False}),
        (Habits, {"hidden": 3, "steps": (1, 2)}),
    ],
)
def test_an_objects_description_is_what_the_parser_makes_of_its_arguments(cls, arguments):
    description = describe(cls(**arguments))
    assert description.gaps == {}
    stored = yaml.safe_load(yaml.safe_dump(description.value))
    assert describe(recover(build(stored)).arguments).value.items() >= stored["init_args"].items()
    for name, value in arguments.items():
        assert name == "kernel_size" or stored["init_args"][name] == describe(value).value


class OddDefaults(Plain):
    def __init__(
        self,
        optimizer: OptimizerCallable = torch.optim.Adam,
        activation=nn.ReLU(),  # noqa: B008
        limit=math.inf,
    ):
        super().__init__()
        self.optimizer, self.limit = optimizer, limit
        self.net[4] = activation

    def configure_optimizers(self):
        return self.optimizer(self.parameters())


def test_lightnings_kinds_of_argument_repeat_from_python_and_the_command_line(run_cli, tmp_path):
    model = OddDefaults(optimizer=partial(torch.optim.SGD, lr=0.3))
    history = sleepnets.fit(model, Tones(epochs=6), tmp_path / "python", **quick(1))["history"]
    assert history[0]["learning_rate"] == 0.3
    words = [f"--model={__name__}.OddDefaults", "--model.optimizer=SGD", "--model.optimizer.lr=0.3"]
    assert run_cli("fit", *words, *DATA, *QUICK, "--out", tmp_path / "words").code == 0
    for name in ("python", "words"):
        config, again = tmp_path / name / "config.yaml", tmp_path / f"{name}-again"
        assert "already finished" in run_cli("fit", "--config", config, "--out", config.parent).err
        assert run_cli("fit", "--config", config, "--out", again).code == 0
        assert read(again)["history"] == history
        assert sleepnets.load_weights(again).network().limit == math.inf


class Scaled(nn.Module):
    """It keeps another value than it was given, under the same name."""

    def __init__(self, factor=1.0):
        super().__init__()
        self.factor = factor + 1

    def forward(self, x, y):
        return x * self.factor, y


def test_an_object_that_cannot_be_described_is_named_and_still_told_apart(run_cli, tmp_path):
    class Local(Callback):
        pass

    def fit(factor):
        model = quick_model(transforms=[Scaled(factor)])
        return sleepnets.fit(
            model, Tones(epochs=6), tmp_path / "run", **quick(1, callbacks=[Local()])
        )

    results = fit(2)
    first, second = [note for note in results["notes"] if "cannot describe" in note]
    assert "model.transforms[0]" in first
    assert "trainer.callbacks[0]" in second
    assert fit(2) == results
    with pytest.raises(SleepnetsError, match=r"model.transforms\[0\] has changed"):
        fit(3)
    refused = run_cli("fit", "--config", tmp_path / "run/config.yaml", "--out", tmp_path / "again")
    assert (
        "cannot repeat its run, since it lacks the arguments of model.transforms[0]" in refused.err
    )


@pytest.mark.parametrize("name", sorted(set(models.__all__) - {"Stager"}))
def test_a_dict_changes_single_settings_of_a_pipeline_as_the_command_line_does(name):
    own = {"network": "tones.Blind"} if name == "Custom" else {"width": 0.02}
    words = [f"--model={name}", *(f"--model.{key}={value}" for key, value in own.items())]
    parsed = parse_run("fit", [*words, "--model.pipeline.clip=7", *DATA, "--out=x"]).keywords[
        "model"
    ]
    model = getattr(models, name)(pipeline={"clip": 7}, **own)
    assert model.pipeline == parsed.pipeline == replace(type(model)(**own).pipeline, clip=7)
    assert describe(model).value == describe(parsed).value
    with pytest.raises(SleepnetsError, match="no setting 'clipping'"):
        type(model)(pipeline={"clipping": 7}, **own)


def test_results_name_a_users_class_and_fine_tuning_states_another_recipe(run_cli, tmp_path):
    model = WithCriterion(FocalLoss(3), width=0.05)
    results = sleepnets.fit(model, Tones(epochs=6), tmp_path / "run", **quick(1))
    assert results["recipe"]["class_path"] == "own_parts.WithCriterion"
    assert "FocalLoss(gamma=3" in (tmp_path / "run/model_card.md").read_text().replace("\\", "")

    tuning = ["fit", "--weights", tmp_path / "run", *DATA, *QUICK]
    said = run_cli(*tuning, "--out", tmp_path / "plain").out
    assert "model was own_parts.WithCriterion and is now sleepnets.models.LightSleepNet" in said
    same = [
        "--model=own_parts.WithCriterion",
        "--model.criterion=FocalLoss",
        "--model.criterion.gamma=3",
    ]
    assert (
        "own_parts.WithCriterion (LightSleepNet)"
        in run_cli(*tuning, *same, "--out", tmp_path / "same").out
    )
    assert "recipe-changed" not in read(tmp_path / "same")["note_codes"]


def test_a_length_that_the_model_would_ignore_is_refused(tmp_path):
    with pytest.raises(SleepnetsError, match=r"data.length 4 is for a LightningModule of your own"):
        sleepnets.fit(quick_model(), Tones(length=4), tmp_path, **quick())


def test_a_holdout_takes_its_share_of_the_subjects(tmp_path):
    data = Tones(people=10, epochs=5, test_share=0.4)
    results = sleepnets.crossval(quick_model(), data, tmp_path, folds="holdout", **quick(1))
    assert len(results["subjects"]["test"]) == 4


@dataclass(frozen=True)
class DriftingSource(ToneSource):
    def read(self):
        night = super().read()
        night.signal[:6000] = 500 * torch.arange(6000).mul(2 * torch.pi * 0.02 / 100).sin().numpy()
        return night


class Drifting(Tones):
    def sources(self):
        return [DriftingSource(**vars(source)) for source in super().sources()]


def test_test_can_keep_every_labelled_epoch_as_its_note_advises(run_cli, tmp_path):
    sleepnets.fit(quick_model(), Tones(), tmp_path / "run", **quick(1))
    words = ["test", "--weights", tmp_path / "run", f"--data={__name__}.Drifting", *QUICK]
    assert run_cli(*words, "--out", tmp_path / "screened").code == 0
    screened = read(tmp_path / "screened")
    advice = screened["notes"][screened["note_codes"].index("epochs-left-out")].split()[-4:-2]
    assert run_cli(*words, *advice, "--out", tmp_path / "all").code == 0
    assert screened["epochs"] < read(tmp_path / "all")["epochs"] == sum(range(20, 25))
    assert (
        run_cli("test", "--config", tmp_path / "all/config.yaml", "--out", tmp_path / "again").code
        == 0
    )
    assert read(tmp_path / "again") == read(tmp_path / "all")
    assert "screen" in run_cli(*words, *advice, "--out", tmp_path / "screened").err


def test_weight_averaging_and_a_null_option_work_from_the_command_line(run_cli, tmp_path):
    words = [
        "--model=LightSleepNet",
        "--model.width=0.05",
        "--data.batch_size=8",
        "--trainer.max_epochs=3",
    ]
    words += ["--trainer.callbacks+=StochasticWeightAveraging", "--trainer.callbacks.swa_lrs=0.01"]
    words += ["--trainer.check_val_every_n_epoch=null", "--trainer.val_check_interval=5"]
    outcome = run_cli("fit", *DATA, *QUICK, *words, "--out", tmp_path)
    assert outcome.code == 0, outcome.err
    assert "final-weights" in read(tmp_path)["note_codes"]
    assert ["val_loss" in entry for entry in read(tmp_path)["history"]] == [
        False,
        True,
        False,
        True,
    ]

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from wandb_logs import logged, offline_records

import sleepnets
import sleepnets.data
from sleepnets import models
from sleepnets.models import DeepSleepNet
from sleepnets.runs.command_line import parse_run

QUICK = ["--wandb.mode=disabled", "--heatmaps=false", "--trainer.max_epochs=1"]
TINY = ["--model=LightSleepNet", "--model.width=0.05", "--data=tones.Tones", "--data.epochs=6"]


def results_of(folder):
    return json.loads((folder / "results.json").read_text())


def test_crossval_leaves_heatmaps_and_offline_runs_with_everything_in_them(run_cli, tmp_path):
    outcome = run_cli("crossval", *TINY, "--folds=2", "--trainer.max_epochs=2", "--out", tmp_path)
    assert outcome.code == 0, outcome.err
    assert f"Kappa {results_of(tmp_path)['kappa']:.3f}" in outcome.out
    fold = tmp_path / "fold-0"
    results = results_of(fold)
    assert {"lrp.png", "confusion.png"} <= {path.name for path in (fold / "figures").iterdir()}
    assert "val_kappa" in (fold / "logs/version_0/metrics.csv").read_text()

    folder, records = offline_records(fold)
    (run,) = (record.run for record in records if record.HasField("run"))
    config = {item.key: json.loads(item.value_json) for item in run.config.update}
    assert config["model"]["init_args"]["width"] == 0.05
    history = logged(records)
    for curve in ("val_kappa", "train_loss"):
        assert history[curve] == pytest.approx([entry[curve] for entry in results["history"]])
    assert history["kappa"] == [results["kappa"]]
    for picture in (history["lrp.filenames"][-1][0], history["confusion.path"][0]):
        assert (folder / "files" / picture).read_bytes().startswith(b"\x89PNG")
    table = (folder / "files/confusion.csv").read_text().splitlines()[1:]
    assert [list(map(int, row.split(",")[1:])) for row in table] == results["confusion"]
    assert sleepnets.load_weights(folder / "files").architecture == "LightSleepNet"

    others = [offline_records(path)[1] for path in (tmp_path / "fold-1", tmp_path)]
    runs = [record.run for records in others for record in records if record.HasField("run")]
    assert [(r.run_group, r.job_type) for r in runs] == [
        (run.run_group, "fold"),
        (run.run_group, "summary"),
    ]
    assert logged(others[1])["kappa"] == [results_of(tmp_path)["kappa"]]


def test_online_without_a_key_fails_at_once(run_cli, tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB_API_KEY", raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    monkeypatch.setattr("wandb.init", lambda **_: pytest.fail("the client must not start"))
    outcome = run_cli("fit", *TINY, "--wandb.mode=online", "--out", tmp_path / "run")
    assert outcome.code == 1
    assert "wandb login" in outcome.err


def test_a_runs_config_repeats_it_and_its_weights_bring_their_model(run_cli, tmp_path, no_pages):
    first = tmp_path / "first"
    options = ["--model.noise.snr_db=2", "--model.pipeline.context=1", "--seed_everything=3"]
    options += ["--model.loss_weights=[1,4,1,1,1]", "--trainer.gradient_clip_val=1"]
    assert run_cli("fit", *TINY, *QUICK, *options, "--out", first).code == 0
    assert run_cli("fit", "--config", first / "config.yaml", "--out", tmp_path / "again").code == 0
    assert results_of(tmp_path / "again") == results_of(first)
    assert (
        "already finished" in run_cli("fit", "--config", first / "config.yaml", "--out", first).err
    )

    tuned = run_cli(
        "fit", "--weights", first, "--freeze", *TINY[2:], *QUICK, "--out", tmp_path / "t"
    )
    assert tuned.code == 0, tuned.err
    assert sleepnets.load_weights(tmp_path / "t").pipeline.context == 1
    tested = run_cli("test", "--weights", first, *TINY[2:], *QUICK, "--out", tmp_path / "test")
    assert "were in the training set" in tested.out


def test_options_change_only_what_they_name_of_a_recipe():
    words = ["--model=DeepSleepNet", "--model.width=0.05", "--model.pipeline.rate_hz=128"]
    model = parse_run("fit", [*words, "--data=Simulated", "--out=unused"]).keywords["model"]
    recipe = DeepSleepNet(width=0.05)
    assert model.pipeline == replace(recipe.pipeline, rate_hz=128)
    assert (model.learning_rate, model.sampling, model.patience) == (1e-4, "oversample", None)


def test_results_on_simulated_files_say_that_they_are_simulated(run_cli, tmp_path, no_pages):
    sleepnets.simulate(3, tmp_path / "nights", hours=0.25)
    data = ["--data=Folder", "--data.root", tmp_path / "nights"]
    outcome = run_cli("fit", *TINY[:2], *data, *QUICK, "--out", tmp_path / "run")
    assert "on simulated EEG" in outcome.out
    assert sleepnets.load_weights(tmp_path / "run").trained_on.simulated


def test_the_manuals_own_network_trains(run_cli, tmp_path, monkeypatch, no_pages):
    docs = Path(__file__).parents[2] / "docs"
    blocks = re.findall(r"```python[^\n]*\n(.*?)```", (docs / "tutorial.md").read_text(), re.DOTALL)
    (code,) = (block for block in blocks if "class Tiny" in block)
    section = (docs / "models.md").read_text().partition("## Your own network")[2]
    config = re.findall(r"```yaml\n(.*?)```", section, re.DOTALL)[0]
    assert len((code + config).splitlines()) < 20
    (tmp_path / "mynets.py").write_text(code)
    (tmp_path / "tiny.yaml").write_text(config)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)  # The manual's code may write files.
    words = ["--config", tmp_path / "tiny.yaml", *TINY[2:], *QUICK, "--out", tmp_path / "run"]
    outcome = run_cli("crossval", *words, "--folds=holdout")
    assert outcome.code == 0, outcome.err
    expected = yaml.safe_load(config)["model"]["init_args"]["network"]
    assert sleepnets.load_weights(tmp_path / "run/fold-0").architecture == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--model=LightNet", "--data=Simulated"], "--model must be one of .*LightSleepNet"),
        (["--model=MSCNN"], "--data must be one of .*Folder"),
        (["--model=MSCNN", "--data=Folder"], "required.*root"),
        ([*TINY, "--model.depth=2"], "--model LightSleepNet: .*depth"),
        ([*TINY, "--model.noise.copies=3"], "error: noise needs snr_db"),
        ([*TINY, "--model.pipeline.context=2"], "error: pipeline.context must be an odd"),
        ([*TINY, "--data.test_subjects=[nobody]"], "names nobody, but the subjects are p0"),
        ([*TINY, "--trainer.accelerator=quantum"], "trainer's options do not work here"),
        ([*TINY, "--freeze"], "--freeze needs --weights"),
        ([*TINY, "--weights=missing"], "missing does not exist"),
        ([*TINY, "--config=missing.yaml"], "missing.yaml"),
        ([*TINY, "--format=99"], "format 99. Upgrade"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_no_folder(run_cli, tmp_path, words, message):
    outcome = run_cli("fit", *words, "--out", tmp_path / "run")
    assert outcome.code == 1
    assert re.search(message, outcome.err), outcome.err
    assert len(outcome.err.splitlines()) < 6
    assert not (tmp_path / "run").exists()


def test_the_short_help_needs_no_torch_and_names_every_model_and_dataset():
    script = (
        "import sys; from sleepnets.cli import main; main(['crossval', '--help']); "
        "sys.exit('torch' in sys.modules)"
    )
    words = set(
        re.findall(r"\w+", subprocess.check_output([sys.executable, "-c", script], text=True))
    )
    for package, base in ((models, models.Stager), (sleepnets.data, sleepnets.data.SleepData)):
        classes = (getattr(package, name) for name in package.__all__)
        offered = {c.__name__ for c in classes if isinstance(c, type) and issubclass(c, base)}
        assert offered - words == {base.__name__}


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        (
            "--model.loss=FocalLos",
            "--model.loss: there is no class FocalLos. Did you mean FocalLoss?",
        ),
        ("--model.transforms+=TimeShif", "Did you mean TimeShift?"),
        (
            "--optimizer=Mine",
            "--optimizer: there is no class Mine. Give your own by its import path",
        ),
    ],
)
def test_a_mistyped_class_is_blamed_on_its_own_option(run_cli, tmp_path, word, advice):
    outcome = run_cli("fit", "--model=LightSleepNet", "--data=Simulated", word, "--out", tmp_path)
    assert advice in outcome.err


def test_a_models_help_does_not_list_every_module_of_torch(run_cli):
    page = run_cli("fit", "--model.help", "LightSleepNet").out
    assert "--model.transforms+" in page
    assert "torch.nn.Bilinear" not in page

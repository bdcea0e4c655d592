"""A folder never passes off one run's result as another's."""

import csv
import shutil
import sys

import pytest
import yaml
from cluster_runs import read
from cohort_layouts import write_cohort
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from own_project import Project

pytestmark = pytest.mark.usefixtures("no_pages")
INTERRUPT = '--trainer.callbacks=["cluster_probes.Interrupt"]'


@pytest.fixture
def project(tmp_path, monkeypatch):
    return Project(tmp_path, monkeypatch)


@pytest.mark.parametrize("command", ["fit", "crossval"])
def test_an_edit_of_the_users_code_is_named_and_a_comment_is_none(project, run_cli, command):
    words = project.words(command)
    assert run_cli(*words).code == 0
    project.edit(project.network, "Reads spectrograms.", "A network.")
    project.edit(project.parts, "return torch.nn.ReLU()", "return (torch.nn.ReLU(  ))  # Plain.")
    assert "already finished" in run_cli(*words).err

    project.change_network()
    refused = run_cli(*words)
    assert refused.code == 1
    assert f"{project.parts.name} has changed" in refused.err

    assert run_cli(*words, "--accept_code_changes").code == 0
    assert read(project.folder / "run")["note_codes"].count("code-changed") == 1
    assert run_cli(*words).code == 0


def test_an_edit_of_a_loss_is_noticed(project, run_cli):
    (loss := project.folder / f"{project.name}_loss.py").write_text(project.parts.read_text())
    words = [*project.words("fit"), f"--model.loss={loss.stem}.Loss"]
    assert run_cli(*words).code == 0
    project.edit(loss, "0.0", "0.2")
    del sys.modules[loss.stem]
    assert f"{loss.name} has changed" in run_cli(*words).err


def test_folds_of_two_networks_are_not_pooled(project, run_cli):
    words, out = project.words("crossval"), project.folder / "run"
    assert run_cli(*words, "--fold=0").code == 0
    project.change_network()
    assert run_cli(*words).code == 1
    assert run_cli(*words, "--fold=1", "--overwrite").code == 0
    assert not (out / "results.json").exists()

    refused = run_cli(*words)
    assert "--fold 0 --overwrite" in refused.err
    assert run_cli(*words, "--fold=0", "--overwrite").code == 0
    assert run_cli(*project.words("crossval", "fresh")).code == 0
    assert read(out) == read(project.folder / "fresh")


def test_a_harmless_edit_resumes_on_request_and_is_recorded(project, run_cli, monkeypatch):
    words = [*project.words("crossval"), INTERRUPT]
    monkeypatch.setenv("INTERRUPT", "SIGUSR1 fold-1 after 0")
    assert run_cli(*words).code == 75
    monkeypatch.delenv("INTERRUPT")
    project.edit(project.parts, "import torch", "import torch\nUNUSED = 1")
    assert "--accept_code_changes" in run_cli(*words).err
    assert "Resuming" in run_cli(*words, "--accept_code_changes").err
    assert [note for note in read(project.folder / "run")["notes"] if project.parts.name in note]


def test_test_and_score_notice_an_edit_of_the_weights_network(project, run_cli):
    folder = project.folder
    assert run_cli(*project.words("fit")).code == 0
    data = ["--data=Folder", f"--data.root={project.nights}", "--wandb.mode=disabled"]
    test = ["test", *data, "--heatmaps=false", "--weights", folder / "run", "--out", folder / "t"]
    score = ["score", project.nights / "s0.edf", "--weights", folder / "run", "--no-report"]
    score += ["--out", folder / "scored"]
    assert [run_cli(*words).code for words in (test, score, test, score)] == [0] * 4
    project.change_network()
    for words in (test, score):
        assert f"{project.parts.name} has changed" in run_cli(*words).err
        assert f"trained, {project.parts.name} changed" in run_cli(*words, "--overwrite").out


def test_a_second_scorers_correction_is_noticed(run_cli, tmp_path):
    (root := tmp_path / "dod").mkdir()
    write_cohort("dod", root)
    words = ["test", "--weights=starter", "--data=DOD", f"--data.root={root}", "--heatmaps=false"]
    words += ["--wandb.mode=disabled", "--out", tmp_path / "test"]
    assert run_cli(*words).code == 0
    corrected = next(root.glob("scorers/*/scorer_5/*.json"))
    shutil.copy(corrected.parents[1] / "scorer_1" / corrected.name, corrected)
    refused = run_cli(*words)
    assert refused.code == 1
    assert f"the scorers of dod-{corrected.stem}" in refused.err


@pytest.fixture
def sweep(project, run_cli):
    options = {key: x for key, x in project.options.items() if not key.startswith("data")}
    experiment = {
        "format": 2,
        "options": {**options, "folds": 2},
        "datasets": {"own": {"data": "Folder", "data.root": str(project.nights)}},
        "variants": {"first": {}, "second": {}},
    }
    (file := project.folder / "same.yaml").write_text(yaml.safe_dump(experiment, sort_keys=False))
    return lambda *words: run_cli("sweep", file, "--out", project.folder / "sweep", *words)


def compared(project):
    with (project.folder / "sweep" / "table.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file) if row["variant"] == "second"]


def test_variants_on_different_labels_are_not_compared(project, sweep):
    assert sweep("--variant=first").code == 0
    project.change_label()
    assert sweep("--variant=second").code == 0
    assert {row["difference"] for row in compared(project)} == {""}
    assert "the labels of s0" in compared(project)[0]["notes"]

    (table := project.folder / "sweep" / "table.tex").write_text("my own layout")
    assert sweep("--variant=first", "--overwrite").code == 0
    assert {row["difference"] for row in compared(project)} == {"0.0"}
    assert table.with_name("table.edited.tex").read_text() == "my own layout"
    project.change_network()
    assert f"{project.parts.name} has changed" in sweep().err
    assert sweep("--variant=second", "--overwrite").code == 0
    assert f"another version of {project.parts.name}" in compared(project)[0]["notes"]


def test_a_sweep_keeps_no_explanation_of_other_options(project, sweep):
    file = project.folder / "same.yaml"
    file.write_text(file.read_text() + "explain: {per_stage: 1}\n")
    assert [sweep("--variant=first").code for _ in range(2)] == [0, 0]
    file.write_text(file.read_text().replace("per_stage: 1", "per_stage: 2"))
    assert "per_stage was 1 and is now 2" in sweep("--variant=first").err


def test_a_sweep_side_by_side_overwrites_after_a_change(project, sweep):
    assert sweep("--variant=first").code == 0
    assert sweep("--variant=first", "--jobs=2", "--overwrite", "--trainer.max_epochs=1").code == 0
    assert len(read(project.folder / "sweep" / "own" / "first")["folds"][1]["history"]) == 1


def test_one_fold_overwrites_after_a_change(project, run_cli):
    words = project.words("crossval")
    assert run_cli(*words).code == 0
    for fold in range(2):
        assert run_cli(*words, "--trainer.max_epochs=1", f"--fold={fold}", "--overwrite").code == 0
        assert (project.folder / "run" / "results.json").exists() == (fold == 1)
    assert [len(fold["history"]) for fold in read(project.folder / "run")["folds"]] == [1, 1]


def _flip_bit(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 0x10
    path.write_bytes(content)


def _write_field(path, at, text):
    content = path.read_bytes()
    path.write_bytes(content[:at] + text + content[at + len(text) :])


OPTIONS = [
    *("--seed_everything=1", "--model.learning_rate=0.01", "--model.l2=0.1"),
    *("--model.loss_weights=ratio", "--model.pipeline.lowpass_hz=30", "--data.batch_size=4"),
    *("--data.offset_s=30", "--data.workers=0", "--trainer.gradient_clip_val=0.01"),
]
# The place of each field in the header of an EDF file with one signal.
FIELDS = [
    *((8, b"someone"), (176, b"23.00.00"), (244, b"29"), (256, b"EEG C3-M2"), (352, b"mV")),
    *((360, b"-500"), (368, b"125"), (376, b"-30000"), (392, b"HP:1Hz")),
]
EDITS = [
    ("network", "Linear(61, 8)", "Linear(61, 8, bias=False)"),
    ("network", "class Net", "# A comment.\nclass Net"),
    ("parts", "ReLU()", "LeakyReLU(0.3)"),
]
people = st.integers(0, 3)
changes = st.one_of(
    st.tuples(st.just("option"), st.sampled_from(OPTIONS)),
    st.tuples(st.just("label"), people, st.integers(0, 9)),
    st.tuples(st.just("header"), people, st.sampled_from(FIELDS)),
    st.tuples(st.just("sample"), people, st.integers(512, 60_511)),
    st.tuples(st.just("code"), st.sampled_from(EDITS)),
)


@settings(
    max_examples=25,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
@given(change=changes, command=st.sampled_from(["fit", "crossval"]), stopped=st.booleans())
def test_after_any_change_a_run_is_refused_or_equals_a_fresh_one(
    tmp_path_factory, monkeypatch, run_cli, change, command, stopped
):
    project, more = Project(tmp_path_factory.mktemp("project"), monkeypatch), []
    place = "run" if command == "fit" else "fold-1"
    monkeypatch.setenv("INTERRUPT", f"SIGUSR1 {place} after 0" if stopped else "never")
    assert run_cli(*project.words(command), INTERRUPT).code == (75 if stopped else 0)
    monkeypatch.delenv("INTERRUPT")
    match change:
        case ("option", word):
            more = [word]
        case ("label", person, epoch):
            project.change_label(person, epoch)
        case ("header", person, (at, text)):
            _write_field(project.nights / f"s{person}.edf", at, text)
        case ("sample", person, at):
            _flip_bit(project.nights / f"s{person}.edf", at)
        case ("code", (file, old, new)):
            project.edit(getattr(project, file), old, new)

    second = run_cli(*project.words(command), INTERRUPT, *more)
    assert second.code in (0, 1)
    if second.code == 0:
        assert run_cli(*project.words(command, "fresh"), INTERRUPT, *more).code == 0
        assert read(project.folder / "run") == read(project.folder / "fresh")

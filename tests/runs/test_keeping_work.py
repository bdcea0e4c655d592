"""No advice loses work, no command erases an edit, and a damaged folder resumes or says why not."""

import shutil
import sys

import pytest
from cluster_runs import finish, read, start
from own_project import Project

from sleepnets import load_weights

INTERRUPT = '--trainer.callbacks=["cluster_probes.Interrupt"]'


@pytest.fixture
def project(tmp_path, monkeypatch):
    return Project(tmp_path, monkeypatch)


def test_the_advice_after_a_stop_keeps_the_finished_folds(project, run_cli, monkeypatch, no_pages):
    words = [*project.words("crossval"), INTERRUPT]
    assert run_cli(*words, "--trainer.max_epochs=1").code == 0
    monkeypatch.setenv("INTERRUPT", "SIGUSR1 fold-1 after 0")
    assert "The same command without --overwrite resumes" in run_cli(*words, "--overwrite").err
    monkeypatch.delenv("INTERRUPT")
    first = project.folder / "run" / "fold-0" / "results.json"
    finished_at = first.stat().st_mtime_ns
    assert "Resuming" in run_cli(*words).err
    assert first.stat().st_mtime_ns == finished_at
    assert [len(fold["history"]) for fold in read(project.folder / "run")["folds"]] == [2, 2]


def test_overwriting_a_run_keeps_edits_and_the_users_own_files(project, run_cli, no_pages):
    words, out = project.words("crossval"), project.folder / "run"
    assert run_cli(*words).code == 0
    (out / "fold-0" / "model_card.md").write_text("my words")
    (out / "figures").mkdir(exist_ok=True)
    (out / "figures" / "poster.png").write_text("my figure")
    assert run_cli(*words, "--overwrite").code == 0
    assert [path.read_text() for path in out.rglob("*.edited*")] == ["my words"]
    assert (out / "figures" / "poster.png").read_text() == "my figure"


def test_a_run_resumes_without_its_logged_pictures(project, run_cli, monkeypatch):
    words = [*project.words("fit"), INTERRUPT, "--wandb.mode=offline", "--heatmaps=true"]
    words += ["--trainer.max_epochs=3", "--model.noise.snr_db=1"]
    monkeypatch.setenv("INTERRUPT", "SIGUSR1 run after 1")
    assert run_cli(*words).code == 75
    monkeypatch.delenv("INTERRUPT")
    shutil.rmtree(project.folder / "run" / "wandb" / "pictures")
    resumed = run_cli(*words)
    assert resumed.code == 0
    assert "W&B lacks that picture" in resumed.err


def test_a_run_resumes_from_its_last_checkpoint_alone(project, run_cli, monkeypatch, no_pages):
    options = [INTERRUPT, "--model.learning_rate=1e-12"]  # The first pass stays the best.
    monkeypatch.setenv("INTERRUPT", "SIGUSR1 run 0 1 0")
    assert run_cli(*project.words("fit"), *options).code == 75
    monkeypatch.delenv("INTERRUPT")
    for path in (project.folder / "run" / "checkpoints").glob("best-*"):
        path.unlink()
    for out in ("run", "straight"):
        assert run_cli(*project.words("fit", out), *options).code == 0
    assert read(project.folder / "run") == read(project.folder / "straight")


def test_lost_weights_are_restored_as_the_message_says(project, run_cli, no_pages):
    words, out = project.words("fit"), project.folder / "run"
    assert run_cli(*words).code == 0
    digest = load_weights(out).digest()
    (out / "model.safetensors").unlink()
    assert "Delete results.json" in run_cli(*words).err
    (out / "results.json").unlink()
    assert run_cli(*words).code == 0
    assert load_weights(out).digest() == digest


def test_folds_are_pooled_without_their_predictions(project, run_cli, no_pages):
    assert run_cli(*project.words("crossval"), "--fold=0").code == 0
    (project.folder / "run" / "fold-0" / "predictions.csv").unlink()
    assert "without predictions" in run_cli(*project.words("crossval")).err
    assert read(project.folder / "run")["epochs"] == 40


def test_combined_data_may_move(project, run_cli, monkeypatch, no_pages):
    (other := project.folder / "other").mkdir()
    for path in [*project.nights.glob("s[23].*")]:
        path.rename(other / path.name)

    def fit(folder):
        roots = [folder / name for name in ("nights", "other")]
        datasets = ", ".join(f"{{class_path: Folder, init_args: {{root: {x}}}}}" for x in roots)
        words = [word for word in project.words("fit") if not word.startswith("--data")]
        return run_cli(*words, INTERRUPT, "--data=Combined", f"--data.datasets=[{datasets}]")

    monkeypatch.setenv("INTERRUPT", "SIGUSR1 run after 0")
    assert fit(project.folder).code == 75
    monkeypatch.delenv("INTERRUPT")
    for name in ("nights", "other"):
        shutil.move(project.folder / name, project.folder / "moved" / name)
    assert "Resuming" in fit(project.folder / "moved").err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_quota_is_explained(project, run_cli, no_pages):
    project.edit(
        project.network, "(61, 8), activation(), nn.Linear(8,", "(61, 999), nn.Linear(999,"
    )
    assert run_cli(*project.words("fit", "first")).code == 0
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    program = f"{limited}; from sleepnets.cli import run; run()"
    process = start("-B", "-c", program, *project.words("fit"))
    output = finish(process, status=1)
    assert "Traceback" not in output
    assert "last.safetensors: File too large" in output

import signal

import pytest
from cluster_runs import PROBES, SMALL_MODEL, TINY, finish, read, start

QUICK = (*TINY, PROBES, "--heatmaps=false")


def test_a_killed_cross_validation_ends_like_an_uninterrupted_one(tmp_path, run_cli):
    words = ("crossval", *QUICK, *SMALL_MODEL, "--model.noise.snr_db=1", "--folds=2")
    words += ("--trainer.max_epochs=2", "--data.hours=0.5", "--data.batch_size=32")
    killed, straight = tmp_path / "killed", tmp_path / "straight"
    process = start("-m", "sleepnets", *words, "--out", killed, INTERRUPT="SIGKILL fold-1 0 1 2")
    finish(process, status=-signal.SIGKILL)
    assert not (killed / "results.json").exists()
    finished_at = (killed / "fold-0" / "results.json").stat().st_mtime_ns

    changed = run_cli(*words, "--model.learning_rate=0.01", "--out", killed)
    assert changed.code == 1
    assert "learning_rate" in changed.err

    assert "Resuming" in run_cli(*words, "--out", killed).err
    assert run_cli(*words, "--out", straight).code == 0
    assert (killed / "fold-0" / "results.json").stat().st_mtime_ns == finished_at
    assert read(killed) == read(straight)
    assert (killed / "predictions.csv").read_text() == (straight / "predictions.csv").read_text()

    # A kill after the last pass leaves the checkpoint and no results.
    for folder in (killed, killed / "fold-1"):
        (folder / "results.json").unlink()
    assert run_cli(*words, "--out", killed).code == 0
    assert read(killed) == read(straight)


@pytest.mark.parametrize(
    ("model", "places"),
    [
        ((*SMALL_MODEL, "--model.gan.steps=1", "--data.hours=0.25"), ["0 1", "1 2"]),
        (
            ("--model=DeepSleepNet", "--model.width=0.05", "--model.sequence_length=4"),
            ["0 1", "1 1"],
        ),
    ],
    ids=["gan", "both-steps-of-deepsleepnet"],
)
def test_sigusr1_in_the_middle_of_a_pass_loses_nothing(
    tmp_path, run_cli, monkeypatch, model, places
):
    words = ("fit", *QUICK, *model, "--trainer.max_epochs=2")
    stopped, straight = tmp_path / "stopped", tmp_path / "straight"
    for place in places:
        monkeypatch.setenv("INTERRUPT", f"SIGUSR1 stopped 0 {place}")
        assert run_cli(*words, "--out", stopped).code == 75
    assert run_cli(*words, "--out", stopped).code == 0
    assert run_cli(*words, "--out", straight).code == 0
    rest, whole = read(stopped, "rank-0.json"), read(straight, "rank-0.json")
    assert rest["batches"] == whole["batches"][-len(rest["batches"]) :]
    assert rest["end"] == whole["end"]
    assert read(stopped) == read(straight)

"""W&B's logins, its sweep agent, and a run that goes online."""

import threading

import pytest
import wandb
from own_project import Project
from wandb_logs import logged, offline_records
from wandb_server import WandbServer

from sleepnets import SleepnetsError, Wandb
from sleepnets.runs.tracking import check_login

KEY = "0" * 40


@pytest.fixture(autouse=True)
def new_session(monkeypatch, tmp_path):
    """The client reads its variables once for each session."""
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.delenv("WANDB_API_KEY", raising=False)
    wandb.teardown()
    yield
    wandb.teardown()


def test_the_login_that_wandb_login_has_stored_is_accepted(tmp_path):
    pytest.importorskip("wandb.sdk.lib.wbauth")
    with pytest.raises(SleepnetsError, match="needs a key"):
        check_login(Wandb(mode="online"))
    (tmp_path / "netrc").write_text(f"machine api.wandb.ai\n  login user\n  password {KEY}\n")
    check_login(Wandb(mode="online"))


def test_under_an_agent_each_fold_is_a_run_of_its_own(run_cli, tmp_path, monkeypatch):
    for name, value in {"SWEEP_ID": "search", "RUN_ID": "trial", "PROJECT": "tuning"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    words = Project(tmp_path, monkeypatch).words("crossval")
    assert run_cli(*words, "--wandb.mode=offline").code == 0
    folders = [tmp_path / "run", *sorted(tmp_path.glob("run/fold-*"))]
    runs = [
        next(record.run for record in offline_records(folder)[1] if record.HasField("run"))
        for folder in folders
    ]
    assert runs[0].run_id == "trial"
    assert len({run.run_id for run in runs}) == 3
    assert [(run.sweep_id, run.project) for run in runs] == [
        ("search", "tuning"),
        *[("", "tuning")] * 2,
    ]


def test_a_run_that_goes_online_has_whole_curves(run_cli, tmp_path, monkeypatch):
    words = Project(tmp_path, monkeypatch).words("fit")
    words += ['--trainer.callbacks=["cluster_probes.Interrupt"]', "--trainer.max_epochs=6"]
    out = tmp_path / "run"

    def until(mode, last_pass):
        monkeypatch.setenv("INTERRUPT", f"SIGUSR1 run after {last_pass}")
        assert run_cli(*words, f"--wandb.mode={mode}").code == 75
        wandb.teardown()

    with WandbServer() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.setenv("WANDB_API_KEY", KEY)
        until("offline", 1)
        until("online", 2)
        assert not [*out.glob("wandb/offline-run-*")], "syncing it would replace the curves"
        until("offline", 3)
        assert len(logged(offline_records(out)[1])["train_loss"]) == 4
        until("online", 4)
        server.shutdown()
    (rows,) = server.history.values()
    assert [row["epoch"] for row in rows if "train_loss" in row] == [0, 1, 2, 3, 4]

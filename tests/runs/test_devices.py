"""Devices, requeues and signals, as far as a CPU can show them."""

import os
import shutil
import signal

import pytest
import torch
from cluster_runs import PROBES, read
from lightning import Callback
from tones import Tones, ToneSource, quick, quick_model
from wandb_logs import logged, offline_records

import sleepnets
from sleepnets import SleepnetsError, models
from sleepnets.balance import GAN, gan
from sleepnets.nets.layers import Gate
from sleepnets.runs import devices
from sleepnets.runs.checkpoint_io import SafeCheckpoints
from sleepnets.runs.command_line import parse_run

pytestmark = pytest.mark.usefixtures("no_pages")
TINY = ("--model=LightSleepNet", "--model.width=0.05", "--data=tones.Tones", "--data.batch_size=16")
TINY += ("--heatmaps=false", "--trainer.precision=32", "--trainer.enable_progress_bar=false")
QUIET = (*TINY, "--wandb.mode=disabled")


def test_check_passes_and_names_a_model_with_a_wrong_gradient(run_cli, monkeypatch):
    forward = Gate.forward

    def a_twentieth_too_steep(self, signal, gate):
        return forward(self, signal + 0.05 * (signal - signal.detach()), gate)

    monkeypatch.setattr(Gate, "forward", a_twentieth_too_steep)
    outcome = run_cli("check", "--models", "NightNet", "MSSENet", "--width=0.1")
    assert outcome.code == 1
    verdicts = {line.split()[0]: line.split()[-1] for line in outcome.out.splitlines()[-2:]}
    assert verdicts == {"NightNet": "passed", "MSSENet": "FAILED"}
    assert "- MSSENet: its gradients differ" in outcome.err
    assert f"torch {torch.__version__.partition('+')[0]}" in outcome.err


@pytest.mark.parametrize("name", ["LightSleepNet", "TinySleepNet", "DeepSleepNet"])
def test_compile_reaches_the_convolutions(name, tmp_path, monkeypatch):
    graphs, compile_ = [], torch.compile

    def backend(graph, _):
        graphs.append(graph.code)
        return graph

    torch.compiler.reset()
    monkeypatch.setenv("SLEEPNETS_PLAIN_LAYERS", "1")
    monkeypatch.setattr(torch, "compile", lambda function: compile_(function, backend=backend))
    model = getattr(models, name)(width=0.05, compile=True)
    sleepnets.fit(model, Tones(batch_size=32), tmp_path, **quick(limit_train_batches=1))
    assert any("conv" in code for code in graphs)


def test_check_notices_a_kernel_that_differs_from_the_plain_layers(monkeypatch):
    from sleepnets.nets.multiscale import Trunk

    kernel = Trunk.kernel
    monkeypatch.setattr(Trunk, "kernel", lambda self, x: 1.02 * kernel(self, x))
    problems = sleepnets.check(models=["MSCNN"], width=0.1)["models"]["MSCNN"]["problems"]
    assert [problem.partition(" by")[0] for problem in problems] == [
        "its outputs differ",
        "its gradients differ",
    ]


def test_a_run_takes_one_gpu_unless_asked_and_passes_over_mps(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert devices.device_defaults({})["accelerator"] == "cpu"
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (7, 5))
    expected = {"accelerator": "cuda", "devices": 1, "precision": "16-mixed"}
    assert devices.device_defaults({}) == expected
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert devices.device_defaults({})["devices"] == 4


def test_a_run_states_and_stores_its_devices(run_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    words = ("--trainer.max_epochs=1", "--trainer.accumulate_grad_batches=2")
    said = run_cli("fit", *QUIET, *words, "--out", tmp_path).err
    assert "1 rank(s), precision 32-true, effective batch 32" in said
    assert "Apple's GPU is passed over" in said
    stored = read(tmp_path)["protocol"]
    assert [stored[key] for key in ("device", "devices", "effective_batch")] == ["cpu", 1, 32]


def test_two_devices_in_one_slurm_task_are_refused(run_cli, tmp_path, monkeypatch):
    slurm = {"NTASKS": 1, "JOB_NAME": "job", "JOB_ID": 7, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    outcome = run_cli("fit", *QUIET, "--trainer.devices=2", "--out", tmp_path / "run")
    assert outcome.code == 1
    assert "need 2 process(es), but the launcher has started 1" in outcome.err
    assert not (tmp_path / "run").exists()


def test_resuming_on_another_count_says_what_would_change(run_cli, tmp_path, monkeypatch):
    monkeypatch.setenv("INTERRUPT", "SIGUSR1 run 0 0 1")
    words = ("fit", *QUIET, PROBES, "--out", tmp_path / "run")
    assert run_cli(*words).code == 75
    path = tmp_path / "run" / "checkpoints" / "last.safetensors"
    checkpoint = SafeCheckpoints().load_checkpoint(path)
    checkpoint["callbacks"]["sleepnets.Checkpoints"]["ranks"] = 4
    SafeCheckpoints().save_checkpoint(checkpoint, path)
    assert "effective batch would change from 64 to 16" in run_cli(*words).err


@pytest.mark.parametrize("name", ["limit_train_batches", "limit_val_batches", "val_check_interval"])
def test_one_batch_is_not_all_batches(name):
    def parsed(text):
        return parse_run("fit", [*QUIET, f"--trainer.{name}={text}", "--out=x"]).keywords["trainer"]

    assert (repr(parsed("1")[name]), repr(parsed("1.0")[name])) == ("1", "1.0")


def test_deepsleepnet_makes_its_loader_once_for_each_step(tmp_path, monkeypatch):
    made, make = [], Tones.train_dataloader
    monkeypatch.setattr(Tones, "train_dataloader", lambda self: made.append(1) or make(self))
    model = models.DeepSleepNet(width=0.02, peepholes=False)
    sleepnets.fit(model, Tones(epochs=5), tmp_path, **quick(6, limit_train_batches=1))
    assert len(made) == 2


def test_after_restarts_and_a_move_one_offline_run_holds_every_pass_once(
    run_cli, tmp_path, monkeypatch
):
    words = ("fit", *TINY, PROBES, "--trainer.max_epochs=4", "--out", tmp_path / "run")
    monkeypatch.setattr("sleepnets.runs.results.save_figure", lambda _, path: picture(path))
    # In a pass, in the last step of one, and right after a checkpoint.
    for place in ("SIGTERM run 0 1 1", "SIGUSR1 run 0 1 3", "SIGUSR1 run after 2"):
        monkeypatch.setenv("INTERRUPT", place)
        assert run_cli(*words).code == 75
    monkeypatch.delenv("INTERRUPT")
    assert run_cli(*words).code == 0
    offline_records(tmp_path / "run")
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    folder, records = offline_records(moved)
    history, curves = read(moved)["history"], logged(records)
    for name in ("train_loss", "val_loss"):
        assert curves[name] == pytest.approx([entry[name] for entry in history])
    assert not any(record.HasField("artifact") for record in records)
    files = [folder / "files" / each.path for record in records for each in record.files.files]
    assert {"model.safetensors", "confusion.csv"} <= {file.name for file in files}
    assert all(file.exists() and file.resolve().is_relative_to(moved) for file in files)


def picture(path):
    from PIL import Image

    path.parent.mkdir(exist_ok=True)
    Image.new("L", (2, 2)).save(path)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
@pytest.mark.parametrize("phase", ["preparation", "gan", "training", "validation", "test"])
def test_a_signal_in_any_phase_ends_cleanly_and_the_run_resumes(
    tmp_path, monkeypatch, number, phase
):
    armed, after = [True], []

    def at(now):
        if now == phase:
            os.kill(os.getpid(), number) if armed and armed.pop() else after.append(now)

    class Send(Callback):
        def on_train_batch_start(self, *_):
            at("training")

        def on_validation_batch_start(self, *_):
            at("validation")

        def on_test_batch_start(self, *_):
            at("test")

    def fit(name):
        model = quick_model(gan=GAN(steps=3, critic_steps=1, channels=2, batch_size=2))
        shares = {"test_share": 0.3, "validation_share": 0.4, "prepare_workers": 1}
        data = Tones(people=7, epochs=5, batch_size=8, cache_dir=tmp_path / "cache", **shares)
        return sleepnets.fit(model, data, tmp_path / name, **quick(callbacks=[Send()]))

    read_night, penalty = ToneSource.read, gan.gradient_penalty
    monkeypatch.setattr(ToneSource, "read", lambda self: at("preparation") or read_night(self))
    monkeypatch.setattr(gan, "gradient_penalty", lambda *args: at("gan") or penalty(*args))
    with pytest.raises(SystemExit, match="75"):
        fit("stopped")
    assert len(after) <= 3 * (phase == "preparation")
    assert fit("stopped") == fit("straight")


@pytest.mark.parametrize(
    ("scheduler", "rates"),
    [
        (["ExponentialLR", "--lr_scheduler.gamma=0.5"], [0.04, 0.02, 0.01, 0.005]),
        (
            [
                "torch.optim.lr_scheduler.ReduceLROnPlateau",
                "--lr_scheduler.patience=0",
                "--lr_scheduler.threshold=0.99",
            ],
            [0.04, 0.04, 0.004, 0.0004],
        ),
        (["null"], [0.04] * 4),
    ],
)
def test_a_users_optimiser_and_scheduler_apply_and_resume_exactly(
    run_cli, tmp_path, monkeypatch, scheduler, rates
):
    words = ("fit", *QUIET, PROBES, "--trainer.max_epochs=4", "--optimizer=SGD")
    words += ("--optimizer.lr=0.04", "--optimizer.momentum=0.9")
    words += ("--lr_scheduler", *scheduler) if scheduler != ["null"] else ()
    for place in ("0 0 1", "after 1", "0 2 3"):
        monkeypatch.setenv("INTERRUPT", f"SIGUSR1 stopped {place}")
        assert run_cli(*words, "--out", tmp_path / "stopped").code == 75
    monkeypatch.delenv("INTERRUPT")
    assert run_cli(*words, "--out", tmp_path / "stopped").code == 0
    config = tmp_path / "stopped" / "config.yaml"
    assert run_cli("fit", "--config", config, "--out", tmp_path / "straight").code == 0
    history = read(tmp_path / "straight")["history"]
    assert [entry["learning_rate"] for entry in history] == pytest.approx(rates)
    assert read(tmp_path / "stopped") == read(tmp_path / "straight")
    assert "optimizer" in run_cli("fit", *QUIET, PROBES, "--out", tmp_path / "stopped").err


def test_an_optimiser_that_cannot_be_made_is_explained(tmp_path):
    wrong = {"class_path": "torch.optim.SGD", "init_args": {"lr": -1}}
    with pytest.raises(SleepnetsError, match="Invalid learning rate"):
        sleepnets.fit(quick_model(), Tones(), tmp_path, optimizer=wrong, **quick())

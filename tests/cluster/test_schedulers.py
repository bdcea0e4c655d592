"""What Slurm and torchrun do to a job: signals, allocations and grants of GPUs."""

import os
import signal
import sys
import time

import pytest
import torch
from cluster_runs import finish, read, start
from own_project import Project

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
INTERRUPT = '--trainer.callbacks=["cluster_probes.Interrupt"]'


@pytest.fixture
def project(tmp_path, monkeypatch):
    return Project(tmp_path, monkeypatch)


def test_a_signal_to_every_process_saves_a_run_with_loader_workers(project, run_cli, no_pages):
    options = [INTERRUPT, "--data.workers=2", "--data.batch_size=2"]
    words = ["-m", "sleepnets", *project.words("fit"), *options]
    finish(start(*words, INTERRUPT="SIGTERM run 0 0 2", SIGNAL_ALL="1"), status=75)
    assert "Resuming" in run_cli(*words[2:]).err
    assert run_cli(*project.words("fit", "straight"), *options).code == 0
    assert read(project.folder / "run") == read(project.folder / "straight")


def test_the_workers_of_jobs_end_with_their_parent(project):
    words = [*project.words("crossval"), "--jobs=2", "--trainer.max_epochs=100000"]
    parent = start("-m", "sleepnets", *words, "--model.patience=null")
    while not [*project.folder.glob("run/fold-*/checkpoints/last.safetensors")]:
        assert parent.poll() is None
        time.sleep(0.1)
    parent.kill()
    finish(parent, status=-signal.SIGKILL, within_s=120)
    assert not [*project.folder.rglob(".lease")]


ALLOCATION = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
SHELL = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_TASK_PID": str(os.getppid())}


@pytest.mark.parametrize(
    "variables",
    [
        {**SHELL, "SLURM_JOB_NAME": "bash"},
        {**SHELL, "SLURM_JOB_NAME": "zsh", "SLURM_PTY_PORT": "40001"},
        {"SLURM_JOB_NAME": "train.sbatch"},
    ],
    ids=["srun --pty bash", "srun --pty zsh", "sbatch without srun"],
)
def test_one_process_runs_in_an_allocation_of_many_tasks(
    project, run_cli, monkeypatch, no_pages, variables
):
    for name, value in (ALLOCATION | variables).items():
        monkeypatch.setenv(name, value)
    assert run_cli(*project.words("fit"), "--trainer.devices=1").code == 0
    assert read(project.folder / "run")["protocol"]["ranks"] == 1


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a usable GPU")
@pytest.mark.parametrize("grant", ["SLURM_JOB_GPUS", "CUDA_VISIBLE_DEVICES"])
def test_a_granted_gpu_that_cannot_be_used_is_an_error(
    project, run_cli, monkeypatch, no_pages, grant
):
    monkeypatch.setenv(grant, "0,1,2,3")
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    data = ["--data=Folder", f"--data.root={project.nights}"]
    for words in (
        project.words("fit"),
        project.words("crossval"),
        [*project.words("crossval"), "--jobs=2"],
        ["test", "--weights=starter", *data, "--out", project.folder / "run"],
        ["demo", "--out", project.folder / "run"],
        ["check", "--models=NightNet"],
    ):
        refused = run_cli(*words)
        assert refused.code == 1, words
        assert "NVIDIA driver 580" in refused.err
    assert not (project.folder / "run").exists()
    assert run_cli(*project.words("fit"), "--trainer.accelerator=cpu").code == 0
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert run_cli(*project.words("fit", "hidden")).code == 0

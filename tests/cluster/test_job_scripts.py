"""The Slurm templates, with stand-ins for srun and scontrol that note their arguments."""

import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SLURM = {
    "SLURM_CPUS_PER_TASK": "2",
    "SLURM_JOB_ID": "41",
    "SLURM_ARRAY_JOB_ID": "40",
    "SLURM_ARRAY_TASK_ID": "3",
    "SLURM_JOB_NUM_NODES": "2",
    "SLURM_NTASKS_PER_NODE": "4",
}
TEMPLATES = {
    "folds": (["crossval"], ["--fold", "3"], "40_3"),
    "sweep": (["sweep"], ["--job", "3"], "40_3"),
    "nodes": ([], ["--trainer.num_nodes", "2", "--trainer.devices", "4"], "41"),
}


@pytest.fixture
def submit(tmp_path):
    for name, status in (("srun", "$STATUS"), ("scontrol", "0")):
        (tmp_path / name).write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > "$0.txt"\nexit {status}\n')
        (tmp_path / name).chmod(0o755)

    def run(template, *words, status=0, **variables):
        path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", ROOT / "experiments" / "slurm" / f"{template}.sbatch", *words],
            env={"PATH": path, "STATUS": str(status), **SLURM, **variables},
            cwd=tmp_path,
        )
        assert done.returncode == status
        return {path.stem: path.read_text().splitlines() for path in tmp_path.glob("*.txt")}

    return run


@pytest.mark.parametrize("template", TEMPLATES)
def test_arguments_reach_the_command_as_typed(submit, template):
    words = ["--data.root", "my nights/$HOME; 'a' \"b\" *", "--overwrite"]
    before, after, _ = TEMPLATES[template]
    srun = ["--cpus-per-task=2", "--kill-on-bad-exit=0", "sleepnets", *before, *words, *after]
    assert submit(template, *words) == {"srun": srun}


@pytest.mark.parametrize("template", TEMPLATES)
@pytest.mark.parametrize("status", [1, 75, 138])
def test_only_the_time_limit_signal_requeues(submit, template, status):
    expected = None if status == 1 else ["requeue", TEMPLATES[template][2]]
    assert submit(template, "x", status=status).get("scontrol") == expected


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_requeued_job_does_not_overwrite_itself(submit, template):
    words = submit(template, "--overwrite", "x", SLURM_RESTART_COUNT="1")["srun"]
    assert "x" in words
    assert "--overwrite" not in words


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_job_starts_with_the_check_and_stops_if_that_fails(submit, template):
    assert submit(template, "x", status=1, SLURM_ARRAY_TASK_MIN="3")["srun"][3] == "check"
    assert "x" in submit(template, "x", status=1, SLEEPNETS_CHECK="0")["srun"]


@pytest.mark.parametrize("template", TEMPLATES)
def test_the_check_runs_on_the_accelerator_that_the_job_asks_for(submit, template):
    words = submit(template, "--trainer.accelerator=cpu", status=1, SLURM_ARRAY_TASK_MIN="3")[
        "srun"
    ]
    assert words[3:6] == ["check", "--trainer.accelerator", "cpu"]


def test_an_image_runs_under_apptainer(submit):
    words = submit("folds", SLEEPNETS_IMAGE="my image.sif")["srun"]
    assert words[2:7] == ["apptainer", "exec", "--nv", "my image.sif", "sleepnets"]


@pytest.mark.parametrize(
    ("linter", "pattern"),
    [("shellcheck", "experiments/slurm/*"), ("hadolint", "docker/Dockerfile")],
)
def test_linters_find_nothing(linter, pattern):
    if not shutil.which(linter):
        pytest.skip(f"needs {linter}")
    done = subprocess.run([linter, *ROOT.glob(pattern)], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_image_installs_the_torch_that_the_package_needs():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    installed = re.findall(r"^torch.*", (ROOT / "docker" / "torch.txt").read_text(), re.MULTILINE)
    assert installed == [line for line in needed if re.match(r"torch(vision)?>", line)]

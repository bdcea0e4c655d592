"""What a release stored still opens, and what it offered still works.

Each release is built from git and writes its files here, so no number is kept in the tests.
"""

import csv
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml
from manual_pages import run_pages
from release import programs, stored, surface

import sleepnets
from sleepnets.runs.command_line import parse_run

ROOT = Path(__file__).parents[2]
TUTORIAL = ("tutorial.md", "lightning.md")


@pytest.fixture(params=stored.FORMATS)
def release(request, tmp_path_factory):
    """A folder with a release's files, in which ``work`` holds what it wrote."""
    return built(request.param, tmp_path_factory.getbasetemp())


second_release = pytest.mark.parametrize("release", ["53001fe"], indirect=True)


@cache
def built(commit, parent):
    command = ["git", "-C", ROOT, "archive", commit]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True).stdout
    if not archive:
        pytest.skip(f"needs git and the history back to commit {commit}")
    folder = parent / commit
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "work").mkdir()
    shutil.copytree(Path(__file__).parent, folder / "tests" / "release", dirs_exist_ok=True)
    paths = os.pathsep.join(map(str, [folder, folder / "tests"]))
    environment = {**os.environ, "PYTHONPATH": paths, "SLEEPNETS_CACHE": str(folder / "cache")}
    command = [sys.executable, stored.__file__, commit]
    done = subprocess.run(command, cwd=folder / "work", env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-4000:]
    for link in [path for path in (folder / "experiments").rglob("*") if path.is_symlink()]:
        shutil.copy(link, folder / "copy")
        (folder / "copy").replace(link)
    shutil.rmtree(folder / "sleepnets")  # Nothing may depend on the old install.
    return folder


@pytest.fixture
def run(release, run_cli, monkeypatch):
    monkeypatch.chdir(release / "work")

    def run(*words):
        outcome = run_cli(*words)
        assert outcome.code == 0, outcome.err
        return outcome

    return run


def read(path):
    text = Path(path).read_text(encoding="utf-8")
    return (
        list(csv.DictReader(io.StringIO(text))) if str(path).endswith("csv") else json.loads(text)
    )


def assert_holds(new, old, where=""):
    """Everything in ``old`` is in ``new``, which may have more keys and other wording."""
    if isinstance(old, dict):
        for key in old.keys() - {"notes", "versions", "sleepnets", "origin", "figures"}:
            assert key in new, f"{where}.{key} is gone"
            assert_holds(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for at, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{at}]")
    elif isinstance(old, float) or re.fullmatch(r"-?\d+\.\d+(e-\d+)?", str(old)):
        assert float(new) == pytest.approx(float(old), rel=1e-3, abs=1e-4), where
    else:
        assert new == old, where


def assert_same_files(new, old):
    files = [p for p in Path(old).rglob("*") if p.suffix in (".json", ".csv")]
    files = [p for p in files if "logs" not in p.parts]
    assert files
    for path in files:
        assert_holds(read(new / path.relative_to(old)), read(path), str(path))


def assert_same_run(new, old):
    assert_same_files(new, old)
    new, old = (sleepnets.load_weights(folder).tensors for folder in (new, old))
    assert new.keys() == old.keys()
    for key in old:
        np.testing.assert_allclose(new[key], old[key], atol=1e-5)


@pytest.mark.parametrize("name", stored.RUNS)
def test_an_interrupted_run_resumes_to_the_same_end(run, tmp_path, name):
    shutil.copytree(f"{name}-stopped", tmp_path / "run")
    assert "Resuming" in run(*stored.RUNS[name], "--out", tmp_path / "run").err
    assert_same_run(tmp_path / "run", name)


@pytest.mark.parametrize("name", stored.LATER_RUNS)
@second_release
def test_a_schedule_resumes_and_its_config_repeats_it(run, tmp_path, name):
    assert len({entry["learning_rate"] for entry in read(f"{name}/results.json")["history"]}) > 1
    shutil.copytree(f"{name}-stopped", tmp_path / "resumed")
    assert "Resuming" in run(*stored.LATER_RUNS[name], "--out", tmp_path / "resumed").err
    run("fit", "--config", f"{name}/config.yaml", "--out", tmp_path / "repeated")
    for folder in ("resumed", "repeated"):
        assert_same_run(tmp_path / folder, name)


@second_release
def test_a_holdout_keeps_the_test_subjects_that_it_had(run, tmp_path):
    shutil.copytree("holdout", tmp_path / "resumed", ignore=shutil.ignore_patterns("fold-0"))
    (tmp_path / "resumed" / "results.json").unlink()
    run(*stored.HOLDOUT, "--out", tmp_path / "resumed")
    run("crossval", "--config", "holdout/config.yaml", "--out", tmp_path / "repeated")
    for folder in ("resumed", "repeated"):
        assert_same_files(tmp_path / folder, "holdout")


@pytest.mark.parametrize("name", programs.FITS)
@second_release
def test_a_subclass_that_overrides_documented_methods_trains_as_it_did(run, tmp_path, name):
    shutil.copytree(f"{name}-stopped", tmp_path / "resumed")
    for folder in ("resumed", "new"):
        programs.FITS[name](tmp_path / folder)
        assert_same_run(tmp_path / folder, name)


@second_release
def test_a_checkpoint_of_the_users_own_trainer_loads_and_resumes(run, quiet):
    expected = read("own.json")
    assert_holds(programs.Overriding.load_from_checkpoint("own.ckpt").history, expected[:2])
    assert_holds(programs.own_trainer(4, "own.ckpt").lightning_module.history, expected)


@pytest.mark.parametrize("name", ["image", "signal", "tuned"])
def test_a_stored_config_repeats_its_run(run, tmp_path, name):
    run("fit", "--config", f"{name}/config.yaml", "--out", tmp_path)
    assert_same_files(tmp_path, name)
    new, old = (yaml.safe_load(Path(f, "config.yaml").read_text()) for f in (tmp_path, name))
    assert_holds(new, {key: old[key] for key in old.keys() - {"format", "weights"}})


def test_a_run_does_not_resume_from_other_weights(run, run_cli, tmp_path):
    shutil.copytree("tuned-stopped", tmp_path / "run")
    refused = run_cli(*stored.RUNS["tuned"], "--weights=tuned", "--out", tmp_path / "run")
    assert refused.code == 1
    assert "weights" in refused.err


def test_a_run_knows_its_starting_weights_in_another_place(run, tmp_path):
    shutil.copy("image/model.safetensors", tmp_path / "moved.safetensors")
    words = (*stored.USES["tuned-again"], "--weights", tmp_path / "moved.safetensors")
    assert "already finished" in run(*words, "--out=tuned-again").err


def test_a_cross_validation_is_completed_and_pooled(run, tmp_path):
    shutil.copytree("folds", tmp_path / "folds", ignore=shutil.ignore_patterns("fold-1"))
    (tmp_path / "folds" / "results.json").unlink()
    run(*stored.CROSSVAL, "--out", tmp_path / "folds")
    assert_same_files(tmp_path / "folds", "folds")


def test_a_sweep_is_kept_and_its_file_means_the_same(run, tmp_path):
    shutil.copytree("swept", tmp_path / "kept")
    assert "already finished" in run(*stored.SWEEP, "--out", tmp_path / "kept").err
    run(*stored.SWEEP, "--out", tmp_path / "again")
    for name in ("kept", "again"):
        assert_holds(read(tmp_path / name / "table.csv"), read("swept/table.csv"))
        assert_same_files(tmp_path / name / "own" / "plain", "swept/own/plain")


@pytest.mark.parametrize("name", stored.USES)
def test_stored_weights_give_the_same_results(run, tmp_path, name):
    run(*stored.USES[name], "--out", tmp_path)
    assert_same_files(tmp_path, name)


def test_a_scored_night_joins_the_summary_of_later_ones(run, tmp_path):
    shutil.copytree("scored", tmp_path / "scored")
    run("score", "nights/sim0-001.edf", "--no-report", "--out", tmp_path / "scored")
    rows = read(tmp_path / "scored" / "summary.csv")
    assert [row["night"] for row in rows] == ["sim0-000", "sim0-001"]


def test_every_name_argument_and_flag_is_still_there(release):
    old = read(release / "work" / "surface.json")
    new = surface.describe(old["flags"])
    for name, arguments in old["arguments"].items():
        now = new["arguments"][name]
        for argument, (position, _) in arguments.items():
            assert argument in now, f"{name} has lost {argument}"
            assert position in (None, now[argument][0]), f"{name} has moved {argument}"
        required = {argument for argument, (_, needed) in now.items() if needed}
        assert required <= {argument for argument, (_, needed) in arguments.items() if needed}
    for name, members in old["members"].items():
        cls = surface.resolve(name)
        assert not [m for m in members if m not in new["members"][name] and not hasattr(cls, m)]
    for command, flags in old["flags"].items():
        for flag, choices in flags.items():
            assert flag in new["flags"][command], f"{command} has lost {flag}"
            now = new["flags"][command][flag]
            assert not now or set(choices) <= set(now), f"{command} {flag} has lost a choice"


def test_the_files_in_experiments_are_in_place_and_still_run(release, run):
    for path in (release / "experiments").rglob("*.[ys][ab][ma]*"):
        assert (ROOT / path.relative_to(release)).is_file()
    for path in (release / "experiments").glob("*.yaml"):
        for file in (path, ROOT / path.relative_to(release)):
            if datasets := yaml.safe_load(file.read_text(encoding="utf-8")).get("datasets"):
                roots = [f"--root={name}=nights" for name in datasets]
                assert run("sweep", file, "--list", *roots).out
            else:
                assert parse_run("fit", ["--config", str(file), "--out=unused"]).keywords["model"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # MNE's remarks on a simulated header.
def test_the_examples_in_the_manual_still_run(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sleepnets.simulate(1, "nights", hours=3.5)
    for suffix in ("edf", "txt"):
        shutil.copy(f"nights/sim0-000.{suffix}", f"nights/p01.{suffix}")
    shutil.copy("nights/p01.edf", "night.edf")
    header = bytearray(Path("night.edf").read_bytes())
    header[256:272] = b"C4-M1".ljust(16)
    Path("nights/p01.edf").write_bytes(header)
    shutil.copytree(release / "work" / "folds", "runs/cv")
    Path("lab").mkdir()
    sleepnets.export(onnx="model.onnx")
    for name in ("crossval", "sweep", "simulate"):  # These would take hours, or only seconds more.
        monkeypatch.setattr(sleepnets, name, mock.create_autospec(getattr(sleepnets, name)))

    made = {}
    for page in sorted((release / "docs").glob("*.md")):
        if page.name in TUTORIAL:
            continue
        for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            names = {"sleepnets": sleepnets, "__name__": __name__}
            exec(compile(code, page.name, "exec"), names)
            made |= names
    assert made["logits"].shape == (420, 5)

    for name in "ab":
        sleepnets.simulation.simulate(1, f"study/{name}", hours=0.25, seed=ord(name))
        (edf,) = Path("study", name).glob("*.edf")
        edf.write_bytes((b := edf.read_bytes())[:256] + b"C3-M2".ljust(16) + b[272:])
        stages = "<SleepStage>2</SleepStage>" * 30
        xml = f"<CMPStudyConfig><SleepStages>{stages}</SleepStages></CMPStudyConfig>"
        edf.with_suffix(".xml").write_text(xml)
    assert sleepnets.inspect(made["MyStudy"]("study"))["counts"]["N2"] == 60


@second_release
def test_the_tutorial_still_runs(release, tmp_path):
    run_pages([release / "docs" / name for name in TUTORIAL], tmp_path)
    assert read(tmp_path / "runs/tiny/results.json")["kappa"] > 0.3

"""Every experiment file, through the command line, on tiny datasets in the real layouts."""

import csv
import os
import subprocess
from pathlib import Path

import edf_files as files
import numpy as np
import openpyxl
import pytest
import yaml

from sleepnets.runs.command_line import parse_run
from sleepnets.sweeps import packaged
from sleepnets.sweeps.experiment import read_experiment
from sleepnets.sweeps.plan import plan

FOLDER = Path(__file__).parents[2] / "experiments"
# real-weights downloads its data, and runs in data/datasets/test_combined.py.
EXPERIMENTS = [path for name, path in packaged.EXPERIMENTS.items() if name != "real-weights"]
SHRUNK = (
    *("--model.width=0.05", "--trainer.max_epochs=1", "--data.batch_size=8", "--folds=holdout"),
    *("--wandb.mode=disabled", "--heatmaps=false", "--trainer.accelerator=cpu"),
)


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    edf, ccshs = tmp_path_factory.mktemp("sleep-edf"), tmp_path_factory.mktemp("ccshs")
    book = openpyxl.Workbook()
    book.active.append(["subject", "night", "age", "sex (F=1)", "LightsOff"])
    for n in range(4):
        stages = files.some_stages(10, seed=n)
        files.write_night(edf / f"SC40{n}1E0-PSG.edf", stages, label="EEG Fpz-Cz", seed=n)
        files.write_edf(edf / f"SC40{n}1EC-Hypnogram.edf", events=files.stage_events(stages))
        book.active.append([n, 1, 30, 1, 22 / 24])
        signal = files.tones(stages, 128, seed=n)
        traces = [files.Trace("C4", signal), files.Trace("A1", np.flip(signal) / 20)]
        files.write_edf(ccshs / f"ccshs-trec-180000{n}.edf", traces, records=10, record_s=30)
        xml = files.nsrr_xml([files.CONCEPTS[stage] for stage in stages])
        (ccshs / f"ccshs-trec-180000{n}-nsrr.xml").write_text(xml)
    book.save(edf / "SC-subjects.xls")
    return {"sleep-edf-20": edf, "sleep-edf-78": edf, "ccshs": ccshs}


@pytest.mark.parametrize("path", EXPERIMENTS, ids=lambda path: path.stem)
def test_every_variant_runs_and_stands_beside_its_published_figures(path, roots, tmp_path, run_cli):
    experiment = read_experiment(path)
    # The GAN's steps cannot be lowered for all variants without giving them all a GAN.
    shortened = tmp_path / path.name
    shortened.write_text(path.read_text().replace("gan.steps: 500", "gan.steps: 1"))
    datasets = ["sleep-edf-20"] if "sleep-edf-20" in experiment.datasets else experiment.datasets
    places = [f"--root={name}={roots[name]}" for name in datasets]
    done = run_cli("sweep", shortened, *places, *SHRUNK, "--out", tmp_path / "out")
    assert done.code == 0, done.err

    with (tmp_path / "out" / "table.csv").open(encoding="utf-8") as file:
        rows = {
            (row["dataset"], row["variant"], row["metric"]): row for row in csv.DictReader(file)
        }
    assert {variant for _, variant, _ in rows} == set(experiment.variants)
    shown = {key: 100 * float(row["published"]) for key, row in rows.items() if row["published"]}
    cited = {key: figure for key, figure in experiment.published.items() if key[0] in datasets}
    assert shown == pytest.approx(cited)
    assert "--model.width 0.05" in done.out
    assert ("Epoch-wise split" in done.out) == any("epoch" in name for name in experiment.variants)
    configs = [config.read_text() for config in tmp_path.glob("out/*/*/config.yaml")]
    settings = {str({**yaml.safe_load(config), "wandb": None}) for config in configs}
    assert len(settings) == len(configs)


@pytest.mark.parametrize("path", EXPERIMENTS, ids=lambda path: path.stem)
def test_every_dataset_takes_its_options(path, tmp_path):
    experiment = read_experiment(path)
    jobs = plan(
        experiment,
        roots=dict.fromkeys(experiment.datasets, tmp_path),
        datasets=[name for name in experiment.datasets if name != "sleep-edf-20"],
        variants=[next(iter(experiment.variants))],
        overrides={"model.width": 0.05},
    )
    for (step,) in jobs:
        made = parse_run(step.command, step.words(tmp_path)).keywords
        assert type(made["data"]).__name__ == experiment.datasets[step.dataset]["data"]
        assert made["model"].pipeline.scaling == (
            "robust" if path.stem == "baselines" else "microvolts"
        )


def test_the_wandb_search_gives_a_command_that_fit_accepts(tmp_path):
    search = yaml.safe_load((FOLDER / "wandb" / "search.yaml").read_text())
    arguments = [
        f"--{name}={choice.get('value') or choice.get('min') or choice['values'][0]}"
        for name, choice in search["parameters"].items()
    ]
    (tmp_path / "sleepnets").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "sleepnets").chmod(0o755)
    variables = {"PATH": f"{tmp_path}:{os.defpath}", "DATA_ROOT": "my nights", "WANDB_RUN_ID": "a1"}
    assert search["command"].pop() == "${args}"
    printed = subprocess.check_output(search["command"] + arguments, env=variables, text=True)
    command, *words = printed.splitlines()
    made = parse_run(command, words).keywords
    assert (made["out"], made["wandb"].mode) == ("runs/search/a1", "online")
    assert made["model"].balancing.noise.snr_db == 1

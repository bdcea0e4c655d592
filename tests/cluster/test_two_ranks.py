import csv
import json
import socket

import numpy as np
import pytest
import yaml
from cluster_runs import PROBES, SMALL_MODEL, TESTS, TINY, finish, read, start

from sleepnets import models

VARIANTS = {
    "image-noise": {"model": "MSSENet", "model.noise.image_variance": 0.1, "heatmaps": True},
    "signal-noise": {"model": "LightSleepNet", "model.noise.snr_db": 1, "model.noise.copies": 3},
    "weights": {"model": "MSCNN", "model.loss_weights": "ratio"},
    "oversample": {"model": "LightSleepNet1d", "model.sampling": "oversample"},
    "epoch-wise": {"model": "SingleChannelNet", "data.split": "epoch"},
    "gan": {"model": "CNNBiLSTM", "model.gan.steps": 1},
    "balanced": {"model": "TsinalisCNN", "model.morlet": True, "model.pipeline.context": 1},
    "two-steps": {"model": "DeepSleepNet", "trainer.max_epochs": 2, "model.noise.snr_db": 5},
    "whole-nights": {"model": "NightNet", "data.batch_size": 2, "model.noise.snr_db": 1},
    "tiny": {"model": "TinySleepNet", "data.batch_size": 4, "model.length": 5},
    "seq": {"model": "SeqSleepNet", "data.batch_size": 4, "model.length": 3},
    "own-network": {"model": "Custom", "model.network": "cluster_probes.Tiny"},
}
for _variant in VARIANTS.values():
    _variant.update({} if _variant["model"] in ("Custom", "NightNet") else {"model.width": 0.05})
TWO = "--trainer.devices=2"


def long_fit(out):
    """More than ten steps a pass: ranks agree on stopping only at every tenth."""
    return [
        *("fit", *TINY, *SMALL_MODEL, PROBES, TWO, "--heatmaps=false"),
        *("--model.noise.snr_db=1", "--trainer.max_epochs=2", f"--out={out}"),
    ]


def with_own_parts(out, model):
    """Validation within a pass, on averaged weights, whose statistics differ between ranks."""
    callbacks = [{"class_path": "EMAWeightAveraging", "init_args": {"decay": 0.5}}]
    return [
        *("fit", *TINY, *model, TWO, "--heatmaps=false", "--trainer.max_epochs=2"),
        *(
            "--data.batch_size=16",
            "--data.validation_share=0.5",
            "--trainer.val_check_interval=2",
            "--trainer.precision=32",
        ),
        *(f"--trainer.callbacks={json.dumps(callbacks)}", f"--out={out}"),
    ]


OWN_PARTS = {
    "plain": ["--model=own_parts.Habits", "--model.lr=0.005"],
    "focal": [*SMALL_MODEL, "--model.loss=FocalLoss", "--model.transforms+=TimeShift"],
}


def evaluation(folder, name):
    weights = f"--weights={folder / 'straight'}"
    return ["test", weights, *TINY, "--data.nights=3", f"--out={folder / name}"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Everything that needs two ranks, run by one pair of processes after an interrupted pair."""
    folder = tmp_path_factory.mktemp("ranks")
    stopped = start(
        "-m", "sleepnets", *long_fit(folder / "resumed"), INTERRUPT="SIGUSR1 resumed 1 1 0"
    )
    assert "Stopped on SIGUSR1" in finish(stopped, status=75)

    options = {"folds": "holdout", "heatmaps": False, "trainer.max_epochs": 1}
    experiment = {"format": 2, "options": {**options, "data.batch_size": 32}, "variants": VARIANTS}
    (folder / "all.yaml").write_text(yaml.safe_dump(experiment))
    commands = [
        [
            "sweep",
            str(folder / "all.yaml"),
            *TINY,
            "--data.hours=0.5",
            PROBES,
            TWO,
            f"--out={folder}",
        ],
        long_fit(folder / "resumed"),
        long_fit(folder / "straight"),
        [*evaluation(folder, "tested-on-two"), TWO],
        *(with_own_parts(folder / name, model) for name, model in OWN_PARTS.items()),
        str(folder),
    ]
    output = finish(start(TESTS / "cluster_probes.py", json.dumps(commands)))
    (folder / "output.txt").write_text(output)
    return folder


def test_the_variants_cover_every_architecture():
    assert {v["model"] for v in VARIANTS.values()} == {*models.__all__} - {"Stager"}


@pytest.mark.parametrize("variant", VARIANTS)
def test_ranks_see_different_batches_and_end_with_the_same_weights(runs, variant):
    folder = runs / "Simulated" / variant / "fold-0"
    first, second = read(folder, "rank-0.json"), read(folder, "rank-1.json")
    assert first["start"] != first["end"] == second["end"]
    assert len(first["batches"]) == len(second["batches"])
    # A rank that is a step short fills its last one with a repeat.
    assert len(first["batches"]) > 1
    assert not set(first["batches"][:-1]) & set(second["batches"][:-1])
    results = read(folder)
    assert results["protocol"]["ranks"] == 2
    assert results["epochs"] == sum(results["protocol"]["counts"]["test"].values())


@pytest.mark.parametrize("variant", ["image-noise", "signal-noise", "gan"])
def test_ranks_draw_different_noise(runs, variant):
    folder = runs / "Simulated" / variant / "fold-0"
    noise = [step for rank in (0, 1) for step in read(folder, f"rank-{rank}.json")["noise"]]
    assert len(set(noise)) == len(noise) >= 4


def test_a_users_module_gets_each_example_on_one_rank(runs):
    first, second = read(runs, "own-0.json"), read(runs, "own-1.json")
    assert len(first["seen"]) == len(second["seen"]) == -(-first["all"] // 2)
    assert len({*first["seen"], *second["seen"]}) == first["all"]


@pytest.mark.parametrize("name", OWN_PARTS)
def test_on_two_ranks_the_stated_score_is_that_of_the_saved_weights(runs, run_cli, name):
    results = read(runs / name)
    subjects = f"--data.subjects={json.dumps(results['subjects']['validation'])}"
    words = ["test", f"--weights={runs / name}", *TINY, subjects, "--trainer.precision=32"]
    assert run_cli(*words, "--heatmaps=false", f"--out={runs / name}-tested").code == 0
    with (runs / f"{name}-tested" / "predictions.csv").open() as file:
        right = [float(row[f"p_{row['expert']}"]) for row in csv.DictReader(file)]
    assert results["best_validation"]["loss"] == pytest.approx(-np.log(right).mean(), rel=1e-4)
    assert results["best_validation"]["kappa"] == read(runs / f"{name}-tested")["kappa"]


def test_one_rank_writes_figures_logs_and_the_table(runs):
    folder = runs / "Simulated" / "image-noise" / "fold-0"
    assert {"lrp.png", "lrp-test.png"} <= {path.name for path in (folder / "figures").iterdir()}
    assert len(list(folder.glob("logs/*"))) == 1
    assert (runs / "output.txt").read_text().count("Written to") == 1


def test_one_rank_and_two_give_the_same_predictions_for_three_nights(runs, run_cli):
    assert run_cli(*evaluation(runs, "tested-on-one"), "--heatmaps=false").code == 0
    one, two = read(runs / "tested-on-one"), read(runs / "tested-on-two")
    assert (one["protocol"]["ranks"], two["protocol"]["ranks"]) == (1, 2)
    assert np.sum(two["confusion"]) == 3 * 120
    assert np.count_nonzero(np.sum(two["confusion"], axis=0)) > 1
    assert (one["confusion"], one["nights"]) == (two["confusion"], two["nights"])


def test_a_signal_to_one_rank_stops_both_and_loses_nothing(runs):
    resumed, straight = runs / "resumed", runs / "straight"
    rest, whole = read(resumed, "rank-1.json"), read(straight, "rank-1.json")
    assert 0 < len(rest["batches"]) < len(whole["batches"]) / 2
    assert rest["batches"] == whole["batches"][-len(rest["batches"]) :]
    assert rest["end"] == whole["end"]
    assert read(resumed) == read(straight)


def test_two_torchrun_nodes_train_with_heatmaps(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    nodes = [
        start(
            *("-m", "torch.distributed.run", "--nnodes=2", f"--node-rank={node}"),
            *("--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"),
            *("-m", "sleepnets", "fit", *TINY, *SMALL_MODEL, PROBES, "--trainer.max_epochs=1"),
            *("--trainer.num_nodes=2", "--trainer.devices=1", f"--out={tmp_path / 'run'}"),
            f"--data.cache_dir={tmp_path / 'cache'}",
        )
        for node in (0, 1)
    ]
    try:
        outputs = [finish(node) for node in nodes]
    finally:
        nodes[1].terminate()
    assert ["Kappa" in output for output in outputs] == [True, False]
    run = tmp_path / "run"
    assert read(run)["protocol"]["ranks"] == 2
    assert read(run, "rank-0.json")["end"] == read(run, "rank-1.json")["end"]
    assert (run / "figures" / "lrp.png").exists()

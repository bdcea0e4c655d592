import csv
import json
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import torch
from matplotlib.image import imread
from tone_network import tone_weights

import sleepnets
from sleepnets import Pipeline, SleepnetsError, nets
from sleepnets.explain import relevance
from sleepnets.io import read_recording
from sleepnets.weights.file import TrainedOn, Weights

RAW = Pipeline(representation="raw", rate_hz=100, context=1)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    sleepnets.simulate(1, folder, seed=1, hours=0.3)
    return next(folder.glob("*.edf"))


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr("sleepnets.report.style.save_figure", lambda _, path, dpi: _touch(path))


def _touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()


def untrained(name, pipeline=RAW):
    torch.manual_seed(0)
    state = getattr(nets, name)(width=0.05).state_dict()
    return Weights(
        architecture=name,
        arguments={"width": 0.05},
        pipeline=pipeline,
        channel="EEG",
        trained_on=TrainedOn(),
        tensors={key: value.numpy() for key, value in state.items()},
    )


def test_the_starter_explains_a_night_through_zennit_without_slow_imports(night, tmp_path):
    # From 1.0 on, Zennit's own list of layer types imports torchvision, and with it SymPy.
    slow = ["lightning", *(["torchvision", "sympy"] if version("zennit").startswith("0.") else [])]
    script = (
        "import sys; from sleepnets.cli import main; code = main(sys.argv[1:]); "
        "sys.exit(code or not 'zennit.rules' in sys.modules "
        f"or any(name in sys.modules for name in {slow}))"
    )
    words = ["explain", night, "--out", tmp_path, "--per-stage", "3"]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "simulation alone" in done.stdout
    folder = tmp_path / night.stem
    names = {"bands.csv", "bands.png", "captions.txt", "explanation.json", "heatmaps.png"}
    assert {path.name for path in folder.iterdir()} == names

    header, *rows = csv.reader((folder / "bands.csv").read_text().splitlines())
    assert header == ["stage", "delta", "theta", "alpha", "beta", "sigma"]
    shares = {stage: np.array(cells[:4], float) for stage, *cells in rows}
    np.testing.assert_allclose(np.sum(list(shares.values()), axis=1), 1, atol=1e-5)
    assert shares["N3"][0] > shares["W"][0]
    assert {imread(path).shape[1] for path in folder.glob("*.png")} == {1417}  # 180 mm at 200 dpi

    scored = sleepnets.score(night)
    for each in json.loads((folder / "explanation.json").read_text())["epochs"]:
        assert each["stage"] == scored.labels[each["epoch"]]
        assert each["probability"] == pytest.approx(scored.probabilities[each["epoch"]].max(), 1e-3)
        parts = each["relevance"] + each["from_reference"] + each["absorbed"]
        assert parts == pytest.approx(each["logit"], abs=1e-4)


def test_all_analyses_of_a_recurrent_network_as_vector_figures(run_cli, night, tmp_path):
    untrained("DeepSleepNet").save(tmp_path / "weights.safetensors")
    outcome = run_cli(
        *("explain", night, "--weights", tmp_path / "weights.safetensors", "--out", tmp_path),
        *("--epochs", "0,20-21", "--stage", "N3", "--neighbours", 1, "--per-stage", 2),
        *("--analyses", "all", "--format", "svg"),
    )
    assert outcome.code == 0, outcome.err
    assert "1 epochs on each side and scoring sees the whole night" in outcome.out
    figures = {path.stem for path in (tmp_path / night.stem).glob("*.svg")}
    assert figures == {
        *("heatmaps", "bands", "epoch-0000", "epoch-0020", "epoch-0021"),
        *("faithfulness", "filters", "cells", "weights", "tsne"),
    }
    facts = json.loads((tmp_path / night.stem / "explanation.json").read_text())
    assert list(facts["stages"]) == ["N3"]
    assert [layer["layer"] for layer in facts["filters"]] == ["small.1", "large.1"]
    assert len(facts["cells"]["stages"]) == len(facts["tsne"]["points"]) == 36


@pytest.mark.parametrize(
    ("name", "pipeline", "measure"),
    [
        ("CNNBiLSTM", RAW, "Power gain"),
        ("MSSENet", Pipeline(representation="image"), "Mean power"),
        ("NightNet", Pipeline(context=1, whitening=0.5), "Squared weight"),
    ],
)
def test_python_gives_the_analyses_that_a_network_allows(night, name, pipeline, measure):
    weights, chance = untrained(name, pipeline), torch.get_rng_state()
    result = sleepnets.explain_night(night, weights=weights, per_stage=1, analyses="all")
    assert torch.equal(torch.get_rng_state(), chance)
    assert ("cells" in result.facts) == (name == "CNNBiLSTM")
    assert result.facts["filters"][0]["measure"] == measure
    assert result.facts["logit_gap"] < 1e-4
    json.dumps(result.facts, allow_nan=False)


def test_with_a_hypnogram_only_agreed_epochs_are_sampled(night):
    hypnogram = next(path for path in night.parent.glob(f"{night.stem}*") if path != night)
    scored = sleepnets.score(night, hypnogram=hypnogram)
    result = sleepnets.explain_night(night, hypnogram=hypnogram, per_stage=99, neighbours=0)
    agreed = np.flatnonzero(scored.expert == scored.stages)
    assert [each.epoch for each in result.explanations] == agreed.tolist()


def test_earlier_files_are_kept_unless_asked_and_a_scored_night_always(
    run_cli, night, tmp_path, no_drawing
):
    words = ("explain", night, "--out", tmp_path)
    assert run_cli("score", night, "--out", tmp_path, "--no-report").code == 0
    assert run_cli(*words, "--epochs", 3).code == 0
    assert "--overwrite" in run_cli(*words, "--epochs", 4).err
    assert run_cli(*words, "--epochs", 4, "--overwrite", "--format", "pdf").code == 0
    assert {path.name for path in (tmp_path / night.stem).iterdir()} == {
        *("hypnogram.csv", "hypnogram.edf", "statistics.json"),
        *("bands.csv", "explanation.json", "bands.pdf", "heatmaps.pdf", "epoch-0004.pdf"),
        "captions.txt",
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--epochs", "30-999999999"], "has the epochs 0 to 35, and no 36"),
        (["--epochs", "5-3"], "not a number or a range"),
        (["--stage", "N2"], "--epochs"),
        (["--per-stage", "0"], "at least 1"),
        (["--analyses", "cells"], "needs an LSTM, and NightNet has none"),
        (["--strength", "nan"], "above 0"),
        (["--dpi", "5"], "dpi"),
        (["--shifts", "0"], "from 1 to 30"),
        (["--rule", "deep"], "import path of a Zennit composite"),
        (["--method", "occlusion", "--rule", "gamma"], "are for LRP"),
        (["--bands", "sigma=12-15"], "a new name"),
        (["--bands", "slow=2-1"], "a low and a high"),
        (["--bands", "ripple=80-200", "--epochs", "3"], "reads up to 45 Hz"),
        (["--channel", "Nose"], "Nose"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(run_cli, night, tmp_path, words, message):
    outcome = run_cli("explain", night, "--out", tmp_path, *words)
    assert outcome.code
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_network_without_a_rule_is_an_error(night):
    with pytest.raises(SleepnetsError, match=r"Cannot explain ToneNetwork.*calls fft_rfft"):
        sleepnets.explain_night(night, weights=tone_weights())


def test_on_real_eeg_removing_relevant_input_beats_chance(shared_data):
    path = shared_data / "nights" / "ucddb022.edf"
    result = sleepnets.explain_night(path, per_stage=2, analyses=["faithfulness"])
    assert result.facts["faithfulness"]["lead_over_random"]["low"] > 0
    flat = int(np.argmin(sleepnets.score(path).stages))
    with pytest.raises(SleepnetsError, match=f"epoch {flat} has no usable signal"):
        sleepnets.explain_night(path, epochs=[flat])


def test_the_thesis_rule_is_epsilon_against_silence(night):
    named, spelt, default = (
        sleepnets.explain_night(night, epochs=[20], **method).explanations[0].relevance
        for method in (
            {"rule": "thesis"},
            {"rule": "epsilon", "reference": "silence", "contrast": False},
            {},
        )
    )
    np.testing.assert_array_equal(named, spelt)
    assert not np.allclose(named, default)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "gamma", "reference": "background", "contrast": True, "shifts": 2},
        {"method": "integrated-gradients", "neighbours": 1},
    ],
)
def test_the_public_function_gives_the_commands_map(night, options):
    (each,) = sleepnets.explain_night(night, epochs=[20], **options).explanations
    recording, starter = read_recording(night), sleepnets.load_weights(None)
    again = relevance(starter, recording, each.stage, epoch=20, **options)
    np.testing.assert_array_equal(again, each.relevance)


def test_several_methods_give_one_table_and_captions(run_cli, night, tmp_path, no_drawing):
    words = ("explain", night, "--out", tmp_path, "--epochs", 20, "--neighbours", 1)
    outcome = run_cli(
        *(*words, "--method", "lrp", "occlusion", "--rule", "zennit.composites.EpsilonPlus"),
        *("--shifts", 2, "--bands", "=all=0-30", "again=11-16", "--analyses", "faithfulness"),
    )
    assert outcome.code == 0, outcome.err
    folder = tmp_path / night.stem
    facts = json.loads((folder / "explanation.json").read_text())
    _, occlusion = csv.DictReader((folder / "methods.csv").read_text().splitlines())
    options = {"method": "occlusion", "reference": "zero", "shifts": 2, "neighbours": 1}
    alone = sleepnets.explain_night(night, epochs=[20], **options).facts["checks"]
    assert float(occlusion["deletion"]) == pytest.approx(alone["lead_over_size"]["mean"], abs=1e-5)
    assert float(occlusion["randomisation"]) == pytest.approx(alone["shuffled"]["mean"], abs=1e-5)

    (shares,) = csv.DictReader((folder / "bands.csv").read_text().splitlines())
    assert (shares["again"], shares["'=all"]) == (shares["sigma"], "1.0")
    captions = (folder / "captions.txt").read_text(encoding="utf-8")
    assert all(f"{name}\n" in captions for name in facts["figures"])
    absorbed = f"{shares['stage']} {facts['stages'][shares['stage']]['absorbed']:.0%}"
    for part in ("EpsilonPlus", "Bach et al.", "2 epoch grids", "last 2 s", "canonizer", absorbed):
        assert part in captions
    last = facts["faithfulness"]["probability"]["relevance"][-1]["mean"]  # as the figure ends
    assert (
        f"20% of the time-frequency bins deleted, the stage's mean probability is {last:.2f}"
        in (outcome.out)
    )

    assert run_cli(*words, "--overwrite").code == 0
    assert not list(folder.glob("methods.*"))

"""The contract of every dataset, on stand-ins."""

import json
import shutil

import h5py
import numpy as np
import pytest
from cohort_layouts import EPOCHS, LAYOUTS, cap, second_opinion, shhs, write_cohort
from edf_files import (
    some_stages,
    stages_heard,
    write_sparse,
)

import sleepnets
from sleepnets import Pipeline, SleepnetsError, Wandb, inspect
from sleepnets import data as datasets
from sleepnets.data import CAP, DOD, ISRUC, SHHS, UCD
from sleepnets.data.cache import prepare_nights


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    return {layout: write_cohort(layout, tmp_path_factory.mktemp(layout)) for layout in LAYOUTS}


@pytest.mark.parametrize("rate_hz", [100, 125, 256])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_labels_and_signal_line_up_after_resampling(roots, layout, rate_hz):
    name, options, _, subject, labelled = LAYOUTS[layout]
    sources = getattr(datasets, name)(roots[layout], **options).chosen_sources()
    nights, _ = prepare_nights(sources, Pipeline(rate_hz=rate_hz))
    assert (nights[0].subject, len({night.subject for night in nights})) == (subject, 3)
    assert sum(np.sum(night.stages >= 0) for night in nights) == labelled
    for night in nights:
        assert night.epochs.shape[1] == 30 * rate_hz
        assert stages_heard(night.epochs).tolist() == night.stages.tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fit_runs_on_each_layout(run_cli, roots, layout, tmp_path, no_pages):
    name, options, _, _, labelled = LAYOUTS[layout]
    outcome = run_cli(
        *("fit", "--model", "LightSleepNet", "--model.width", 0.1, "--out", tmp_path),
        *("--data", name, "--data.root", roots[layout], "--data.batch_size", 8),
        *(f"--data.{option}={value}" for option, value in options.items()),
        *("--trainer.max_steps", 1, "--heatmaps", "false", "--wandb.mode", "disabled"),
    )
    assert outcome.code == 0, outcome.err
    results = json.loads((tmp_path / "results.json").read_text())
    assert np.sum(results["confusion"]) == labelled // 3


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("SHHS", "sleepdata.org/datasets/shhs"),
        ("CCSHS", "sleepdata.org/datasets/ccshs"),
        ("MASS", "ceams-carsm.ca"),
        ("SleepEDF", "sleepnets download"),
        ("PhysioNet2018", "sleepnets download"),
        ("DOD", "zenodo"),
    ],
)
def test_a_missing_or_empty_folder_says_how_to_get_the_data(tmp_path, name, remedy):
    for root in (tmp_path, tmp_path / "absent"):
        with pytest.raises(SleepnetsError, match=f"{root.name}: .*{remedy}"):
            getattr(datasets, name)(root).sources()


def test_the_second_eeg_of_shhs_is_found_under_each_spelling(roots):
    for source in SHHS(roots["shhs"], visit="both", channel="C3-A2").sources():
        recording = source.read()
        heard = stages_heard(recording.signal.reshape(EPOCHS, -1))
        assert (recording.channel, list(heard)) == ("C3-A2", list((recording.stages + 1) % 5))


def test_shhs_100_takes_the_lowest_healthy_ids(tmp_path):
    for person in (2, 6, 7):
        shhs(tmp_path, person, some_stages(5))
    (tmp_path / "shhs1-dataset-0.9.0.csv").write_text("an older table")
    rows = [
        "7,1,0,0",
        "1,15,0,0",
        "2,14.9,0,0",
        "3,,0,0",
        "4,1,8,0",
        "5,1,0,1",
        "6,0,0,0",
        "8,1,0,0",
    ]
    text = "nsrrid,RDI3P,MI15,SRHype,angina15,hf15,stroke15,note\n"
    text += "".join(f"20000{row},0,0,0,café\n" for row in rows)
    (tmp_path / "shhs1-dataset-0.21.0.csv").write_text(text, encoding="cp1252")

    def chosen(size):
        facts = inspect(SHHS(tmp_path, subset="shhs-100", subset_size=size))
        return [night["subject"] for night in facts["nights"]]

    assert chosen(2) == ["shhs-200002", "shhs-200006"]
    with pytest.raises(SleepnetsError, match=r"shhs1-200008\.edf: is in the subset"):
        chosen(4)
    with pytest.raises(SleepnetsError, match="only 4 subjects"):
        chosen(100)


def test_every_dataset_has_a_stand_in():
    covered = {name for name, *_ in LAYOUTS.values()}
    classes = {name for name in datasets.__all__ if hasattr(getattr(datasets, name), "sources")}
    assert classes - covered == {"Combined", "Simulated", "SleepData"}


def test_a_known_duplicate_is_left_out_with_a_note(tmp_path):
    cap(tmp_path, 1, some_stages(5))
    for name in ("rbd10", "rbd11"):
        for suffix in (".edf", ".txt"):
            (tmp_path / f"{name}{suffix}").write_bytes((tmp_path / f"n1{suffix}").read_bytes())
    data = CAP(tmp_path)
    assert [source.subject for source in data.sources()] == ["cap-n1", "cap-rbd10"]
    assert any("rbd11 is left out" in note for note in data.remarks)


def test_a_scorer_or_their_consensus_gives_the_labels(roots):
    def labels(data):
        return data.sources()[0].read().stages.tolist()

    first = some_stages(EPOCHS, 1)
    assert labels(ISRUC(roots["isruc"], scorer=2)) == second_opinion(first).tolist()
    assert labels(ISRUC(roots["isruc"], scorer="consensus")) == [-1] * 4 + first[4:].tolist()
    assert labels(DOD(roots["dod"], scorer=5)) == second_opinion(first).tolist()


def test_a_test_gives_the_scorers_agreement_beside_the_models(roots, tmp_path):
    results = sleepnets.test("starter", DOD(roots["dod"]), tmp_path, wandb=Wandb(mode="disabled"))
    own = {name: x["scorer_with_others"]["accuracy"] for name, x in results["scorers"].items()}
    assert own == dict.fromkeys("1234", 1) | {"5": pytest.approx(0.8)}
    assert results["scorers"]["1"]["model_with_others"]["accuracy"] == results["accuracy"]


def test_dods_lists_are_refused_if_they_do_not_show_where_the_signal_lies(roots, tmp_path):
    root = shutil.copytree(roots["dod"], tmp_path / "dod")
    shutil.rmtree(root / "scorers" / "dodh" / "scorer_2")
    with pytest.raises(SleepnetsError, match=r"4 of the 5 scorers share 22 epochs.*has 20"):
        DOD(root, scorer=1).sources()[0].read()


def test_the_real_lists_of_dod_h_are_cut_to_their_signals(shared_data, tmp_path):
    lists, predicted = shared_data / "cohorts" / "dod-h", {}
    for scorer in range(1, 6):
        shutil.copytree(lists / f"scorer_{scorer}", tmp_path / f"scorer_{scorer}")
    # Dreem's own predictions cover what its signal files do.
    for path in (lists / "SimpleNet").iterdir():
        stages = predicted[f"dod-{path.stem}"] = np.array(json.loads(path.read_text()))
        with h5py.File(tmp_path / f"{path.stem}.h5", "w") as file:
            signal = file.create_dataset(
                "signals/eeg/C3_M2", (7500 * len(stages),), "f4", chunks=True
            )
            signal[:1000] = np.arange(1000)
    for scorer in range(1, 6):
        nights = {x.night: x.survey().stages for x in DOD(tmp_path, scorer=scorer).sources()}
        counts = np.bincount(np.concatenate(list(nights.values())) + 1, minlength=6)
        assert counts.sum() == 24_665
        assert scorer > 1 or counts.tolist() == [1, 3000, 2320, 12_073, 3434, 3837]
        for night in (x for x in nights if x[4:12] in ("5bf0f969", "b5d5785d", "3e842aa8")):
            agreement = [
                np.mean(np.roll(nights[night], by) == predicted[night]) for by in (0, -2, 2)
            ]
            assert np.argmax(agreement) == 0


def test_the_real_label_files_of_ucd_give_their_published_counts(shared_data, tmp_path):
    for labels in (shared_data / "cohorts" / "ucd").iterdir():
        (tmp_path / labels.name).write_bytes(labels.read_bytes())
        path = tmp_path / labels.name.replace("_stage.txt", ".rec")
        write_sparse(
            path, [("C4A1", "NV", 4, 3840)], records=len(labels.read_text().split()), record_s=30
        )
    counts = inspect(UCD(tmp_path))["counts"]
    assert list(counts.values()) == [4707, 3403, 6985, 2663, 3016, 15]


@pytest.mark.parametrize("name", ["tr03-0005.arousal", "tr03-0005-arousal.mat"])
def test_the_real_label_files_of_the_challenge_give_their_counts(shared_data, name):
    counts = inspect(shared_data / "cohorts" / "challenge-2018" / name)["counts"]
    assert list(counts.values()) == [367, 58, 267, 72, 81, 12]


def test_the_last_stage_of_a_challenge_night_runs_to_its_end(shared_data, tmp_path):
    name = "tr03-0029"
    labels = shared_data / "cohorts" / "challenge-2018" / f"{name}.arousal"
    (tmp_path / labels.name).write_bytes(labels.read_bytes())
    (tmp_path / f"{name}.hea").write_text(
        f"{name} 1 200 4770000\n{name}.mat 16+24 1/uV 16 0 0 0 0 C4-M1\n"
    )
    assert list(inspect(tmp_path / labels.name)["counts"].values()) == [317, 134, 304, 21, 1, 18]

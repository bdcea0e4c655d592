"""Layouts that the user describes, by options or by a function."""

import json
import shlex

import numpy as np
import openpyxl
import pytest
import yaml
from edf_files import NAMES, some_stages, write_night
from hypnogram_layouts import STAGES, clock, epochs, runs
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from tones import quick, quick_model

import sleepnets
from sleepnets import Pipeline, SleepnetsError
from sleepnets.data import Folder
from sleepnets.io import read_hypnogram

COUNTS = {name: STAGES.count(stage) for stage, name in enumerate(NAMES)} | {"unscored": 0}
REFUSED = {
    "unknown names": runs(lambda a, b, s: f"7,{a},{b - a},{NAMES[s]}", "Wer,Wann,Lang,Was\n"),
    "samples": runs(lambda a, b, s: f"{256 * a};{NAMES[s]}", "Sample;Stage\n"),
    "minutes": runs(lambda a, b, s: f"{a / 60}\t{NAMES[s]}"),
    "epochs": runs(lambda a, b, s: f"{a // 30 + 1},{NAMES[s]}"),
    "lengths": runs(lambda a, b, s: f"{NAMES[s]},{(b - a) // 30}"),
    "markers": epochs(
        lambda t, s: f"Scoring, {NAMES[s]}, {200 * t + 1}, 1",
        "Type, Description, Position, Length\n",
    ),
    "many columns": epochs(lambda t, s: f"7,{1000 * t},0.5,{NAMES[s]},12"),
    "a word above and below": epochs(lambda t, s: NAMES[s], "P07\n") + "END\n",
}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("night") / "a.edf", STAGES)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_shows_options_that_read_the_table(run_cli, night, tmp_path, name):
    (path := tmp_path / "a.txt").write_text(REFUSED[name])
    refusal = run_cli("inspect", night, "--hypnogram", path)
    assert refusal.code
    options = shlex.split(refusal.err.partition("to check against the file: ")[2])
    outcome = run_cli("inspect", night, "--hypnogram", path, "--json", *options)
    assert json.loads(outcome.out)["counts"] == COUNTS


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            runs(lambda a, b, s: f"{NAMES[s]},{(b - a) // 30}"),
            {"columns": "stage=1,duration=2", "times": "epochs"},
        ),
        (
            runs(lambda a, b, s: f"{b},{NAMES[s]},W", "Bis (s),A,B\n"),
            {"columns": "End=bis (s), stage=A"},
        ),
        (
            epochs(lambda t, s: f"{clock(t + 60, start_s=0)},{NAMES[s]}"),
            {"times": "elapsed", "offset_s": -60},
        ),
        (runs(lambda a, b, s: f"{a * 1000},{NAMES[s]}", "onset (s),stage\n"), {"times": "ms"}),
        (
            epochs(lambda t, s: s, "<lab>\n0\n\n") + "4\n4\n\n",
            {"skip_lines": 3, "skip_footer": 2, "codes": "yasa"},
        ),
    ],
)
def test_options_name_columns_lines_and_times(tmp_path, text, options):
    (path := tmp_path / "a.txt").write_text(text)
    assert read_hypnogram(path, clock_s=80_000, **options).stages.tolist() == STAGES


def test_no_refusal_suggests_skipping_a_damaged_epoch(tmp_path):
    (path := tmp_path / "a.txt").write_text("Wkae\n" + epochs(lambda t, s: NAMES[s]))
    for seconds, suggested in ((1830, False), (None, False), (1800, True)):
        with pytest.raises(SleepnetsError, match="unknown label 'Wkae'") as refusal:
            read_hypnogram(path, duration_s=seconds)
        assert ("--skip-lines 1" in str(refusal.value)) == suggested


def test_a_workbook_takes_the_same_options(tmp_path):
    book = openpyxl.Workbook()
    for row in [[3, 3], *([0.5, stage] for stage in STAGES), [60, 4]]:
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    options = {"columns": "stage=2", "skip_lines": 1, "skip_footer": 1, "codes": "yasa"}
    assert read_hypnogram(path, **options).stages.tolist() == STAGES


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "onset=1"}, "stage is needed"),
        ({"columns": "stage=0"}, "number from 1"),
        ({"columns": "stage=1,onset=1"}, "columns cannot be"),
        ({"columns": "stage=5"}, r"a\.txt: has 2 columns"),
        ({"columns": "stage=Score"}, r"a\.txt: has no header with 'score'"),
        ({"times": "weeks"}, "times cannot be"),
        ({"skip_lines": -1}, "whole numbers"),
        ({"skip_lines": 9}, r"a\.txt: holds no sleep stages"),
        ({"blank_lines": "yes"}, "auto, epochs or skip"),
        ({"reader": lambda path: 1 / 0}, r"a\.txt: the reader .* ZeroDivisionError"),
        ({"reader": lambda path: "WWW"}, "gave a str"),
        ({"reader": lambda path: [(0, "W")]}, r"gave \"\(0, 'W'\)\""),
        ({"reader": lambda path: [0, 4]}, "integer codes"),
    ],
)
def test_a_wrong_description_is_refused_with_its_cause(tmp_path, options, cause):
    (path := tmp_path / "a.txt").write_text("0,W\n30,N1\n")
    with pytest.raises(SleepnetsError, match=cause):
        read_hypnogram(path, **options)


CELLS = ["", "", "0", "1", "2", "30", "60", "W", "N2", "e", "...", "22:00:00", "stage", "#", "a b"]


@settings(max_examples=300, phases=[Phase.generate])
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=7),
    st.sampled_from(", "),
    st.sampled_from([None, None, "stage=1", "epoch=1,stage=2,exclude=3", "stage=1,onset=2,end=3"]),
    st.sampled_from([None, 120]),
)
def test_any_table_is_read_or_refused_by_name(tmp_path_factory, rows, separator, columns, seconds):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("\n".join(map(separator.join, rows)))
    try:
        stages = read_hypnogram(path, codes="yasa", columns=columns, duration_s=seconds).stages
    except SleepnetsError as error:
        refusal = str(error)
    else:
        assert stages.max() >= 0
        return
    assert refusal.startswith(str(path))


def test_score_and_datasets_take_the_options(run_cli, tmp_path):
    night = write_night(tmp_path / "in" / "a.edf", STAGES)
    night.with_suffix(".txt").write_text("3\n" + REFUSED["samples"])
    options = {"columns": "onset=Sample,stage=2", "times": "256Hz", "skip_lines": 1}
    words = [f"--data.{name}={value}" for name, value in options.items()]
    outcome = run_cli("inspect", "--data=Folder", "--data.root", night.parent, "--json", *words)
    assert json.loads(outcome.out)["counts"] == COUNTS
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    outcome = run_cli("score", night, "--hypnogram=auto", "--no-report", "--out", tmp_path, *words)
    assert outcome.code == 0, outcome.err
    scored = sleepnets.score(night, hypnogram=night.with_suffix(".txt"), **options)
    assert scored.expert.tolist() == STAGES


def read_bytes(path):
    return [NAMES[code] for code in path.read_bytes()]


@pytest.fixture
def binary_folder(tmp_path):
    for seed in range(3):
        path = write_night(tmp_path / "in" / f"p{seed}.edf", some_stages(10, seed), seed=seed)
        path.with_suffix(".sta").write_bytes(bytes(some_stages(10, seed).tolist()))
    return tmp_path / "in"


def test_the_cache_follows_whatever_a_reader_function_depends_on(binary_folder):
    def stages():
        data = Folder(binary_folder, reader=lambda path: helpers[-1](path))
        data.load_nights(Pipeline())
        return data.nights[1].stages.tolist()

    helpers = [read_bytes]
    assert stages() == some_stages(10, 1).tolist()
    helpers.append(lambda path: np.array([[0, 60, 4], [90, None, 2]]).tolist())
    with pytest.raises(SleepnetsError, match="integer codes"):
        stages()
    helpers.append(lambda path: [(0, 60, "REM"), (60, 30, None), (90, None, "N2")])
    assert stages() == [4, 4, -1] + [2] * 7


def test_a_run_stores_its_reader_function(binary_folder, tmp_path, no_pages):
    data = Folder(binary_folder, reader=read_bytes)
    sleepnets.fit(quick_model(), data, tmp_path / "run", **quick(1))
    config = yaml.safe_load((tmp_path / "run" / "config.yaml").read_text())
    assert config["data"]["init_args"]["reader"].endswith("test_described.read_bytes")

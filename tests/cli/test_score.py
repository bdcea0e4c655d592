import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from edf_files import NAMES, Trace, some_stages, tones, write_edf, write_lines, write_night
from tone_network import tone_weights

from sleepnets.io import read_hypnogram
from sleepnets.scoring.output import night_names

STAGES = some_stages(20)


@pytest.fixture
def run_score(run_cli, tmp_path):
    tone_weights().save(tmp_path / "tones.safetensors")

    def run(*args, report=False):
        options = ["--weights", tmp_path / "tones.safetensors", "--out", tmp_path / "out"]
        return run_cli("score", *args, *options, *([] if report else ["--no-report"]))

    return run


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stages_in(folder):
    return [NAMES.index(row["stage"]) for row in rows(folder / "hypnogram.csv")]


def test_the_files_of_a_night(run_score, tmp_path):
    signal = tones(STAGES)
    signal[6 * 3000 : 7 * 3000] = 0
    path = write_edf(tmp_path / "a.edf", [Trace("EEG C3-A2", signal)], records=20, record_s=30)
    outcome = run_score(path, "--hypnogram", write_lines(tmp_path / "a.txt", STAGES))
    assert outcome.code == 0
    for text in ("EEG C3-A2", "simulation alone", "research, not diagnosis", "kappa 1.000"):
        assert text in outcome.out
    folder = tmp_path / "out" / "a"
    assert list(folder.parent.iterdir()) == [folder]

    lines = (folder / "hypnogram.csv").read_text().splitlines()
    assert lines[0] == "onset,duration,stage,p_W,p_N1,p_N2,p_N3,p_REM"
    assert lines[5].startswith("120,30,REM,0.00")
    assert lines[7] == "180,30,?,,,,,"
    expected = [*STAGES[:6], -1, *STAGES[7:]]
    for name in ("hypnogram.csv", "hypnogram.edf"):
        assert read_hypnogram(folder / name, clock_s=22 * 3600).stages.tolist() == expected

    annotations = mne.read_annotations(folder / "hypnogram.edf")
    np.testing.assert_array_equal(annotations.onset, 30 * np.arange(20))
    assert set(annotations.duration) == {30}
    texts = [f"Sleep stage {name}" for name in ("W", "N1", "N2", "N3", "R", "?")]
    assert list(annotations.description) == [texts[code] for code in expected]

    facts = json.loads((folder / "statistics.json").read_text())
    assert (facts["format"], facts["channel"], facts["unscored"]["flat"]) == (1, "EEG C3-A2", 1)
    assert facts["statistics"]["total_sleep_min"] == sum(code > 0 for code in expected) / 2
    assert facts["agreement"]["epochs"] == 19
    assert any("leaves out 1 " in note for note in facts["notes"])


def test_the_page_shows_the_least_certain_epoch_first_and_escapes_text(run_score, tmp_path):
    signal = tones(STAGES)
    signal[9 * 3000 : 10 * 3000] = (tones([1]) + tones([4])) / 2
    path = write_edf(tmp_path / "$^$<b>.edf", [Trace("EEG <i>", signal)], records=20, record_s=30)
    labels = write_lines(tmp_path / "a.txt", STAGES)
    assert run_score(path, "--hypnogram", labels, report=True).code == 0
    page = (tmp_path / "out" / "$^$<b>" / "report.html").read_text(encoding="utf-8")
    assert "<h1>$^$&lt;b&gt;</h1>" in page
    assert "<i>" not in page
    for text in ("data:image/png", "simulation alone", 'id="transitions"', 'id="confusion"'):
        assert text in page
    assert "onset 270 s, at 22:04:30" in page.split('<figure class="epoch">')[1]


def test_a_bad_file_does_not_stop_the_rest_and_namesakes_stay_apart(run_score, tmp_path):
    first = write_night(tmp_path / "s1" / "night.edf", STAGES)
    second = write_night(tmp_path / "s2" / "night.edf", STAGES[::-1])
    cut = tmp_path / "=cut.edf"
    cut.write_bytes(first.read_bytes()[:5000])
    outcome = run_score(cut, first, tmp_path / "absent.edf", second, first)
    assert outcome.code == 1
    assert "cut off" in outcome.err
    assert "2 of 4 recordings were not scored" in outcome.err
    out = tmp_path / "out"
    assert stages_in(out / "s1_night") == STAGES.tolist()
    assert stages_in(out / "s2_night") == STAGES[::-1].tolist()
    table = {row["night"]: row for row in rows(out / "summary.csv")}
    assert list(table) == ["s1_night", "s2_night", "'=cut", "absent"]
    assert (table["s1_night"]["time_in_bed_min"], table["s1_night"]["error"]) == ("10.0", "")
    assert "no such file" in table["absent"]["error"]
    assert len(list(out.iterdir())) == 3


@pytest.mark.parametrize(
    "paths",
    [
        ["/x/a.edf", "/x/a.bdf", "/x/a_edf.edf"],
        ["/x/A.edf", "/x/a.edf", "/x/a_2.edf", "/x/a_1.edf"],
        ["/1/b/c/d/a.edf", "/2/b/c/d/a.edf"],
        ["/x/...edf", "/x/summary.csv.edf", "/x/.hidden.edf"],
    ],
)
def test_folder_names_always_differ(paths):
    names = [name.casefold() for name in night_names(list(map(Path, paths)))]
    assert len({*names, "summary.csv"}) == len(paths) + 1
    assert not any(name.startswith(".") or "/" in name for name in names)


def test_results_are_kept_unless_overwriting_is_asked_for(run_score, tmp_path):
    path, folder = write_night(tmp_path / "a.edf", STAGES), tmp_path / "out" / "a"
    run_score(path)
    written = (folder / "hypnogram.csv").stat()
    assert "kept" in run_score(path).out
    assert run_score(path, report=True).code == 0
    assert (folder / "report.html").exists()

    other = write_night(tmp_path / "elsewhere" / "a.edf", STAGES[::-1])
    refused = run_score(other)
    assert refused.code == 1
    assert "--overwrite" in refused.err
    assert (folder / "hypnogram.csv").stat().st_mtime_ns == written.st_mtime_ns

    (folder / "mine.txt").write_text("notes")
    assert run_score(other, "--overwrite").code == 0
    assert stages_in(folder) == STAGES[::-1].tolist()
    assert (folder / "mine.txt").exists()
    assert not (folder / "report.html").exists()
    assert (
        "is an input"
        in run_score(other, "--overwrite", "--hypnogram", folder / "hypnogram.csv").err
    )


def test_a_failure_while_writing_leaves_the_old_results(run_score, tmp_path, monkeypatch):
    path = write_night(tmp_path / "a.edf", STAGES)
    run_score(path)

    def disk_full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("sleepnets.scoring.output.write_json", disk_full)
    assert "No space left" in run_score(write_night(path, STAGES[::-1]), "--overwrite").err
    assert stages_in(tmp_path / "out" / "a") == STAGES.tolist()
    assert [each.name for each in (tmp_path / "out").iterdir()] == ["a"]


@pytest.mark.parametrize("hypnogram", ["auto", "{name}.txt"])
def test_each_night_of_a_folder_meets_its_own_hypnogram(run_score, tmp_path, hypnogram):
    for seed, name in enumerate("ab"):
        write_night(tmp_path / "in" / f"{name}.edf", some_stages(20, seed))
        write_lines(tmp_path / "in" / f"{name}.txt", some_stages(20, seed))
    assert run_score(tmp_path / "in", "--hypnogram", hypnogram).code == 0
    assert [row["kappa"] for row in rows(tmp_path / "out" / "summary.csv")] == ["1.0", "1.0"]
    one_for_all = run_score(tmp_path / "in", "--hypnogram", tmp_path / "in" / "a.txt")
    assert "cannot be the hypnogram of 2 recordings" in one_for_all.err


def test_the_summary_grows_with_the_folder_but_never_replaces_another(run_score, tmp_path):
    first = write_night(tmp_path / "a.edf", STAGES)
    run_score(first)
    run_score(shutil.copy(first, tmp_path / "b.edf"))
    summary = tmp_path / "out" / "summary.csv"
    assert [row["night"] for row in rows(summary)] == ["a", "b"]
    summary.write_text("my own table\n")
    assert "left alone" in run_score(first).err
    assert summary.read_text() == "my own table\n"


def test_nights_side_by_side_give_the_files_and_words_of_one_at_a_time(run_cli, tmp_path):
    for seed in range(5):
        write_night(tmp_path / "in" / f"{seed}.edf", some_stages(30 - 5 * seed, seed))
    nights = [tmp_path / "in", tmp_path / "absent.edf"]
    words = ["score", *nights, "--out", tmp_path / "out", "--overwrite"]

    def files():
        return {path: path.read_bytes() for path in sorted(tmp_path.glob("out/**/*.*"))}

    alone, expected = run_cli(*words, "--jobs", 1), files()
    assert (alone.code, len(expected)) == (1, 5 * 4 + 1)
    shutil.rmtree(tmp_path / "out")
    assert run_cli(*words, "--jobs", 3).out == alone.out
    assert files() == expected
    shutil.rmtree(tmp_path / "out")
    # A fresh process holds no torch, so it forks.
    command = [sys.executable, "-m", "sleepnets", *words, "--jobs=3"]
    forked = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (forked.returncode, forked.stdout, forked.stderr) == (1, alone.out, alone.err)
    assert files() == expected
    assert "at least 1" in run_cli(*words, "--jobs", 0).err


def test_a_night_that_fails_later_has_one_row(run_score, tmp_path):
    paths = [write_night(tmp_path / f"{name}.edf", STAGES) for name in "ab"]
    assert run_score(*paths).code == 0
    paths[0].write_bytes(b"not a recording")
    refused = run_score(*paths)
    summary = rows(tmp_path / "out" / "summary.csv")
    assert sorted((row["night"], bool(row["error"])) for row in summary) == [("a", 1), ("b", 0)]
    assert "the recording of the night" in refused.err

    tone_weights(scaling="microvolts").save(tmp_path / "tones.safetensors")
    assert "other weights" in run_score(*paths).err
    assert [bool(row["error"]) for row in rows(tmp_path / "out" / "summary.csv")] == [True, True]
    assert not [*tmp_path.rglob("*.edited*")]


def test_a_night_without_an_identity_is_kept_only_if_it_comes_out_the_same(run_score, tmp_path):
    path, lines = write_night(tmp_path / "a.edf", STAGES), write_lines(tmp_path / "a.txt", STAGES)
    assert run_score(path, "--hypnogram", lines).code == 0
    stored = json.loads((facts := tmp_path / "out" / "a" / "statistics.json").read_text())
    del stored["identity"], stored["written"]
    facts.write_text(json.dumps({**stored, "origin": "0123456789abcdef"}))
    assert "Already scored" in run_score(path, "--hypnogram", lines).out
    assert run_score(path, "--hypnogram", write_lines(lines, STAGES[::-1])).code == 1


def test_overwriting_keeps_what_a_user_has_corrected(run_score, tmp_path):
    paths = [write_night(tmp_path / f"{name}.edf", STAGES) for name in "ab"]
    assert run_score(*paths).code == 0
    table, summary = tmp_path / "out" / "a" / "hypnogram.csv", tmp_path / "out" / "summary.csv"
    ours, corrections = table.read_text(), []
    for stage in ("N1", "N3"):
        corrections.append(ours.replace(",REM,", f",{stage},"))
        table.write_text(corrections[-1])
        assert "hypnogram.edited" in run_score(*paths, "--overwrite").err
    summary.write_text(annotated := summary.read_text().replace("simulation", "excluded", 1))
    write_night(paths[1], STAGES[::-1])
    assert run_score(*paths, "--overwrite").code == 0
    assert table.read_text() == ours
    assert {path.read_text() for path in tmp_path.rglob("*.edited*")} == {*corrections, annotated}

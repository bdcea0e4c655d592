import json

import pytest
from edf_files import some_stages, stage_events, write_lines, write_night

COUNTS = {"W": 1, "N1": 1, "N2": 1, "N3": 1, "REM": 1, "unscored": 0}


def test_a_recording_shows_its_channels_and_the_stages_inside(run_cli, tmp_path):
    path = write_night(tmp_path / "a.edf", some_stages(5), events=stage_events(some_stages(5)))
    facts = json.loads(run_cli("inspect", path, "--json").out)
    assert facts["channels"] == [{"label": "EEG C4-M1", "rate": 100, "unit": "uV"}]
    assert (facts["counts"], facts["imbalance_factor"]) == (COUNTS, 0.5)


def test_a_hypnogram_alone_or_with_its_recording(run_cli, tmp_path):
    labels = write_lines(tmp_path / "a.txt", range(5))
    path = write_night(tmp_path / "a.edf", some_stages(6))
    assert json.loads(run_cli("inspect", labels, "--json").out)["counts"] == COUNTS
    together = run_cli("inspect", path, "--hypnogram", labels, "--offset-s", 30, "--json")
    assert json.loads(together.out)["counts"] == COUNTS | {"unscored": 1}


def test_labels_cannot_steer_the_terminal(run_cli, tmp_path):
    outcome = run_cli("inspect", write_night(tmp_path / "a.edf", [0], label="\x1b[2J[red]"))
    assert "?[2J[red]" in outcome.out
    assert "\x1b" not in outcome.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            ["{}/a.edf", "--channel", "Oz"],
            "no channel 'Oz'. Set the channel to one of: 'EEG C4-M1'",
        ),
        (["{}/b.edf"], "b.edf: no such file"),
        (["{}"], "--data Folder"),
        (["--data", "Nope"], "SleepEDF"),
        (["--data", "Folder"], "--data.root"),
        (["--data", "SleepEDF", "--data.root", "{}", "--data.edition", "21"], "edition"),
    ],
)
def test_mistakes_get_a_message(run_cli, tmp_path, words, cause):
    write_night(tmp_path / "a.edf", [0])
    outcome = run_cli("inspect", *(word.format(tmp_path) for word in words))
    assert outcome.code == 1
    assert cause in outcome.err


def test_every_public_sample_is_read_or_explained(run_cli, shared_data):
    refused = {
        path.name: outcome.err
        for path in (shared_data / "edf").glob("*df")
        if (outcome := run_cli("inspect", path)).code
    }
    assert refused.keys() == {"edfize_invalid-date.edf", "edfize_zero-data-records.edf"}
    assert all("no data records" in message for message in refused.values())

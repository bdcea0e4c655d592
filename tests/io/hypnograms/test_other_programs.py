"""The exports of scoring programs, lines that may be epochs, and open ends."""

import json
from itertools import groupby

import numpy as np
import pytest
from edf_files import NAMES, PROFUSION, Trace, write_edf
from hypnogram_layouts import clock

from sleepnets import SleepnetsError, inspect
from sleepnets.data import Folder
from sleepnets.io import read_hypnogram, read_recording

TRUTH = np.repeat(
    [0, 1, 2, 3, 2, 0, 2, 4, 1, 2, 0], [12, 1, 19, 20, 11, 3, 7, 18, 5, 9, 15]
).tolist()
CHANGES = [(30 * next(run)[0], stage) for stage, run in groupby(enumerate(TRUTH), lambda x: x[1])]
LETTERS = ["W", "N1", "N2", "N3", "R"]
RML_NAMES = ["Wake", "NonREM1", "NonREM2", "NonREM3", "REM"]


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(text, name="night.txt", seconds=3600, **options):
        trace = Trace("C4-M1", np.arange(seconds) % 7.0)
        path = write_edf(
            tmp_path / "night.edf", [trace], records=seconds, record_s=1, start="23.58.00"
        )
        (tmp_path / name).write_text(text)
        return read_recording(path, hypnogram=tmp_path / name, **options).stages.tolist()

    return read


def test_blank_lines_are_epochs_if_the_signals_length_says_so(read):
    truth = [-1] * 6 + TRUTH[6:50] + [-1] + TRUTH[51:80] + [-1] * 40
    text = lines([*LETTERS, ""][stage] for stage in truth)
    assert read(text) == read(text, seconds=3610) == truth
    assert read(lines([""] * 6 + [LETTERS[s] for s in TRUTH[6:]] + [""])) == [-1] * 6 + TRUTH[6:]
    assert read("\n" + lines(NAMES[s] for s in TRUTH).replace("N1\n", "N1\n\n", 1)) == TRUTH


def test_blank_lines_that_nothing_decides_are_refused_until_the_user_does(read, tmp_path):
    text = lines(["W", "", *(NAMES[stage] for stage in TRUTH[1:])])
    for seconds in (3610, 3720):  # Both readings fit the first, and neither the second.
        with pytest.raises(SleepnetsError, match=r"from line 2.*does not decide.*--blank-lines"):
            read(text, seconds=seconds)
    with pytest.raises(SleepnetsError, match="--blank-lines"):
        read_hypnogram(tmp_path / "night.txt")
    assert read(text, seconds=3660, blank_lines="skip") == [*TRUTH, -1, -1]
    assert read(text, seconds=3660, blank_lines="epochs") == [0, -1, *TRUTH[1:], -1]


def test_lines_of_which_only_some_can_be_epochs_are_refused(read):
    names = [NAMES[stage] for stage in TRUTH]
    for rows in (
        ["W", "", *names[1:-1], ""],
        [*names[:9], "* electrode off", *names[10:]],
        ["Lab 7", "", *names[1:], ""],
    ):
        with pytest.raises(SleepnetsError, match="does not decide"):
            read(lines(rows))
    assert read(lines([*names[:9], "# a remark", *names[9:]])) == TRUTH


def test_elans_list_has_the_same_rule(read):
    codes = [PROFUSION[stage] for stage in TRUTH]
    text = lines(["time_base 30", "epoch_list", *codes[:7], "", *codes[8:]])
    assert read(text, "night.hyp") == [*TRUTH[:7], -1, *TRUTH[8:]]


def test_an_empty_cell_or_an_ignored_line_is_weighed_like_a_blank_line(read):
    names = [NAMES[stage] for stage in TRUTH]
    assert read(",".join([*names[:5], "", *names[6:]])) == [*TRUTH[:5], -1, *TRUTH[6:]]
    assert read(lines([*names[:5], "LOUT", *names[5:]]), label="LOUT=ignore") == TRUTH
    assert read(lines([*names[:5], "LOUT", *names[6:]]), label="LOUT=ignore")[4:7] == [0, -1, 0]


@pytest.mark.parametrize(
    ("top", "first"), [(["1"], 0), (["No signal"], 1), (["Found: 2", "N1", "N2"], 0)]
)
def test_a_first_line_that_may_be_an_epoch_or_a_title_is_refused(read, top, first):
    text = lines([*top, *(NAMES[stage] for stage in TRUTH[first:])])
    with pytest.raises(SleepnetsError, match=r"unclear where the epochs begin.*--skip-lines"):
        read(text)
    assert read(text, skip_lines=len(top), offset_s=30 * first) == [-1] * first + TRUTH[first:]


def test_a_zurich_file_has_an_offset_above_its_epochs(read):
    rows = [f"{at + 1} {'0123r'[stage]}" for at, stage in enumerate(TRUTH)]
    assert read(lines([0, *rows]), "night.vis", codes="0=W,1=N1,2=N2,3=N3") == TRUTH
    assert read(lines([0, *rows[:-3]]), "night.vis") == [*TRUTH[:-3], -1, -1, -1]
    with pytest.raises(SleepnetsError, match=r"offset of 2.*--offset-s"):
        read(lines([2, *rows]), "night.vis")
    with pytest.raises(SleepnetsError, match=r"line 1, '0', has fewer columns"):
        read(lines([0, *(x.replace(" ", ",") for x in rows)]), codes="yasa")


def test_a_zurich_file_of_changes_ends_at_its_mark_and_may_state_its_epochs(read):
    rows = [0, "1 0   Track 1", "4 0 B", "7 2", "10 r C", "15 e", 0, "", "Track 1: 2 20-s-epochs"]
    assert read(lines(rows), "night.vis", 330) == [0] * 4 + [2] * 2 + [4] * 4 + [-1]


def hero(stages):
    names = ["Wake", *NAMES[1:], None, "-"]
    return [
        {"epoch": at + 1, "start": 30 * at, "end": 30 * at + 30, "stage": names[stage]}
        | {"digit": [1, -1, -2, -3, 0, None, None][stage], "channels": [], "clean": int(at != 20)}
        for at, stage in enumerate(stages)
    ]


def test_scoring_heros_json_gives_its_stages_and_not_its_digits_or_events(read):
    events = [{"key": "A", "event": "Artifact", "digit": 0, "start": 601.5, "end": 640}]
    assert read(json.dumps([hero(TRUTH), events]), "night.json") == TRUTH
    assert read(json.dumps(hero([5, 6, *TRUTH[2:]]), indent=1)) == [-1, -1, *TRUTH[2:]]
    with pytest.raises(SleepnetsError, match="epoch 3 lacks"):
        read(json.dumps([[*hero([0, 1]), {}], []]))


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_sleeptrips_second_column_flags_epochs(read, separator):
    text = lines(f"{PROFUSION[s]}{separator}{int(at in (20, 50))}" for at, s in enumerate(TRUTH))
    assert read(text, codes="profusion") == TRUTH
    excluded = read(text, codes="profusion", columns="stage=1,exclude=2")
    assert excluded == [-1 if at in (20, 50) else stage for at, stage in enumerate(TRUTH)]


def test_sleeptrips_movement_and_empty_stages_are_unscored(read):
    rows = [",0", "8,2", "-1,0", *(f"{PROFUSION[stage]},0" for stage in TRUTH[3:])]
    assert read(lines(rows), codes="sleeptrip") == [-1, -1, -1, *TRUTH[3:]]


def test_a_header_may_name_its_flags_as_a_mark(read):
    assert read(lines(["stage,artifact", *(f"{NAMES[stage]},0" for stage in TRUTH)])) == TRUTH


def test_a_second_scorer_is_not_taken_for_flags(read):
    with pytest.raises(SleepnetsError, match=r"(?s)no header.*--columns"):
        read(lines(f"{stage},{min(stage, 3)}" for stage in TRUTH), codes="yasa")


def rml(sessions="", user=CHANGES):
    def staging(who, changes):
        stages = "".join(
            f'<Stage Type="{[*RML_NAMES, "NotScored"][s]}" Start="{at}"/>' for at, s in changes
        )
        return (
            f"<{who}Staging><NeuroAdultAASMStaging>{stages}</NeuroAdultAASMStaging></{who}Staging>"
        )

    stagings = staging("Machine", [(0, 2)]) + staging("User", user)
    return (
        '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd">'
        f"<Acquisition><Sessions>{sessions}</Sessions></Acquisition>"
        f"<ScoringData><StagingData>{stagings}</StagingData></ScoringData></PatientStudy>"
    )


def test_the_last_stage_of_an_rml_file_lasts_to_the_end_of_its_session(read):
    assert read(rml(), "night.rml") == TRUTH
    start = "<RecordingStart>2020-01-06T23:59:00</RecordingStart>"
    session = f"<Session>{start}<Duration>3600</Duration></Session>"
    assert read(rml(session), "night.rml", 3780) == [-1, -1, *TRUTH, -1, -1, -1, -1]
    with pytest.raises(SleepnetsError, match="has 2 sessions"):
        read(rml(2 * session), "night.rml")


def test_the_machines_staging_in_an_rml_file_is_read_only_on_request(read):
    with pytest.raises(SleepnetsError, match=r"machine/neuroadultaasm with --scorer"):
        read(rml(user=[(0, 5)]), "night.rml")
    assert read(rml(), "night.rml", scorer="machine") == [2] * 120


def test_a_folder_pairs_these_files(read, tmp_path):
    for name, text in {"night.rml": rml(), "night.json": json.dumps([hero(TRUTH), []])}.items():
        read(text, name)
        assert Folder(tmp_path).sources()[0].read().stages.tolist() == TRUTH
        (tmp_path / name).unlink()


@pytest.mark.parametrize("only_changes", [False, True])
def test_brainvisions_scoring_markers_are_its_stages(tmp_path, only_changes):
    (np.arange(7200) % 7).astype("<f4").tofile(tmp_path / "a.eeg")
    common = "[Common Infos]\nDataFile=a.eeg\n"
    (path := tmp_path / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\nSamplingInterval=500000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C4,,1,uV\n"
    )
    names = ["Wake", "NREM1", "NREM2", "NREM3", "REM"]
    stages = CHANGES if only_changes else [(30 * at, stage) for at, stage in enumerate(TRUTH)]
    marks = [f"Scoring,{names[s]},{2 * at + 1},0,0" for at, s in stages] + ["Comment,R,121,1,0"]
    (tmp_path / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + lines(f"Mk{at}={mark}" for at, mark in enumerate(marks, 1))
    )
    assert read_recording(path, hypnogram=path).stages.tolist() == TRUTH


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{epoch},{time},{text}"),
        ("", "{time}\t{epoch}\t{text}"),
        ("", "{time},{text}"),
        ("Epoch;Event\n", "{epoch};{text}"),
        ("Time,Event\n", "{time},{text}"),
        ("Epoch;Time;Stage\n", "{epoch};{time};{text}"),
    ],
)
def test_stages_are_found_among_the_other_events_of_a_log(read, header, row):
    events = [(at, f"Stage - {LETTERS[stage]}") for at, stage in CHANGES[1:]]
    events += [(0, "Stage - No Stage"), (60, "Stage - W"), (3, "Start Recording"), (900, "Cough")]
    events += [(at, "Arousal - Dur: 9.0 sec.") for at in range(400, 3000, 170)]
    events += [(1011, "Nurse in, door open"), (3420, "Stage - Mvt"), (3480, "Stage - W")]
    rows = (row.format(epoch=at // 30 + 1, time=clock(at), text=x) for at, x in sorted(events))
    assert read(header + lines(rows)) == [-1, -1, *TRUTH[2:114], -1, -1, *TRUTH[116:]]


@pytest.mark.parametrize(("wake", "odd"), [("Vaken", "Vaken"), ("Stage W", "Sleeep stage 2")])
def test_a_word_in_a_log_that_may_be_a_stage_is_refused(read, wake, odd):
    rows = [f"0,{wake}", "300,Stage 1", "613,Arousal", "900,Stage 2", f"1800,{odd}", "3000,Stage 3"]
    with pytest.raises(SleepnetsError, match=f"unknown label '{odd}'"):
        read(lines(rows))


def test_a_position_in_a_log_is_no_stage(read):
    rows = [(at, f"stage,{LETTERS[stage]}") for at, stage in CHANGES] + [(800, "position,R")]
    assert read(lines(["time,type,value", *(f"{at},{x}" for at, x in sorted(rows))])) == TRUTH


def test_a_list_of_changes_runs_to_the_end_unless_it_says_where_it_stops(read, tmp_path):
    text = "onset,event\n" + lines(f"{at},{NAMES[stage]}" for at, stage in CHANGES)
    assert read(text, seconds=3620) == TRUTH
    for last in ("3570,W", "3600,?", "3600,End of recording"):
        assert read(f"{text}{last}\n", seconds=3900) == TRUTH + [-1] * 10
    read(text)
    assert "counts for one epoch" in inspect(tmp_path / "night.txt")["notes"][0]


def test_an_open_end_does_not_hide_times_in_another_unit(read):
    text = "onset,stage\n0,W\n120,N1\n300,N2\n"
    with pytest.raises(SleepnetsError, match="much shorter"):
        read(text)
    assert read(text, times="changes") == [0] * 4 + [1] * 6 + [2] * 110


FAULTS = {
    "leading-blank-epochs/night.txt": None,
    "offset-line-becomes-epoch/night.vis": "0=W,1=N1,2=N2,3=N3",
    "scoring-hero-json/night.json": None,
    "stage-and-flag/night.csv": "profusion",
    "alice-rml/night.rml": None,
    "brainvision-scoring-markers/night.vhdr": None,
}


@pytest.mark.parametrize("name", FAULTS)
def test_samples_in_the_layouts_of_these_programs(shared_data, name):
    labels = shared_data / "faults" / name
    path = labels if labels.suffix == ".vhdr" else labels.with_suffix(".edf")
    stages = read_recording(path, hypnogram=labels, codes=FAULTS[name]).stages
    unscored = 6 * name.startswith("leading")
    assert np.bincount(stages + 1).tolist() == [unscored, 30 - unscored, 6, 46, 20, 18]
    assert stages.tolist().index(1) == 12

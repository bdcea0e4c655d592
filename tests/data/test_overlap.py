"""One recording is one night, however it was split, cropped or converted."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from edf_files import NAMES, Trace, some_stages, tones, write_edf, write_lines
from hypnogram_layouts import clock
from scipy.signal import resample_poly

from sleepnets import Pipeline, SleepnetsError, inspect, score
from sleepnets.data import Folder
from sleepnets.io import read_recording
from sleepnets.simulation import simulate_night

EEG = [simulate_night(seed, 0, hours=1 / 3).signal.clip(-249, 249) for seed in range(3)]


def load(root, signals, **options):
    for name, (signal, rate_hz) in signals.items():
        epochs = len(signal) // (30 * rate_hz)
        trace = Trace("C4-M1", signal[: epochs * 30 * rate_hz])
        write_edf(root / f"{name}.edf", [trace], records=epochs, record_s=30)
        write_lines(root / f"{name}.txt", some_stages(epochs))
    data = Folder(root, **options)
    data.load_nights(Pipeline())
    return [night.subject for night in data.nights]


@pytest.mark.parametrize(
    "copy",
    [
        (EEG[0][42_317:], 100),
        (-0.5 * EEG[0][30_001:], 100),
        (resample_poly(EEG[0], 64, 25)[77_777:].clip(-249, 249), 256),
        (np.r_[EEG[2][:50_003], EEG[0][9000:39_000], EEG[2][50_003:]], 100),
    ],
    ids=["cropped", "scaled and inverted", "resampled", "five minutes"],
)
def test_two_subjects_who_share_part_of_a_signal_are_refused(tmp_path, copy):
    signals = {"a_1": (EEG[0][:90_000], 100), "b_1": (EEG[1], 100), "a_2": copy}
    for _ in ("computed", "from the cache"):
        with pytest.raises(SleepnetsError, match=r"a_1 \(at \d+ s\) and a_2 .*same signal in part"):
            load(tmp_path, signals)
    assert load(tmp_path, signals, subject_pattern="(.)_") == ["a", "a", "b"]


def test_a_calibration_signal_or_a_pause_is_no_overlap(tmp_path):
    square = 50 * np.sign(np.sin(np.arange(30_000) * 2 * np.pi * 0.13 / 100 + 0.1))
    signals = {f"p{at}": (np.r_[square, np.zeros(30_000), x], 100) for at, x in enumerate(EEG)}
    assert load(tmp_path, signals) == ["p0", "p1", "p2"]


def raw_of(stages, channels=1):
    info = mne.create_info(["C4-M1", *map(str, range(channels - 1))], 100, "eeg")
    raw = mne.io.RawArray(np.tile(tones(stages) * 1e-6, (channels, 1)), info, verbose=0)
    return raw.set_meas_date(datetime(2021, 3, 1, 23, 58, tzinfo=UTC))


@pytest.mark.parametrize(
    ("name", "naming", "labels"),
    [
        ("p_raw.fif", "neuromag", "p.txt"),
        ("p_raw.fif.gz", "neuromag", "p.txt"),
        ("sub-1_eeg.fif", "bids", "sub-1_events.tsv"),
    ],
)
def test_the_parts_of_a_split_fif_file_are_one_night(tmp_path, name, naming, labels):
    stages = some_stages(40)
    raw_of(stages, 5).save(tmp_path / name, split_size="2MB", split_naming=naming, verbose=0)
    assert len(list(tmp_path.iterdir())) == 3
    write_lines(tmp_path / labels, stages)
    (source,) = Folder(tmp_path).sources()
    assert source.read().stages.tolist() == stages.tolist()


def test_fif_files_that_are_only_named_like_parts_are_nights_of_their_own(tmp_path):
    for name in ("p.fif", "p-1.fif", "p-2.fif"):
        raw_of(some_stages(5)).save(tmp_path / name, verbose="error")
    assert {source.night for source in Folder(tmp_path).sources()} == {"p", "p-1", "p-2"}


def test_a_cropped_fif_file_needs_to_be_told_where_its_labels_start(tmp_path):
    stages, path = some_stages(120), tmp_path / "a_raw.fif"
    raw_of(stages).crop(tmin=300).save(path, verbose=0)
    labels = write_lines(tmp_path / "a.txt", stages)
    for read in (read_recording, inspect, score):
        with pytest.raises(SleepnetsError, match=r"begins 300 s into.*--offset-s -300"):
            read(path, hypnogram=labels)
    with pytest.raises(SleepnetsError, match="begins 300 s into"):
        inspect(Folder(tmp_path))
    expected = stages[10:].tolist()
    assert Folder(tmp_path, offset_s=-300).sources()[0].read().stages.tolist() == expected
    write_lines(labels, expected)
    for options in ({"offset_s": 0}, {"align": "start"}):
        assert read_recording(path, hypnogram=labels, **options).stages.tolist() == expected
    labels.write_text("".join(f"{clock(30 * at)},{NAMES[s]}\n" for at, s in enumerate(stages)))
    assert read_recording(path, hypnogram=labels).stages.tolist() == expected

import hashlib

import mne
import numpy as np
import pytest
from edf_files import (
    Trace,
    some_stages,
    stage_events,
    tones,
    write_edf,
    write_lines,
    write_night,
)
from tone_network import tone_weights

from sleepnets import SleepnetsError, score
from sleepnets.io import read_recording

STAGES = some_stages(20)
WEIGHTS = tone_weights()


def as_raw(channels, kinds="eeg", rate_hz=100):
    info = mne.create_info(list(channels), rate_hz, kinds)
    return mne.io.RawArray(1e-6 * np.array(list(channels.values())), info, verbose="error")


@pytest.mark.parametrize("rate_hz", [100, 256, 199.9])
def test_each_epoch_of_a_raw_gets_its_own_stage(rate_hz):
    raw = as_raw({"C4-M1": tones(STAGES, rate_hz, samples=round(612 * rate_hz))}, rate_hz=rate_hz)
    before = raw.get_data()
    night = score(raw, weights=WEIGHTS)
    np.testing.assert_array_equal(night.stages, STAGES)
    np.testing.assert_array_equal(night.onsets_s, 30 * np.arange(20))
    np.testing.assert_allclose(night.probabilities.sum(1), 1, rtol=1e-5)
    np.testing.assert_array_equal(raw.get_data(), before)
    assert night.labels[:5] == ["W", "N1", "N2", "N3", "REM"]
    assert night.expert is night.agreement is None


def test_a_file_and_its_raw_give_the_same(tmp_path):
    path = write_night(tmp_path / "a.edf", STAGES)
    options = {"weights": tone_weights(scaling="microvolts")}
    ours, theirs = score(path, **options), score(mne.io.read_raw(path, verbose="error"), **options)
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, atol=1e-4)
    assert (ours.night, ours.channel) == (theirs.night, theirs.channel) == ("a", "EEG C4-M1")
    assert list(tmp_path.iterdir()) == [path]


def test_an_uncalibrated_raw_is_not_taken_for_volts():
    with pytest.raises(SleepnetsError, match="size in microvolts is unknown"):
        score(as_raw({"Cz": 1e6 * tones(STAGES)}), weights=tone_weights(scaling="microvolts"))


def test_bad_flat_and_other_channels_of_a_raw_are_passed_over():
    right, wrong = tones(STAGES), tones(STAGES[::-1])
    channels = {"C4-M1": wrong, "C3-M2": 0 * right, "Fpz-Cz": wrong, "F4": right + wrong}
    raw = as_raw({**channels, "M1": wrong}, ["eeg", "eeg", "eog", "eeg", "eeg"])
    raw.info["bads"] = ["C4-M1"]
    night = score(raw, weights=WEIGHTS)
    assert (night.channel, night.stages.tolist()) == ("F4-M1", STAGES.tolist())
    assert score(raw, weights=WEIGHTS, channel="C4-A1").stages.tolist() == STAGES[::-1].tolist()
    with pytest.raises(SleepnetsError, match=r"no channel 'O2'.*'Fpz-Cz'"):
        score(raw, weights=WEIGHTS, channel="O2")


def test_the_only_eeg_channel_of_a_raw_may_have_any_name():
    raw = as_raw({"headband": tones(STAGES), "heart": tones(STAGES[::-1])}, ["eeg", "ecg"])
    assert score(raw, weights=WEIGHTS).channel == "headband"
    with pytest.raises(SleepnetsError, match="no channel is recognisable as EEG"):
        score(as_raw({"ECG": tones(STAGES)}), weights=WEIGHTS)


def test_the_channel_of_the_weights_is_preferred_and_another_is_noted(tmp_path):
    traces = [Trace("C4-M1", tones(STAGES[::-1])), Trace("EEG Fpz-Cz", tones(STAGES))]
    path = write_edf(tmp_path / "a.edf", traces, records=20, record_s=30)
    weights = tone_weights(channel="Fpz-Cz", datasets=["SleepEDF"], simulated=False)
    night = score(path, weights=weights)
    assert night.channel == "EEG Fpz-Cz"
    assert "trained on SleepEDF" in night.notes[0]
    assert not any("not trained on" in note for note in night.notes)
    other = score(path, weights=weights, channel="C4-M1")
    assert any("not trained on the channel C4-M1" in note for note in other.notes)


@pytest.mark.parametrize("as_mne", [False, True])
def test_epochs_follow_an_expert_who_began_late(tmp_path, as_mne):
    trace = Trace("C4-M1", tones(STAGES, first_s=47, samples=65_000))
    path = write_edf(tmp_path / "a.edf", [trace], records=650, record_s=1)
    labels = write_edf(tmp_path / "labels.edf", events=stage_events(STAGES, first_s=47))
    source = mne.io.read_raw(path, verbose="error") if as_mne else path
    night = score(source, weights=WEIGHTS, hypnogram=labels)
    assert night.onsets_s[:2].tolist() == [17, 47]
    assert night.expert.tolist() == [-1, *STAGES]
    assert (night.agreement["epochs"], night.agreement["kappa"]) == (20, 1)


def test_a_cropped_raw_needs_an_offset_and_takes_its_annotations_in_place(tmp_path):
    raw = as_raw({"Cz": tones(STAGES)}).crop(tmin=60)
    labels = write_lines(tmp_path / "a.txt", STAGES)
    with pytest.raises(SleepnetsError, match="offset_s=-60"):
        score(raw, weights=WEIGHTS, hypnogram=labels)
    night = score(raw, weights=WEIGHTS, hypnogram=labels, offset_s=-60)
    assert (night.agreement["epochs"], night.agreement["accuracy"]) == (18, 1)
    raw.set_annotations(night.to_annotations())
    events, names = mne.events_from_annotations(raw, verbose="error")
    assert events[0].tolist() == [6000, 0, names["Sleep stage N2"]]


def test_labels_of_another_length_are_refused(tmp_path):
    labels = write_lines(tmp_path / "a.txt", STAGES[:8])
    for source in (as_raw({"Cz": tones(STAGES)}), write_night(tmp_path / "a.edf", STAGES)):
        with pytest.raises(SleepnetsError, match=r"a\.txt.*check_length"):
            score(source, weights=WEIGHTS, hypnogram=labels)
        night = score(source, weights=WEIGHTS, hypnogram=labels, check_length=False)
        assert night.agreement["epochs"] == 8


def test_gaps_are_unscored_and_later_epochs_keep_their_time(tmp_path):
    kept = np.r_[0:145, 215:600]
    trace = Trace("C4-M1", tones(STAGES).reshape(600, 100)[kept].ravel())
    path = write_edf(tmp_path / "a.edf", [trace], records=len(kept), record_s=1, onsets=kept)
    raw = as_raw({"Cz": tones(STAGES)})
    raw.set_annotations(mne.Annotations(145, 70, "BAD_ACQ_SKIP"))
    for source in (path, raw):
        night = score(source, weights=WEIGHTS)
        assert night.stages.tolist() == [*STAGES[:4], -1, -1, -1, -1, *STAGES[8:]]
        assert np.isnan(night.probabilities[4:8]).all()
        assert night.statistics["unscored_min"] == 2
        assert any("(gap: 4)" in note for note in night.notes)


def test_agreement_on_a_training_night_is_flagged(tmp_path):
    path = write_night(tmp_path / "s1_night2.edf", STAGES)
    labels = write_lines(tmp_path / "a.txt", STAGES)
    fingerprint = hashlib.sha256(read_recording(path).signal.tobytes()).hexdigest()[:16]

    def flagged(**seen):
        night = score(path, weights=tone_weights(simulated=False, **seen), hypnogram=labels)
        return any("agreement is too high" in note for note in night.notes)

    assert flagged(fingerprints=[fingerprint])
    assert flagged(subjects=["s1"])
    assert not flagged(subjects=["s", "s11"], fingerprints=["0" * 16])


def test_out_writes_the_files_once(tmp_path):
    options = {"weights": WEIGHTS, "out": tmp_path, "report": False}
    score(as_raw({"Cz": tones(STAGES)}), **options)
    assert (tmp_path / "raw" / "hypnogram.csv").exists()
    with pytest.raises(SleepnetsError, match="already exists"):
        score(as_raw({"Cz": tones(STAGES)}), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recording": np.zeros(9000)}, "not ndarray"),
        ({"recording": as_raw({"Cz": tones([0])[:1500]})}, "shorter than one epoch"),
        ({"recording": as_raw({"Cz": tones(STAGES, 1)}, rate_hz=1)}, "too slowly"),
        ({"recording": as_raw({"Cz": np.full(9000, np.nan)})}, "is flat"),
        ({"device": "abacus"}, "Cannot use the device 'abacus'"),
        ({"device": "cuda:99"}, "Cannot use the device 'cuda:99'"),
        ({"precision": "half"}, "auto or float32"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(SleepnetsError, match=message):
        score(**{"recording": as_raw({"Cz": tones(STAGES)}), "weights": WEIGHTS, **options})

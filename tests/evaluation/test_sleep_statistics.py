import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepnets import SleepnetsError, sleep_statistics


def codes(text):
    return ["?W123R".index(letter) - 1 for letter in text.replace(" ", "")]


def test_a_night_worked_out_by_hand():
    found = sleep_statistics(codes("?WW 1W 1222233322 WW ? RRR 2 WWW"))
    transitions = found.pop("transitions")
    assert found == pytest.approx(
        {
            "time_in_bed_min": 12.5,
            "sleep_period_min": 9.5,
            "total_sleep_min": 7.5,
            "wake_after_onset_min": 1.5,
            "sleep_efficiency": 15 / 25,
            "maintenance_efficiency": 15 / 19,
            "sleep_latency_min": 1.5,
            "sustained_sleep_latency_min": 2.5,
            "n2_latency_min": 1.5,
            "n3_latency_min": 3.5,
            "rem_latency_min": 7.5,
            "awakenings": 3,
            "awakenings_per_hour": 24,
            "stage_changes": 9,
            "w_min": 4,
            "n1_min": 1,
            "n2_min": 3.5,
            "n3_min": 1.5,
            "rem_min": 1.5,
            "unscored_min": 1,
            "n1_share": 2 / 15,
            "n2_share": 7 / 15,
            "n3_share": 3 / 15,
            "rem_share": 3 / 15,
        }
    )
    assert transitions == [
        [4, 2, 0, 0, 0],
        [1, 0, 1, 0, 0],
        [2, 0, 4, 1, 0],
        [0, 0, 1, 2, 0],
        [0, 0, 1, 0, 2],
    ]


def test_what_never_happened_has_no_latency():
    awake = sleep_statistics(codes("WW?W"))
    assert awake["total_sleep_min"] == awake["sleep_efficiency"] == 0
    for key in ("sleep_latency_min", "rem_latency_min", "wake_after_onset_min", "n2_share"):
        assert awake[key] is None
    assert sleep_statistics(codes("W 222222222"))["sustained_sleep_latency_min"] is None
    assert sleep_statistics(codes("W 2222222222"))["sustained_sleep_latency_min"] == 0.5


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=40))
def test_every_minute_is_counted_once_in_strict_json(stages):
    found = json.loads(json.dumps(sleep_statistics(np.array(stages, np.int8)), allow_nan=False))
    parts = found["w_min"] + found["total_sleep_min"] + found["unscored_min"]
    assert parts == found["time_in_bed_min"] == len(stages) / 2


@pytest.mark.parametrize("stages", [[], [[0, 1]], [0, 5], ["W", "N1"], [0.5]])
def test_anything_but_stage_codes_is_refused(stages):
    with pytest.raises(SleepnetsError, match="stage"):
        sleep_statistics(stages)


def test_a_real_night_has_the_minutes_of_its_labels(shared_data):
    from sleepnets.io import read_hypnogram

    path = shared_data / "nights" / "ucddb022.txt"
    found = sleep_statistics(read_hypnogram(path).stages)
    labels = path.read_text().split()
    assert found["total_sleep_min"] == (68 + 213 + 131 + 44) / 2
    assert found["unscored_min"] == 65 / 2
    onset = min(labels.index(stage) for stage in ("N1", "N2", "N3", "REM"))
    assert found["rem_latency_min"] == (labels.index("REM") - onset) / 2

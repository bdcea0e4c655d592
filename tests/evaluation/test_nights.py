import numpy as np
import pytest
from made_up_results import made_up_results

from sleepnets.evaluation import nights


def test_a_subjects_nights_are_drawn_together():
    results = made_up_results("abcdef")
    assert nights.estimate(results)[1] == "subjects"
    for index, night in enumerate(results["nights"]):
        night["subject"] = str(index // 2)
    assert [m.sum() for m in nights.subject_confusions(results["nights"]).values()] == [480] * 3
    assert nights.estimate(results)[1] == "blocks"


@pytest.mark.parametrize(("epochs", "drawn"), [(30, None), (333, "blocks")])
def test_one_night_is_estimated_from_all_its_epochs(epochs, drawn):
    results = made_up_results("a", epochs=epochs)
    estimates, found = nights.estimate(results)
    assert found == drawn
    assert estimates["kappa"].value == pytest.approx(results["kappa"])
    assert (estimates["kappa"].low is None) == (drawn is None)


def test_sleep_efficiency_ends_with_the_last_sleep():
    assert nights.sleep_efficiency(nights.decode("??0012?02340000")) == 5 / 8
    assert np.isnan(nights.sleep_efficiency(nights.decode("00?")))


def test_transitional_epochs_need_both_neighbours():
    assert nights.transitional_share(nights.decode("0002222?3")) == 2 / 5
    assert np.isnan(nights.transitional_share(nights.decode("0?1")))


def test_the_trend_of_anscombes_first_set():
    x = np.array([10, 8, 13, 9, 11, 14, 6, 4, 12, 7, 5, np.nan])
    y = np.array([8.04, 6.95, 7.58, 8.81, 8.33, 9.96, 7.24, 4.26, 10.84, 4.82, 5.68, 1])
    line = nights.trend(x, y)
    assert (line.slope, line.intercept, line.r_squared) == pytest.approx((0.5, 3, 0.667), abs=1e-3)
    assert line.p == pytest.approx(0.00217, abs=1e-5)
    assert nights.trend(np.ones(12), y) is None

import numpy as np
import pytest
from scipy import stats

from sleepnets.errors import SleepnetsError
from sleepnets.evaluation import intervals
from sleepnets.evaluation.intervals import Estimate, bootstrap, paired_bootstrap


def subjects(accuracies, epochs=1000):
    """A matrix per subject with W and N2 only, and these accuracies."""
    matrices = np.zeros((len(accuracies), 5, 5), dtype=int)
    hits = np.round(np.asarray(accuracies) * epochs / 2)
    matrices[:, 0, 0] = matrices[:, 2, 2] = hits
    matrices[:, 0, 2] = matrices[:, 2, 0] = epochs / 2 - hits
    return matrices


def named(accuracies):
    return {f"s{n}": matrix for n, matrix in enumerate(subjects(accuracies, epochs=100_000))}


def test_the_interval_of_accuracy_matches_students_for_equal_nights():
    accuracies = np.random.default_rng(0).normal(0.8, 0.05, 20)
    found = bootstrap(subjects(accuracies))["accuracy"]
    expected = stats.ttest_1samp(accuracies, 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=0.002)


def test_intervals_of_six_subjects_cover_the_truth_about_95_times_in_100(monkeypatch):
    monkeypatch.setattr(intervals, "DRAWS", 1000)
    rng = np.random.default_rng(1)
    found = [bootstrap(subjects(rng.normal(0.8, 0.04, 6)))["accuracy"] for _ in range(300)]
    assert 0.91 < np.mean([e.low < 0.8 < e.high for e in found]) < 0.98


def test_too_few_subjects_give_a_value_and_no_interval():
    assert bootstrap(subjects([0.7, 0.9]))["accuracy"] == Estimate(0.8)
    difference = paired_bootstrap(named([0.8, 0.9]), named([0.7, 0.8]))["accuracy"]
    assert difference == Estimate(pytest.approx(0.1))


def test_a_stage_that_most_subjects_lack_gets_no_interval():
    matrices = subjects([0.8] * 10)
    matrices[0, 1, 1] = 5
    found = bootstrap(matrices)
    assert found["n1_recall"] == Estimate(1.0)
    assert found["n3_recall"] == Estimate(None)


def test_the_paired_bootstrap_matches_the_paired_t_test():
    rng = np.random.default_rng(2)
    before = rng.normal(0.8, 0.05, 30)
    after = before + rng.normal(0.003, 0.01, 30)
    found = paired_bootstrap(named(after), dict(reversed(named(before).items())))["accuracy"]
    expected = stats.ttest_rel(after, before)
    assert (found.low, found.high) == pytest.approx(tuple(expected.confidence_interval()), abs=4e-4)
    assert found.p == pytest.approx(expected.pvalue, abs=0.02)


def test_a_model_does_not_differ_from_itself():
    same = named([0.7, 0.8, 0.9, 0.75, 0.85])
    assert paired_bootstrap(same, same)["kappa"] == Estimate(0, 0, 0, 1)


def test_other_subjects_cannot_be_paired():
    with pytest.raises(SleepnetsError, match="s5"):
        paired_bootstrap(named([0.8] * 5), named([0.8] * 6))

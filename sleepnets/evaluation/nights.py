"""What can be learnt from the ``nights`` of a results file: groups to resample, and trends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleepnets.evaluation.intervals import MIN_UNITS, Estimate, bootstrap
from sleepnets.evaluation.metrics import (
    Floats,
    balanced_scores,
    confusion_matrix,
    overall_scores,
    ratio,
)
from sleepnets.stages import STAGES, UNSCORED, W

Nights = Sequence[Mapping[str, Any]]

BLOCK_EPOCHS = 40
"""Twenty minutes: longer than most runs of one stage, and of one mistake."""

MIN_NIGHTS_FOR_TREND = 5


def decode(stages: str) -> NDArray[np.int8]:
    """Turn a character per epoch, ``0`` to ``4`` or ``?``, into stage codes."""
    codes = np.frombuffer(stages.encode("ascii"), dtype=np.int8) - ord("0")
    return np.where(codes < len(STAGES), codes, UNSCORED).astype(np.int8)


def subject_confusions(nights: Nights) -> dict[str, NDArray[np.int64]]:
    """Pool the nights of each subject who has an evaluated epoch, in the order of their names."""
    pooled: dict[str, Any] = {}
    for night in nights:
        pooled[night["subject"]] = pooled.get(night["subject"], 0) + np.array(night["confusion"])
    return {subject: pooled[subject] for subject in sorted(pooled) if pooled[subject].any()}


def block_confusions(nights: Nights) -> list[NDArray[np.int64]]:
    """Cut the nights into blocks, and return the matrix of each that has an evaluated epoch."""
    blocks = []
    for night in nights:
        expert, predicted = decode(night["expert"]), decode(night["predicted"])
        for start in range(0, len(expert), BLOCK_EPOCHS):
            part = slice(start, start + BLOCK_EPOCHS)
            blocks.append(confusion_matrix(expert[part], predicted[part]))
    return [block for block in blocks if block.any()]


def estimate(results: Mapping[str, Any]) -> tuple[dict[str, Estimate], str | None]:
    """Estimate every metric of a run, and say what was drawn: ``subjects``, ``blocks`` or nothing.

    With too few subjects, blocks of their nights are drawn. Such an interval holds for those
    nights only.
    """
    if len(subjects := subject_confusions(results["nights"])) >= MIN_UNITS:
        return bootstrap(list(subjects.values())), "subjects"
    if len(blocks := block_confusions(results["nights"])) >= MIN_UNITS:
        return bootstrap(blocks), "blocks"
    return bootstrap([results["confusion"]]), None


def night_scores(nights: Nights) -> dict[str, Floats]:
    """Return ``epochs``, the metrics and the two traits of each night, each ``(nights,)``."""
    confusions = np.array([night["confusion"] for night in nights]).reshape(-1, 5, 5)
    balanced = balanced_scores(confusions)
    experts = [decode(night["expert"]) for night in nights]
    return {
        "epochs": confusions.sum((1, 2)),
        **overall_scores(confusions),
        "balanced_f1": balanced["mean_f1"],
        "balanced_accuracy": balanced["overall_accuracy"],
        "sleep_efficiency": np.array([sleep_efficiency(stages) for stages in experts]),
        "transitional": np.array([transitional_share(stages) for stages in experts]),
    }


def sleep_efficiency(stages: NDArray[np.int8]) -> float:
    """Return the share of sleep among the scored epochs up to the last one of sleep.

    This is the definition of Tsinalis et al. (2016) when the night starts at lights out.
    """
    asleep = stages[stages != UNSCORED] != W
    return float(asleep.sum() / (np.flatnonzero(asleep)[-1] + 1)) if asleep.any() else np.nan


def transitional_share(stages: NDArray[np.int8]) -> float:
    """Return the share of epochs next to another stage, among those with scored neighbours."""
    before, here, after = stages[:-2], stages[1:-1], stages[2:]
    known = (before != UNSCORED) & (here != UNSCORED) & (after != UNSCORED)
    return float(ratio((known & ((before != here) | (after != here))).sum(), known.sum()))


@dataclass(frozen=True)
class Trend:
    """A least-squares line, with the p-value of its slope."""

    slope: float
    intercept: float
    r_squared: float
    p: float


def trend(x: Floats, y: Floats) -> Trend | None:
    """Regress ``y`` on ``x`` where both are defined, if there are enough points that differ."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if len(x) < MIN_NIGHTS_FOR_TREND or np.ptp(x) < 1e-9 or np.ptp(y) < 1e-9:
        return None
    from scipy.stats import linregress  # Slow to import, and small runs never get here.

    line = linregress(x, y)
    return Trend(line.slope, line.intercept, line.rvalue**2, line.pvalue)

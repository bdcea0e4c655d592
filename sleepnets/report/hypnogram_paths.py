"""An expert's and a model's hypnogram as SVG paths, which stay sharp and cost no drawing time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleepnets.evaluation.nights import decode
from sleepnets.report.style import HYPNOGRAM_ORDER
from sleepnets.stages import EPOCH_S, STAGES, UNSCORED

_ROWS = [HYPNOGRAM_ORDER.index(stage) for stage in STAGES]
_TICK_STEPS_H = (0.1, 0.25, 0.5, 1, 2, 4, 12, 24, 168)


@dataclass(frozen=True)
class HypnogramPaths:
    """Paths with x in epochs and y in rows, and ticks as (share of the width, hours)."""

    epochs: int
    expert: str
    predicted: str
    disagreement: str
    ticks: list[tuple[float, float]]


def hypnogram_paths(night: Mapping[str, Any]) -> HypnogramPaths:
    """Trace the evaluated part of one of the ``nights`` of a results file."""
    expert, predicted = decode(night["expert"]), decode(night["predicted"])
    evaluated = (expert != UNSCORED) & (predicted != UNSCORED)
    first, last = map(int, np.flatnonzero(evaluated)[[0, -1]])
    part, epochs = slice(first, last + 1), last + 1 - first
    start_h, length_h = (night.get("start_s", 0) + first * EPOCH_S) / 3600, epochs * EPOCH_S / 3600
    step = next((step for step in _TICK_STEPS_H if length_h / step <= 12), _TICK_STEPS_H[-1])
    hours = step * np.arange(np.ceil(start_h / step), np.floor((start_h + length_h) / step) + 1)
    return HypnogramPaths(
        epochs,
        _steps(expert[part]),
        _steps(predicted[part]),
        _steps(np.where(evaluated & (expert != predicted), 0, UNSCORED)[part]),
        [((hour - start_h) / length_h, round(hour, 2)) for hour in hours],
    )


def _steps(stages: NDArray) -> str:
    """Trace a step line, lifting the pen over unscored epochs."""
    starts = np.flatnonzero(np.diff(stages, prepend=UNSCORED - 1))
    moves = []
    for start, stop in zip(starts, [*starts[1:], len(stages)], strict=True):
        if stages[start] != UNSCORED:
            joined = start > 0 and stages[start - 1] != UNSCORED
            moves.append(f"{'V' if joined else f'M{start} '}{_ROWS[stages[start]]}H{stop}")
    return "".join(moves)

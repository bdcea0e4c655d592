"""Bootstrap intervals of metrics, and of the difference between two models.

Epochs of one person are far from independent, so whole subjects are drawn. Plain percentiles are
too narrow for a few subjects; they are moved outwards by as much as Student's t exceeds the
normal distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from sleepnets.errors import SleepnetsError
from sleepnets.evaluation.metrics import Floats, all_scores, defined

DRAWS = 4000
MIN_UNITS = 5
"""With fewer subjects or blocks than this, there are too few distinct draws for an interval."""

_TAIL = 0.025
_CHUNK = 250


@dataclass(frozen=True)
class Estimate:
    """A metric with its 95 % interval, and for a difference its two-sided p-value."""

    value: float | None
    low: float | None = None
    high: float | None = None
    p: float | None = None


def bootstrap(confusions: ArrayLike) -> dict[str, Estimate]:
    """Estimate every metric of the pooled matrix from ``(units, 5, 5)`` independent matrices."""
    units = np.asarray(confusions)
    values = all_scores(units.sum(0))
    if len(units) < MIN_UNITS:
        return {name: Estimate(defined(value)) for name, value in values.items()}
    draws = all_scores(_pooled_draws(units))
    return {
        name: Estimate(defined(value), *_interval(draws[name], len(units)))
        for name, value in values.items()
    }


def paired_bootstrap(
    first: Mapping[str, ArrayLike], second: Mapping[str, ArrayLike]
) -> dict[str, Estimate]:
    """Estimate ``first`` minus ``second`` in every metric, drawing the same subjects for both.

    Each argument maps a subject to a ``(5, 5)`` matrix.
    """
    if unpaired := set(first) ^ set(second):
        raise SleepnetsError(f"Subject {min(unpaired)} was evaluated with only one of the models.")
    pairs = np.array([(first[subject], second[subject]) for subject in sorted(first)])
    values = _differences(pairs.sum(0))
    if len(pairs) < MIN_UNITS:
        return {name: Estimate(defined(value)) for name, value in values.items()}
    draws = _differences(_pooled_draws(pairs))
    return {
        name: Estimate(
            defined(value), *_interval(draws[name], len(pairs)), _p_value(draws[name], len(pairs))
        )
        for name, value in values.items()
    }


def _differences(pairs: NDArray) -> dict[str, Floats]:
    return {name: both[..., 0] - both[..., 1] for name, both in all_scores(pairs).items()}


def _pooled_draws(units: NDArray) -> Floats:
    """Sum ``len(units)`` units drawn with replacement, ``DRAWS`` times, always with one seed."""
    rng, n = np.random.default_rng(0), len(units)
    flat = units.reshape(n, -1).astype(np.float64)
    sums = []
    for _ in range(DRAWS // _CHUNK):
        picks = rng.integers(n, size=(_CHUNK, n)) + n * np.arange(_CHUNK)[:, None]
        sums.append(np.bincount(picks.ravel(), minlength=_CHUNK * n).reshape(-1, n) @ flat)
    return np.concatenate(sums).reshape(-1, *units.shape[1:])


def _usable(draws: Floats) -> Floats:
    """Drop undefined draws, or all when a stage is so rare that over a tenth lack it."""
    finite = draws[np.isfinite(draws)]
    return finite if len(finite) >= 0.9 * len(draws) else finite[:0]


def _interval(draws: Floats, n: int) -> tuple[float | None, float | None]:
    if not (draws := _usable(draws)).size:
        return None, None
    tail = special.ndtr(special.stdtrit(n - 1, _TAIL) * np.sqrt(n / (n - 1)))
    low, high = np.quantile(draws, [tail, 1 - tail])
    return float(low), float(high)


def _p_value(draws: Floats, n: int) -> float | None:
    """Return the level at which `_interval` would just reach zero."""
    if not (draws := _usable(draws)).size:
        return None
    tail = (min((draws <= 0).sum(), (draws >= 0).sum()) + 1) / (len(draws) + 1)
    return float(2 * special.stdtr(n - 1, special.ndtri(min(tail, 0.5)) * np.sqrt((n - 1) / n)))

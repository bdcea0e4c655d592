"""Averaging heatmaps over shifted epoch grids.

A network may see little of an epoch's edges. On a grid that starts some seconds later, the same
moments lie inside an epoch. Two epochs of each shifted grid overlap the explained one, and each
gives the relevance of the moments that it holds. So every moment counts once in every grid.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sleepnets.explain.explanation import Explanation
from sleepnets.stages import EPOCH_S


def shifted_starts_s(grids: int) -> list[int]:
    """Return where the shifted grids' epochs start, in whole seconds from the explained one."""
    later = [round(EPOCH_S * grid / grids) for grid in range(1, grids)]
    return [start_s for shift_s in later for start_s in (shift_s - EPOCH_S, shift_s)]


def averaged_over_grids(scored: Explanation, shifted: Sequence[Explanation]) -> Explanation:
    """Average within the epoch. The neighbours keep the relevance of the scored grid.

    ``shifted`` explains the epochs of `shifted_starts_s`, each cut out as ``scored`` is.
    """
    relevance = _mean(scored.relevance, [x.relevance for x in shifted], -scored.times_s[0], 1)
    traces = [x.trace_relevance for x in shifted if x.trace_relevance is not None]
    if scored.trace_relevance is None:
        return replace(scored, relevance=relevance)
    trace = _mean(scored.trace_relevance, traces, -scored.start_s, scored.rate_hz)
    return replace(scored, relevance=relevance, trace_relevance=trace)


def _mean(
    scored: NDArray[np.floating],
    shifted: Sequence[NDArray[np.floating]],
    onset_s: float,
    rate_hz: int,
) -> NDArray[np.floating]:
    """Average (..., time) arrays, each of whose own epoch starts ``onset_s`` into it."""
    grids = 1 + len(shifted) // 2
    steps = np.arange(scored.shape[-1]) - round(onset_s * rate_hz)
    is_own = (steps >= 0) & (steps < EPOCH_S * rate_hz)
    total = scored.copy()
    for start_s, values in zip(shifted_starts_s(grids), shifted, strict=True):
        source = np.flatnonzero(is_own)
        goal = source + start_s * rate_hz
        overlaps = np.isin(goal, source)
        total[..., goal[overlaps]] += values[..., source[overlaps]]
    total[..., is_own] /= grids
    return total

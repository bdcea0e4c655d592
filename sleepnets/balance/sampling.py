"""Which training epochs make up a pass."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sleepnets.stages import STAGES

Sampling = Literal["natural", "oversample", "balanced"]


def draw_pass(
    stages: NDArray[np.int8], sampling: Sampling, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Return indices into ``stages`` in training order, leaving out unscored epochs.

    ``natural`` takes each epoch once. ``oversample`` repeats each stage up to the size of the
    largest. ``balanced`` keeps the length of a pass and takes the stages in turn, so that any
    batch holds them in equal numbers, give or take one.
    """
    groups = [g for stage in range(len(STAGES)) if len(g := np.flatnonzero(stages == stage))]
    if sampling == "natural":
        return rng.permutation(np.concatenate(groups))
    sizes = [len(group) for group in groups]
    size = max(sizes) if sampling == "oversample" else -(-sum(sizes) // len(sizes))
    in_turn = np.stack([_repeat_to(group, size, rng) for group in groups], 1).ravel()
    return rng.permutation(in_turn) if sampling == "oversample" else in_turn


def _repeat_to(group: NDArray[np.intp], size: int, rng: np.random.Generator) -> NDArray[np.intp]:
    rounds = -(-size // len(group))
    return rng.permuted(np.tile(group, (rounds, 1)), axis=1).ravel()[:size]

"""Choosing epochs to explain, without chance."""

import numpy as np
from numpy.typing import NDArray


def longest_bout(mask: NDArray[np.bool_]) -> range:
    """Return the first of the longest runs of true values, or an empty range."""
    starts, stops = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return range(0)
    longest = np.argmax(stops - starts)
    return range(starts[longest], stops[longest])


def spread(epochs: NDArray[np.intp], count: int) -> list[int]:
    """Return at most ``count`` of the epochs, evenly spaced among them."""
    count = min(count, len(epochs))
    return epochs[(2 * np.arange(count) + 1) * len(epochs) // max(2 * count, 1)].tolist()

"""Choosing epochs to explain, without chance."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.recording import Recording
from sleepnets.stages import STAGES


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


def of_each_stage(stages: NDArray[np.int8], count: int) -> dict[int, list[int]]:
    """Return at most ``count`` evenly spaced epochs of each stage that occurs."""
    found = (spread(np.flatnonzero(stages == code), count) for code in range(len(STAGES)))
    return {code: own for code, own in enumerate(found) if own}


def checked_epochs(
    epochs: Iterable[int], flat: NDArray[np.bool_], recording: Recording
) -> list[int]:
    """Return where the named epochs lie in a recording, whose long gaps may be cut short."""
    chosen, night, last = set(), recording.night, int(recording.numbers[-1])
    usable = {int(number): at for at, number in enumerate(recording.numbers) if not flat[at]}
    for epoch in epochs:
        if epoch not in range(last + 1):
            raise SleepnetsError(f"{night} has the epochs 0 to {last}, and no {epoch!r}.")
        if epoch not in usable:
            raise SleepnetsError(f"{night}: epoch {epoch} has no usable signal, and so no stage.")
        chosen.add(usable[epoch])
    if not chosen:
        raise SleepnetsError("epochs is empty. Leave it out to explain a sample of the night.")
    return sorted(chosen)

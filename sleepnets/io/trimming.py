"""The rules for cutting long stretches of wake from the ends of a night."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sleepnets.stages import UNSCORED, W

Trim = Literal["sleep", "non-wake", "in-bed", "none"]
TrimByLabels = Literal["sleep", "non-wake", "none"]

MARGIN_EPOCHS = 60


def kept_epochs(
    stages: NDArray[np.int8], labelled: NDArray[np.bool_], rule: Trim, lights_off: int = 0
) -> range:
    """Return the one unbroken range of epochs that a rule keeps, which is empty without sleep.

    ``sleep`` keeps 60 scored epochs on either side of sleep, as DeepSleepNet does. It counts
    past unscored epochs instead of deleting them, so signal that was apart is never joined.
    ``non-wake`` keeps 60 epochs on either side of every label but W, movement and "unscored"
    included, as TinySleepNet does. ``in-bed`` runs from epoch ``lights_off`` to the end of sleep.
    """
    if rule == "none":
        return range(len(stages))
    anchors = np.flatnonzero(labelled & (stages != W) if rule == "non-wake" else stages > W)
    if not len(anchors):
        return range(0)
    if rule == "in-bed":
        return range(max(0, lights_off), anchors[-1] + 1)
    counted = np.flatnonzero(stages != UNSCORED) if rule == "sleep" else np.arange(len(stages))
    first, last = np.searchsorted(counted, anchors[[0, -1]])
    kept = counted[max(0, first - MARGIN_EPOCHS) : last + MARGIN_EPOCHS + 1]
    return range(kept[0], kept[-1] + 1)

"""The sleeper's state second by second, which drives every source of signal."""

from dataclasses import dataclass

import numpy as np

from sleepnets.simulation.chance import Chance, Series, logistic
from sleepnets.simulation.hypnogram import Course
from sleepnets.stages import EPOCH_S, N1, N2, REM, W


@dataclass(frozen=True, eq=False)
class State:
    """Series of shape (seconds,).

    Attributes
    ----------
    wake, drowsy, non_rem, rem
        Shares that add up to 1. They blend at changes of stage and during arousals.
    depth
        The depth of non-REM sleep, 1 at the border of N2 and N3.
    active
        The part of ``wake`` with open eyes.
    phasic
        The part of ``rem`` with eye movements.
    moving
        The strength of body movements, 0 at rest and about 1 in a turn.
    arousals_s
        The times at which arousals begin; shape (arousals,).
    """

    wake: Series
    drowsy: Series
    non_rem: Series
    rem: Series
    depth: Series
    active: Series
    phasic: Series
    moving: Series
    arousals_s: Series

    def __len__(self) -> int:
        return len(self.wake)


def unfold(chance: Chance, course: Course) -> State:
    """Turn epochs into seconds. Sleep knows nothing of the 30 s grid."""
    epochs, seconds = len(course.states), len(course.states) * EPOCH_S
    starts = np.arange(epochs) * EPOCH_S + chance.integers(-13, 14, epochs)
    starts[0] = 0
    lengths = np.diff(starts, append=seconds)
    states = np.repeat(course.states, lengths)
    wake, drowsy, non_rem, rem = ((states == state) * 1.0 for state in (W, N1, N2, REM))
    settled = _smooth(wake, 300) ** 4  # near 1 only well inside a long spell of wake

    # Sleep comes on gradually: neighbouring states shade into each other over minutes.
    near_n2, near_wake = _smooth(non_rem, 90), _smooth(wake, 60)
    light = non_rem * np.clip(1.3 * (1 - _smooth(non_rem, 150)), 0, 0.6)
    # Alpha comes and goes on both sides of sleep onset; the stage is whichever fills more time.
    flicker = chance.wander(seconds, 5)
    lapses = wake * logistic(4 * (flicker - 0.7 - 1.3 * settled - 0.4 * chance.wander(seconds, 90)))
    returns = drowsy * logistic(4 * (-flicker - 1.5 + 1.6 * near_wake))
    deepening = (drowsy - returns) * 0.5 * near_n2
    fading = rem * 0.5 * near_n2
    wake, drowsy = wake - lapses + returns, drowsy + lapses - returns + light - deepening
    non_rem, rem = non_rem - light + deepening + fading, rem - fading

    arousal, moving = np.zeros(seconds), np.zeros(seconds)
    aroused = np.flatnonzero(course.aroused)
    wakes_up = course.states[np.minimum(aroused + 1, epochs - 1)] == W
    ends = (starts + lengths)[aroused]
    arousals_s = np.maximum(ends - np.where(wakes_up, 2, chance.integers(4, 16, len(ends))), 0)
    for start, awake in zip(arousals_s, wakes_up, strict=True):
        length = int(np.clip(chance.around(14 if awake else 7, 0.45), 3, 30 if awake else 15))
        arousal[start : start + length] = chance.uniform(0.6, 1)
        if chance.happens(0.75 if awake else 0.4):
            moving[start + 1 : start + length] = chance.around(0.8 if awake else 0.3, 0.8)

    eyes_open = chance.normal(0, 0.8) + chance.wander(seconds, 500) + chance.wander(seconds, 40) / 2
    active = wake * logistic(3 * (eyes_open + 1.7 * settled - 1.3))
    for start in chance.times(chance.around(0.7, 0.7) * (active + 0.15 * wake)).astype(int):
        moving[start : start + 1 + int(chance.around(4, 0.9))] = chance.around(0.5, 0.8)

    depth = np.repeat(course.depth, lengths)
    bursts = chance.wander(seconds, 12) + 0.6 * chance.wander(seconds, 150)
    asleep = 1 - arousal
    return State(
        wake=_smooth(wake * asleep + arousal, 3),
        drowsy=_smooth(drowsy * asleep, 3),
        non_rem=_smooth(non_rem * asleep, 3),
        rem=_smooth(rem * asleep, 3),
        depth=_smooth(depth, 15),
        active=active,
        phasic=rem * asleep * logistic(4 * (bursts - chance.normal(0.8, 0.3))),
        moving=moving * np.exp(0.5 * chance.wander(seconds, 1.5)),
        arousals_s=arousals_s.astype(float),
    )


def _smooth(series: Series, width: int) -> Series:
    """Return the moving average over ``width`` steps."""
    total = np.cumsum(np.pad(series, (width // 2 + 1, (width - 1) // 2), mode="edge"))
    return np.maximum(total[width:] - total[:-width], 0) / width

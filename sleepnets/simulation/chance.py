"""The random draws that all parts of the simulator use."""

import math

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.floating]


class Chance(np.random.Generator):
    """A random generator that also draws positive sizes, slow fluctuations and event times."""

    def happens(self, probability: float) -> bool:
        """Return true with this probability."""
        return self.random() < probability

    def around(self, median: float, spread: float) -> float:
        """Return a log-normal value; ``spread`` is the deviation of its natural logarithm."""
        return median * math.exp(spread * self.standard_normal())

    def several(self, median: float, spread: float, count: int) -> Series:
        """Return ``count`` log-normal values."""
        return median * self.lognormal(0, spread, count)

    def wander(self, steps: int, scale: float) -> Series:
        """Return (steps,) of noise with about unit variance that changes over ``scale`` steps."""
        places = self.random() + np.arange(steps) / scale
        knots = 1.2 * self.standard_normal(int(places[-1]) + 2)
        return np.interp(places, np.arange(len(knots)), knots)

    def times(self, per_minute: Series) -> Series:
        """Return the times in seconds of random events, given their rate in each second."""
        seconds = np.flatnonzero(60 * self.random(len(per_minute)) < per_minute)
        return seconds + self.random(len(seconds))


def logistic(x: Series) -> Series:
    """Squash values into (0, 1)."""
    return 0.5 + 0.5 * np.tanh(x / 2)

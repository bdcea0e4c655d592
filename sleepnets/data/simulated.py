"""Simulated nights as a dataset."""

from dataclasses import dataclass
from typing import Any

from sleepnets.data.base import SleepData
from sleepnets.errors import SleepnetsError
from sleepnets.io.recording import Recording


@dataclass(frozen=True)
class _SimulatedNight:
    seed: int
    index: int
    hours: float

    @property
    def subject(self) -> str:
        return f"sim{self.seed}-{self.index:03d}"

    night = subject

    def key(self) -> str:
        from sleepnets.simulation import SIMULATOR_VERSION

        return f"{self} {SIMULATOR_VERSION}"

    def read(self) -> Recording:
        from sleepnets.simulation import simulate_night

        return simulate_night(self.seed, self.index, hours=self.hours)


class Simulated(SleepData):
    """Simulated people, with one night each. No files are needed.

    Parameters
    ----------
    nights
        How many.
    hours
        The length of each night.
    seed
        Which people. It is independent of the run's seed.
    """

    simulated = True

    def __init__(
        self, *, nights: int = 20, hours: float = 8.0, seed: int = 0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        if nights < 1:
            raise SleepnetsError(f"data.nights must be at least 1, not {nights}.")
        self.count, self.hours, self.seed = nights, hours, seed

    def sources(self) -> list[_SimulatedNight]:
        return [_SimulatedNight(self.seed, index, self.hours) for index in range(self.count)]

    def protocol(self) -> dict[str, Any]:
        return {"hours": self.hours, "simulator_seed": self.seed}

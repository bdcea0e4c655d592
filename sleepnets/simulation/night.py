"""One simulated night, from the person to the recorded signal."""

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.recording import Recording
from sleepnets.simulation import equipment, events, hypnogram
from sleepnets.simulation.background import RATE_HZ, background
from sleepnets.simulation.chance import Chance
from sleepnets.simulation.person import draw_person
from sleepnets.simulation.state import unfold
from sleepnets.stages import EPOCH_S, UNSCORED

SIMULATOR_VERSION = 4
"""Raised whenever a night comes out differently, so that cached nights are made again."""

_MOST_HOURS = 48


def night_name(seed: int, index: int) -> str:
    """Return the name of a simulated person, which is also that of their night."""
    return f"sim{seed}-{index:03d}"


def check_request(seed: int, hours: float) -> None:
    """Refuse a seed or a length that cannot be simulated."""
    if seed < 0:
        raise SleepnetsError(f"The simulator's seed must be at least 0, not {seed}.")
    if not EPOCH_S / 3600 <= hours <= _MOST_HOURS:
        raise SleepnetsError(
            f"hours must be from one epoch of {EPOCH_S} s to {_MOST_HOURS} hours, not {hours:g}."
        )


def simulate_night(seed: int, index: int, *, hours: float = 8.0, wide: bool = False) -> Recording:
    """Simulate one person's night: one EEG channel in microvolts at 100 Hz, and its stages.

    Parameters
    ----------
    seed
        Which group of people.
    index
        Which person of that group. The same arguments always give the same night.
    hours
        The length. Short nights are compressed, and hold all five stages from 0.25 hours.
    wide
        Draw from a wider population: all ages, more unusual EEG and amplifiers, hours of wake,
        naps that are shorter than ``hours``, and lost signal. Stages may then be missing.
    """
    check_request(seed, hours)
    if index < 0:
        raise SleepnetsError(f"A simulated night's index must be at least 0, not {index}.")
    chance = Chance(np.random.PCG64([seed, index]))
    person = draw_person(chance, wide)
    draw = hypnogram.draw_any_recording if wide else hypnogram.draw_night
    course = draw(chance, person, round(hours * 3600 / EPOCH_S))
    state = unfold(chance, course)

    signal = background(chance, person, state)
    events.add_sleep_waves(signal, chance, person, state)
    events.add_eye_movements(signal, chance, person, state)
    equipment.add_artefacts(signal, chance, person, state)
    signal = equipment.amplify(signal, chance, person).astype(np.float32, copy=False)
    if wide and chance.happens(0.25):
        course.stages[equipment.lose_signal(signal, chance, state)] = UNSCORED
    name = night_name(seed, index)
    return Recording(signal, RATE_HZ, course.stages, name, name, f"EEG {person.derivation.name}")

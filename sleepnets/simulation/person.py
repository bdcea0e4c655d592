"""Who sleeps, and where the electrodes are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sleepnets.simulation.chance import Chance


class Derivation(NamedTuple):
    """How strongly a pair of electrodes picks up each source, relative to C4-M1."""

    name: str
    share: float  # of simulated people
    size: float
    slow: float
    alpha: float
    slow_spindles: float
    fast_spindles: float
    eyes: float
    heart: float


_DERIVATIONS = (
    Derivation("C4-M1", 0.40, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0),
    Derivation("F4-M1", 0.22, 1.0, 1.15, 0.75, 1.4, 0.7, 2.5, 1.0),
    Derivation("Fpz-Cz", 0.30, 0.85, 1.15, 0.55, 1.2, 0.75, 5.0, 0.2),
    Derivation("Pz-Oz", 0.08, 0.65, 0.9, 1.6, 0.5, 1.0, 0.3, 0.2),
)


@dataclass(frozen=True)
class Person:
    """The traits that several parts of the simulator share. Each part draws the rest itself.

    Attributes
    ----------
    derivation
        The electrodes.
    ageing
        0 at 20 years and 1 at 80.
    fragility
        The factor on the rate of arousals and awakenings: about 1, and 3 or more with apnoea.
    size
        The factor on the amplitude of everything that the brain makes.
    alpha_hz, spindle_hz
        The frequencies of the waking rhythm and of fast spindles.
    variety
        The factor on the differences between people and between amplifiers.
    """

    derivation: Derivation
    ageing: float
    fragility: float
    size: float
    alpha_hz: float
    spindle_hz: float
    variety: float


def draw_person(chance: Chance, wide: bool) -> Person:
    """Draw an adult of up to 65 years, or with ``wide`` anyone from 12 to 90."""
    derivation = _DERIVATIONS[chance.choice(len(_DERIVATIONS), p=[d.share for d in _DERIVATIONS])]
    ageing = ((chance.uniform(12, 90) if wide else chance.uniform(18, 65)) - 20) / 60
    apnoea = chance.happens(0.25 if wide else 0.1)
    return Person(
        derivation=derivation,
        ageing=ageing,
        fragility=chance.around(0.8 + 0.6 * ageing, 0.35) * (2.5 if apnoea else 1),
        size=derivation.size * chance.around(1.1 - 0.25 * ageing, 0.15),
        alpha_hz=float(np.clip(chance.normal(10.1 - 1.1 * ageing, 0.9), 7.3, 12)),
        spindle_hz=float(np.clip(chance.normal(13.4, 0.65), 11.8, 15)),
        variety=1.0 if wide else 0.6,
    )

"""The explanation of one epoch, in plain arrays."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sleepnets.stages import EPOCH_S


@dataclass(frozen=True, kw_only=True, eq=False)
class Explanation:
    """What spoke for and against one stage in one epoch.

    With LRP, the stage's logit equals ``relevance.sum() + from_reference + absorbed``. With
    ``shifts``, the last two are those of the scored epoch grid, and the sum is not exact. Other
    methods do not split the logit, and give NaN for both.

    Attributes
    ----------
    epoch
        The epoch's position in the night, from 0.
    stage
        The explained stage, as an index into ``STAGES``.
    logits
        Shape (5,).
    signal, rate_hz, unit
        The prepared EEG that the network saw, (samples,): the epoch and its neighbours. It is in
        microvolts where the file is calibrated.
    start_s
        The time of the first sample. All times count from the start of the explained epoch.
    times_s, frequencies_hz
        The centres of the frames and of the bins.
    power_db, relevance
        Shape (bins, frames). Relevance is in units of the logit.
    trace_relevance
        Shape (samples,), for a network that reads the raw signal. Otherwise None.
    from_reference
        The part of the logit that goes to what the stage is measured against: the reference
        spectrum, and ``rivals``.
    absorbed
        The part of the logit that biases take, those of batch norm included.
    rivals
        With ``contrast``, the other stages' logits, weighted by their odds. Otherwise 0.
    power_reference
        The power density, in ``unit`` squared per hertz, that 0 in ``power_db`` stands for.
    """

    epoch: int
    stage: int
    logits: NDArray[np.floating]
    signal: NDArray[np.floating] = field(repr=False)
    rate_hz: int
    unit: str
    start_s: float
    times_s: NDArray[np.floating] = field(repr=False)
    frequencies_hz: NDArray[np.floating] = field(repr=False)
    power_db: NDArray[np.floating] = field(repr=False)
    relevance: NDArray[np.floating] = field(repr=False)
    trace_relevance: NDArray[np.floating] | None = field(repr=False)
    from_reference: float
    absorbed: float
    rivals: float = 0.0
    power_reference: float = 1.0

    @property
    def probabilities(self) -> NDArray[np.floating]:
        """The softmax of the logits, (5,)."""
        odds = np.exp(self.logits - self.logits.max())
        return odds / odds.sum()

    @property
    def neighbour_share(self) -> float:
        """The share of the positive relevance that lies outside the epoch. NaN if there is none."""
        positive = self.relevance.clip(min=0).sum(0)
        # A frame that is centred on the boundary belongs to both sides.
        outside = np.heaviside(np.abs(self.times_s - EPOCH_S / 2) - EPOCH_S / 2, 0.5)
        return float(positive @ outside / positive.sum()) if positive.any() else float("nan")

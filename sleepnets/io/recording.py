"""The one record type that every reader yields."""

import hashlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sleepnets.stages import EPOCH_S


def count_epochs(samples: int, rate_hz: float) -> int:
    """Return the number of whole epochs, allowing the last to be one sample short."""
    return int((samples + 1) / (rate_hz * EPOCH_S) + 1e-9)


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of one night, with a label per epoch.

    Attributes
    ----------
    signal
        Shape (samples,). In microvolts if ``unit`` is ``"uV"``.
    rate_hz
        The true sampling rate, which need not be a whole number.
    stages
        Shape (epochs,): 0 to 4, or -1 for unscored. Epoch ``i`` starts ``30 * i`` seconds after
        the first sample. There is one label for each whole epoch of the signal.
    subject, night
        Who was recorded, and a name for the recording that is unique in its dataset.
    channel
        The channel's label or derivation.
    unit
        ``"uV"``, or the file's own text where it names no voltage.
    start_s
        The time of the first sample in the source file, which is above zero after trimming.
    active
        Where ``signal`` is the difference of two channels, the first of them. It shows when
        that electrode was dead.
    positions
        Only where gaps of many hours were cut short, to save memory: each epoch's true number.
    """

    signal: NDArray[np.float32]
    rate_hz: float
    stages: NDArray[np.int8]
    subject: str
    night: str
    channel: str
    unit: str = "uV"
    start_s: float = 0.0
    active: NDArray[np.float32] | None = None
    positions: NDArray[np.intp] | None = None

    @property
    def numbers(self) -> NDArray[np.intp]:
        """Each epoch's number on the recording's true time axis, (epochs,)."""
        return np.arange(len(self.stages)) if self.positions is None else self.positions

    def __post_init__(self) -> None:
        epochs = count_epochs(len(self.signal), self.rate_hz)
        if len(self.stages) != epochs:
            raise ValueError(f"{self.night}: {len(self.stages)} labels for {epochs} epochs")


class Source(Protocol):
    """Where one night comes from. Picklable, so that other processes can read it."""

    @property
    def subject(self) -> str:
        """Who was recorded."""

    @property
    def night(self) -> str:
        """A name for the recording that is unique in its dataset."""

    def key(self) -> str:
        """Return text that changes whenever ``read`` would give something else."""

    def read(self) -> Recording:
        """Read the night, or raise a ``SleepnetsError`` that names the file and the cause."""


def signal_fingerprint(recording: Recording) -> str:
    """Hash the samples, by which weights recognise a night that they were trained on."""
    return hashlib.sha256(np.ascontiguousarray(recording.signal).data).hexdigest()[:16]

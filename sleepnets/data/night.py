"""A prepared night in the cache."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_OPEN_FILES = 128  # Each map holds a file descriptor, and some systems allow only 256.


@dataclass(frozen=True, kw_only=True, eq=False)
class Night:
    """A night's labels and facts. Its signal stays on disk.

    Attributes
    ----------
    path
        A ``.npy`` file of float32, (epochs, samples).
    stages
        Shape (epochs,).
    baseline
        Shape (bins,), as in ``Prepared``.
    fingerprint
        A hash of the source signal, which does not depend on names or on the pipeline.
    subject, night, channel, start_s
        As in ``Recording``.
    """

    path: Path
    stages: NDArray[np.int8]
    baseline: NDArray[np.float32]
    fingerprint: str
    subject: str
    night: str
    channel: str
    start_s: float

    @property
    def epochs(self) -> NDArray[np.float32]:
        """The prepared signal, (epochs, samples), memory-mapped and read-only."""
        return _map(self.path)


@lru_cache(_OPEN_FILES)
def _map(path: Path) -> NDArray[np.float32]:
    return np.asarray(np.load(path, mmap_mode="r"))

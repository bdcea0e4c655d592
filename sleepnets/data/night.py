"""A prepared night in the cache."""

import os
import sys
import weakref
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.stopping import same_command

FACTS_NAME = "facts.json"

_descriptors: weakref.WeakKeyDictionary["Night", int] = weakref.WeakKeyDictionary()


def epoch_checksums(epochs: NDArray[np.float32]) -> NDArray[np.uint32]:
    """Return the CRC-32 of each row."""
    return np.array([zlib.crc32(row.data) for row in np.ascontiguousarray(epochs)], "<u4")


@dataclass(frozen=True, kw_only=True, eq=False)
class Night:
    """A night's labels and facts. Its signal stays on disk.

    Attributes
    ----------
    path
        A ``.npy`` file of float32, (epochs, samples).
    stages
        Shape (epochs,).
    baseline, microvolts
        As in ``Prepared``.
    fingerprint
        A hash of the source signal, which does not depend on names or on the pipeline.
    subject, night, channel, start_s, positions
        As in ``Recording``.
    faults
        For each reason, the labelled epochs that hold no usable EEG, and so have lost their stage.
    without_eeg
        Whether that is all of them. Such a night keeps its stages.
    checksums
        Of each epoch, which is checked when it is first read.
    digests
        Hashes of what was read of the night's files: its ``signal``, ``header`` and ``labels``.
    """

    path: Path
    stages: NDArray[np.int8]
    baseline: NDArray[np.float32]
    fingerprint: str
    subject: str
    night: str
    channel: str
    start_s: float
    faults: dict[str, int] = field(default_factory=dict)
    without_eeg: bool = False
    positions: NDArray[np.intp] | None = None
    microvolts: float | None = None
    checksums: NDArray[np.uint32] | None = None
    digests: dict[str, str] = field(default_factory=dict)

    @property
    def epochs(self) -> NDArray[np.float32]:
        """The prepared signal, (epochs, samples), memory-mapped and read-only."""
        if not self._checked.all():
            self.read(0, len(self.stages))
        return np.asarray(np.load(self.path, mmap_mode="r"))

    def read(self, first: int, stop: int) -> NDArray[np.float32]:
        """Return epochs ``first`` to ``stop``, which must exist, as read-only (epochs, samples).

        A read costs the same in a cohort of any size. A map would need a descriptor for each
        night, and its pages would count as the process's memory.
        """
        header, size = self._layout
        content = self._bytes(header + first * size, (stop - first) * size)
        epochs = np.frombuffer(content, np.float32).reshape(stop - first, size // 4)
        if self.checksums is not None and not self._checked[first:stop].all():
            if not np.array_equal(epoch_checksums(epochs), self.checksums[first:stop]):
                with suppress(OSError):
                    self.path.with_name(FACTS_NAME).unlink()
                raise SleepnetsError(
                    f"{self.path}, the cache of {self.night}, is damaged. {same_command()} "
                    "makes it again and resumes."
                )
            self._checked[first:stop] = True
        return epochs

    @cached_property
    def _checked(self) -> NDArray[np.bool_]:
        return np.full(len(self.stages), self.checksums is None)

    @cached_property
    def _layout(self) -> tuple[int, int]:
        """The bytes of the file's header, and of an epoch."""
        header = 10 + int.from_bytes(self._bytes(8, 2), "little")
        return header, (self.path.stat().st_size - header) // len(self.stages)

    def _bytes(self, position: int, count: int) -> bytes:
        try:
            content = self._from_file(position, count)
        except FileNotFoundError:
            content = b""
        if len(content) != count:
            raise SleepnetsError(
                f"{self.path}, the cache of {self.night}, was removed or cut short during the "
                f"run. {same_command()} makes it again and resumes."
            )
        return content

    def _from_file(self, position: int, count: int) -> bytes:
        if sys.platform == "win32":
            with self.path.open("rb") as file:
                file.seek(position)
                return file.read(count)
        if (descriptor := _descriptors.get(self)) is not None:
            return os.pread(descriptor, count, position)
        descriptor = os.open(self.path, os.O_RDONLY)
        # Opening is slow on a network file system, so files stay open while half the limit is free.
        if descriptor < os.sysconf("SC_OPEN_MAX") // 2:
            _descriptors[self] = descriptor
            weakref.finalize(self, os.close, descriptor)
            return os.pread(descriptor, count, position)
        try:
            return os.pread(descriptor, count, position)
        finally:
            os.close(descriptor)

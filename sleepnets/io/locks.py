"""Keeping other processes out of a folder, also those on other nodes of a shared file system.

``flock`` is local to a node on some such systems, and missing on others. So a lock is a lease: a
file that its holder touches every few seconds. A process on the same node takes it over as soon as
the holder has died, and one on another node when it has seen the file untouched for a while.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import SoftFileLease, Timeout

from sleepnets import stopping
from sleepnets.errors import SleepnetsError

log = logging.getLogger(__name__)

LEASE_NAME = ".lease"
_LEASE_S, _HEARTBEAT_S = 30.0, 2.0
_POLL_S = 0.5


class FolderInUseError(SleepnetsError):
    """Another process holds the folder, and is alive."""


def lease_on(folder: Path, on_loss: Callable[[object], None] | None = None) -> SoftFileLease:
    """Return a folder's lease, not yet acquired."""
    folder.mkdir(parents=True, exist_ok=True)
    return SoftFileLease(
        folder / LEASE_NAME,
        lease_duration=_LEASE_S,
        heartbeat_interval=_HEARTBEAT_S,
        on_compromise=on_loss,
    )


@contextmanager
def locked(folder: Path, wait_s: float = 5) -> Iterator[None]:
    """Hold a folder. Wait up to ``wait_s`` for a living holder, and for a dead one to expire."""
    lost = f"This process has lost its hold on {folder}, and stops so as not to disturb another."
    lease = lease_on(folder, lambda _: stopping.fail(lost))
    began, first_touch, told = time.monotonic(), _touched(folder), False
    while not _acquired(lease):
        stopping.stop_if_asked()
        if time.monotonic() - began < wait_s:
            continue
        if _touched(folder) != first_touch:
            raise FolderInUseError(f"Another process is running in {folder}. Wait for it.")
        if not told and time.monotonic() - began > 2 * _HEARTBEAT_S:
            log.info("The process that held %s seems to be gone. Waiting to be sure.", folder)
            told = True
    try:
        yield
    finally:
        lease.release()


def _acquired(lease: SoftFileLease) -> bool:
    try:
        lease.acquire(timeout=_POLL_S)
    except Timeout:
        return False
    return True


def _touched(folder: Path) -> int | None:
    try:
        return (folder / LEASE_NAME).stat().st_mtime_ns
    except OSError:
        return None

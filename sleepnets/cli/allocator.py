"""Stopping glibc from handing large buffers back to the system after every step."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4


def keep_freed_memory() -> bool:
    """Make this process reuse freed memory, and return whether that was possible.

    glibc maps each large tensor anew and unmaps it when it is freed, so every training step
    faults all its pages in again. The setting holds for the whole process, which is why only the
    command makes it. A user's own allocator settings are left alone.
    """
    if sys.platform != "linux" or any(
        name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ
    ):
        return False
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    return bool(mallopt and mallopt(_M_MMAP_MAX, 0) and mallopt(_M_TRIM_THRESHOLD, 2**31 - 1))

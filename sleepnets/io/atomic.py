"""Writing files so that a reader finds the old content or the new, never a part."""

import csv
import hashlib
import json
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ABANDONED_AFTER_S = 86_400


@contextmanager
def atomic_path(path: Path, rename: Callable[[Path], str] | None = None) -> Iterator[Path]:
    """Give a temporary path, and rename it to ``path`` if the block succeeds.

    The temporary name is hidden and keeps the suffix, by which some writers choose a format.
    ``rename`` may choose another name in the same folder, from the finished file.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = f"{_machine()}-{os.getpid()}"
    temporary = path.with_name(f".partial-{writer}-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path.with_name(rename(temporary)) if rename else path)
    except OSError as error:
        if error.errno and error.filename is None:  # A failed write names no file.
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of killed processes. Another node's may still be in use."""
    for path in folder.glob(".partial-*"):
        with suppress(OSError):
            if _writer_is_gone(path) or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S:
                path.unlink()


def _writer_is_gone(path: Path) -> bool:
    _, machine, process, *_ = [*path.name.split("-"), ""]
    if machine != _machine() or not process.isdecimal() or sys.platform == "win32":
        return False
    try:
        os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    return False


@cache
def _machine() -> str:
    """Name the space within which process numbers mean the same. A container has its own."""
    names = [socket.gethostname()]
    with suppress(OSError):
        names += [Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii")]
        names += [str(Path("/proc/self/ns/pid").readlink())]
    return hashlib.sha256(ascii(names).encode()).hexdigest()[:8]


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, value: object) -> None:
    """Write strict JSON atomically; NaN is an error."""
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. Text that a spreadsheet would run gets a leading apostrophe."""
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)


def as_text(cell: object) -> object:
    """Return a cell as `write_csv` writes it."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

"""Never erasing what a user has changed in a file that we wrote."""

import hashlib
import json
import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from sleepnets.io.atomic import write_json

log = logging.getLogger(__name__)

_RECORD_NAME, _FORMAT = ".written.json", 1


def file_digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Hash those of the named files that exist."""
    paths = {name: folder / name for name in names}
    return {
        name: hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        for name, path in paths.items()
        if path.is_file()
    }


def record_written(folder: Path, names: Iterable[str]) -> None:
    """Remember what files hold as we have written them."""
    files = recorded_digests(folder) | file_digests(folder, names)
    write_json(folder / _RECORD_NAME, {"format": _FORMAT, "files": files})


def recorded_digests(folder: Path) -> dict[str, str]:
    """Return what `record_written` remembers."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / _RECORD_NAME).read_bytes())["files"])
    return {}


def forget_written(folder: Path) -> None:
    """Remove the record of a folder whose files are gone."""
    (folder / _RECORD_NAME).unlink(missing_ok=True)


def keep_edited(folder: Path, names: Iterable[str], as_written: Mapping[str, str]) -> None:
    """Give another name to each file that does not have its digest in ``as_written``."""
    for name, found in file_digests(folder, names).items():
        if found != as_written.get(name):
            set_aside(folder / name)


def set_aside(path: Path) -> None:
    """Rename ``name.csv`` to ``name.edited.csv``, or to a numbered name if that is taken."""
    tags = ("edited" if number == 1 else f"edited-{number}" for number in count(1))
    names = (path.with_name(f"{path.stem}.{tag}{path.suffix}") for tag in tags)
    kept = path.rename(next(name for name in names if not name.exists()))
    log.warning("%s may hold your changes, so it is kept as %s.", path, kept.name)

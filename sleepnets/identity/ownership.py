"""Telling a user's own modules from libraries."""

import json
import sys
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def own_file(module: str) -> Path | None:
    """Return the source file of a module of the user's, without importing it. Else None.

    A package that was installed from a local folder counts as the user's.
    """
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names or package in ("sleepnets", "__main__", ""):
        return None
    spec = _spec(module)
    if spec is None or not (spec.origin or "").endswith(".py"):
        return None
    file = Path(str(spec.origin))
    depth = module.count(".") + (file.name == "__init__.py")
    root = file.parents[min(depth, len(file.parents) - 1)]
    if _INSTALL_FOLDERS & set(root.parts):
        return file if package in _installed(root, from_folder=True) else None
    return None if package in _installed(root, from_folder=False) else file


def _spec(module: str) -> ModuleSpec | None:
    if loaded := getattr(sys.modules.get(module), "__spec__", None):
        return loaded
    parent = module.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not parent:
            return find_spec(module)
        # Asking importlib for a submodule would run its package.
        if (above := _spec(parent)) and above.submodule_search_locations:
            return PathFinder.find_spec(module, list(above.submodule_search_locations))
    return None


@cache
def _installed(root: Path, *, from_folder: bool) -> frozenset[str]:
    """Name the packages that pip has put into ``root``: from a local folder, or from elsewhere."""
    packages = set()
    for info in root.glob("*.dist-info"):
        is_local = False
        with suppress(OSError, ValueError):
            is_local = "dir_info" in json.loads((info / "direct_url.json").read_bytes())
        if is_local == from_folder:
            packages.add(info.name.partition("-")[0])
            with suppress(OSError, ValueError):
                files = (info / "RECORD").read_text(encoding="utf-8").splitlines()
                packages |= {line.split(",")[0].split("/")[0].removesuffix(".py") for line in files}
    return frozenset(packages)

"""Importing Zennit without torchvision."""

import pkgutil
import sys
from importlib.util import find_spec, module_from_spec

import lazy_loader


def defer_submodules(package: str) -> None:
    """Let a package whose ``__init__`` only imports its submodules load each on first use.

    ``zennit.torchvision`` takes as long to import as torch does, and only serves image networks.
    It still loads for anyone who asks for it. Zennit 1.0 imports torchvision in ``types`` too,
    so only 0.5 gains from this.
    """
    spec = None if package in sys.modules else find_spec(package)
    if spec is None:
        return
    module = module_from_spec(spec)
    names = [each.name for each in pkgutil.iter_modules(spec.submodule_search_locations)]
    lazy = lazy_loader.attach(package, submodules=names)
    vars(module).update(zip(("__getattr__", "__dir__", "__all__"), lazy, strict=True))
    sys.modules[package] = module

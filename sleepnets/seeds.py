"""The seed of the present run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from lightning.pytorch.utilities.seed import isolate_rng


def run_seed() -> int:
    """Return the seed that Lightning's ``seed_everything`` was given, or 0."""
    return int(os.environ.get("PL_GLOBAL_SEED", 0))


@contextmanager
def borrowed_random_state() -> Iterator[None]:
    """Inside, ``seed_everything`` may be called. Afterwards the caller's random state is back."""
    before = {name: os.environ.pop(name, None) for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS")}
    try:
        with isolate_rng(torch.cuda.is_initialized()):
            yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

"""Making every random state a function of the position in training."""

import copy
import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from lightning import LightningModule, Trainer
from torch import nn

from sleepnets.callbacks.loops import BetweenSteps
from sleepnets.seeds import run_seed

_GENERATORS = (np.random.RandomState, np.random.Generator, random.Random, torch.Generator)


class SeededSteps(BetweenSteps):
    """Seed each step by the run's seed, the pass, the step and the rank.

    A resumed run then draws what an uninterrupted one would. Generators that a module keeps as
    attributes, as Braindecode's transforms do, are seeded too: no checkpoint holds their state,
    and every rank would otherwise draw the same.
    """

    def __init__(self) -> None:
        self._generators: list[Any] = []

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._generators = list(_own_generators(pl_module, set()))
        self._seed()

    def before_pass(self, trainer: Trainer) -> None:
        self._seed(trainer.current_epoch + 1)

    def before_step(self, trainer: Trainer, batch_idx: int) -> None:
        self._seed(trainer.current_epoch + 1, batch_idx + 1, trainer.global_rank + 1)

    def _seed(self, *position: int) -> None:
        sequence = np.random.SeedSequence([run_seed(), *position])
        for_torch, for_numpy, for_python, *others = sequence.generate_state(
            3 + len(self._generators)
        ).tolist()
        torch.manual_seed(for_torch)
        np.random.seed(for_numpy)  # noqa: NPY002 (it is the global state that users draw from)
        random.seed(for_python)
        for generator, seed in zip(self._generators, others, strict=True):
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(seed).state
            elif isinstance(generator, torch.Generator):
                generator.manual_seed(seed)
            else:
                generator.seed(seed)


def _own_generators(value: Any, visited: set[int]) -> Iterator[Any]:
    """Give each generator attribute an object of its own, and yield it.

    Whether two attributes share one depends on how a model was made, which must not matter.
    """
    if isinstance(value, list | tuple):
        for item in value:
            yield from _own_generators(item, visited)
    elif isinstance(value, nn.Module) and id(value) not in visited:
        visited.add(id(value))
        for name, attribute in vars(value).items():
            if isinstance(attribute, _GENERATORS):
                vars(value)[name] = own = copy.deepcopy(attribute)
                yield own
        yield from _own_generators([*vars(value).values(), *value.children()], visited)

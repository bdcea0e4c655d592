"""The recipes' schedules, and an optimiser or a scheduler that a config names."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lightning import Trainer
from lightning.pytorch.cli import instantiate_class
from torch import Tensor
from torch.optim import Optimizer, lr_scheduler

from sleepnets.callbacks.history import History
from sleepnets.errors import SleepnetsError

Described = Mapping[str, Any]
"""A class as a config gives it: ``class_path`` and ``init_args``."""

_LOWEST_RATE = 1e-7


class HalveOnPlateau(lr_scheduler.ReduceLROnPlateau):
    """Halves the rate after ``patience`` passes in a row without a better validation score.

    It reads the history, so that each validated pass counts once, however often it was validated.
    """

    follows_history = True

    def __init__(self, optimizer: Optimizer, history: History, patience: int) -> None:
        # torch waits for one pass more than its patience. Keras and the thesis do not.
        super().__init__(optimizer, "max", 0.5, patience - 1, 0, min_lr=_LOWEST_RATE, eps=0)
        self._history = history

    def step(self, *_: Any) -> None:
        for score in self._history.scores()[self.last_epoch :]:
            super().step(score)

    def state_dict(self) -> dict[str, Any]:
        return {name: each for name, each in super().state_dict().items() if name != "_history"}


def plateau_schedule(
    optimizer: Optimizer, trainer: Trainer, history: History, patience: int | None
) -> dict[str, Any]:
    """Return Zhou's schedule as Lightning's ``lr_scheduler``. With no patience, the rate stays."""
    if patience is None or not trainer.enable_validation:
        return {"scheduler": lr_scheduler.ConstantLR(optimizer, factor=1.0)}
    scheduler = HalveOnPlateau(optimizer, history, patience)
    return _on_validated_passes(scheduler, history.monitor, trainer)


def curve_schedule(optimizer: Optimizer, curve: Callable[[int], float]) -> dict[str, Any]:
    """Return a schedule that multiplies the rate by ``curve(step)``, as Lightning's.

    Unlike ``LambdaLR``, it keeps what a callback or a second scheduler has done to the rate.
    """

    class Change:  # torch stores the attributes of such an object with the scheduler's state.
        def __init__(self) -> None:
            self.applied = curve(0)

        def __call__(self, step: int) -> float:
            before, self.applied = self.applied, curve(step)
            return self.applied / before

    for group in optimizer.param_groups:
        group["lr"] *= curve(0)
    changes: list[Any] = [Change() for _ in optimizer.param_groups]
    return {"scheduler": lr_scheduler.MultiplicativeLR(optimizer, changes), "interval": "step"}


def described_optimizer(described: Described, parameters: Iterable[Any]) -> Optimizer:
    """Make a user's optimiser, for parameters or groups of them."""
    return _made(described, parameters)


def add_missing(optimizer: Optimizer, parameters: Iterable[Tensor]) -> None:
    """Let an optimiser also train those of the parameters that it lacks, such as a loss's own."""
    known = {id(each) for group in optimizer.param_groups for each in group["params"]}
    if missing := [each for each in parameters if each.requires_grad and id(each) not in known]:
        optimizer.add_param_group({"params": missing})


def described_scheduler(
    described: Described, optimizer: Optimizer, trainer: Trainer, monitor: str
) -> dict[str, Any]:
    """Make a user's scheduler, with what Lightning must know to step it."""
    scheduler = _made(described, optimizer)
    if isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
        watched = getattr(scheduler, "monitor", "val_loss" if scheduler.mode == "min" else monitor)
        return _on_validated_passes(scheduler, watched, trainer)
    each_step = isinstance(scheduler, lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR)
    return {"scheduler": scheduler, "interval": "step" if each_step else "epoch"}


def _on_validated_passes(scheduler: Any, monitor: str, trainer: Trainer) -> dict[str, Any]:
    frequency = trainer.check_val_every_n_epoch or 1 if monitor.startswith("val") else 1
    return {"scheduler": scheduler, "monitor": monitor, "frequency": frequency, "strict": False}


def _made(described: Described, first: object) -> Any:
    try:
        return instantiate_class((first,), dict(described))
    except (TypeError, ValueError, KeyError, ImportError, AttributeError) as error:
        raise SleepnetsError(f"Cannot make {dict(described)}: {error}") from error

"""Training loops with hooks between steps, where a checkpoint has nothing left to make up.

Lightning's own hooks lie within a step or a pass. A run that resumes from one of them skips a
validation, a step of a plateau scheduler, or a callback that came later in the order. These loops
derive from classes that Lightning keeps private, so this is the file to check after an upgrade.
"""

from collections.abc import Iterator
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import GradientAccumulationScheduler, StochasticWeightAveraging
from lightning.pytorch.loops import _FitLoop, _TrainingEpochLoop

# These set each pass up in a way that no checkpoint holds, and can safely do it twice.
_SET_UP_EACH_PASS = (GradientAccumulationScheduler, StochasticWeightAveraging)


class BetweenSteps(Callback):
    """A callback with two more hooks, which the loops of `use_our_loops` call."""

    def before_pass(self, trainer: Trainer) -> None:
        """Act when the previous pass is over in every respect, and the next has not begun."""

    def before_step(self, trainer: Trainer, batch_idx: int) -> None:
        """Act when the previous step and its validation are over, before a batch is loaded."""


def use_our_loops(trainer: Trainer) -> None:
    """Give a new Trainer the loops that call `BetweenSteps`."""
    usual = trainer.fit_loop
    trainer.fit_loop = _Passes(trainer, usual.min_epochs, usual.max_epochs)
    trainer.fit_loop.epoch_loop = _Steps(trainer, usual.min_steps, usual.max_steps)
    # Lightning's handlers would end a run, or requeue it, before it has been saved.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


def _callbacks(trainer: Trainer, kind: Any) -> Iterator[Any]:
    return (each for each in trainer.callbacks if isinstance(each, kind))  # type: ignore[attr-defined]


class _Passes(_FitLoop):
    def reset(self) -> None:
        super().reset()
        self._restarting = self.epoch_loop.restarting = False

    def on_advance_start(self) -> None:
        if not self.restarted_mid_epoch:
            if self.trainer.lightning_module.automatic_optimization:
                # No checkpoint holds gradients, and SWA's last pass would apply these once more.
                self.trainer.lightning_module.zero_grad()
            for callback in _callbacks(self.trainer, BetweenSteps):
                callback.before_pass(self.trainer)
        super().on_advance_start()
        if self.restarted_mid_epoch:
            for callback in _callbacks(self.trainer, _SET_UP_EACH_PASS):
                callback.on_train_epoch_start(self.trainer, self.trainer.lightning_module)


class _Steps(_TrainingEpochLoop):
    def reset(self) -> None:
        if not self.trainer.fit_loop.restarted_mid_epoch:  # Otherwise the counts go on.
            super().reset()

    def advance(self, data_fetcher: Any) -> None:
        for callback in _callbacks(self.trainer, BetweenSteps):
            callback.before_step(self.trainer, self.batch_idx + 1)
        super().advance(data_fetcher)

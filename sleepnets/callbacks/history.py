"""What each pass achieved, and stopping a training that has diverged."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.apply_func import move_data_to_device
from torch import Tensor

from sleepnets.callbacks.evaluator import Evaluator, Metric, log_scores
from sleepnets.data.windows import WholeSpan
from sleepnets.errors import SleepnetsError
from sleepnets.notes import Note
from sleepnets.ranks import from_all_ranks, own_part

Pass = TypedDict(
    "Pass",
    {
        "pass": int,
        "train_loss": float | None,
        "learning_rate": float,
        "val_accuracy": NotRequired[float | None],
        "val_kappa": NotRequired[float | None],
        "val_macro_f1": NotRequired[float | None],
        "val_loss": NotRequired[float],
    },
)
"""A finished pass, counted from 1. If it was validated more than once, it has the best scores."""


class History(Callback):
    """Record each pass of any LightningModule, and log its ``train_loss`` and ``learning_rate``.

    Attributes
    ----------
    passes
        The finished passes.
    pretraining_passes
        How many passes at the start cannot be the best, unless no other has finished.
    improved
        Whether the latest validation is the best of its pass so far.
    not_finite
        What has stopped being finite, if anything has. That pass is not recorded.
    """

    state_key = "sleepnets.History"

    def __init__(self, evaluator: Evaluator, metric: Metric) -> None:
        self._evaluator, self.monitor = evaluator, f"val_{metric}"
        self.passes: list[Pass] = []
        self.pretraining_passes = 0
        self.improved = False
        self.not_finite: str | None = None
        self._validation: dict[str, Any] | None = None
        self._running: dict[str, Any] = {}  # This rank's sum of losses, its steps and its rate.
        self._reported_loss: Tensor | None = None
        self._backward_loss: Tensor | None = None

    def scores(self) -> list[float]:
        """Return the monitored score of each validated pass that can be the best."""
        scores = (entry.get(self.monitor) for entry in self.passes[self.pretraining_passes :])
        return [cast(float, score) for score in scores if score is not None]

    def best_pass(self) -> int | None:
        """Return the pass with the best validation score, or the last if none has a score."""
        candidates = self.passes[self.pretraining_passes :]
        if scored := [entry for entry in candidates if entry.get(self.monitor) is not None]:
            return max(scored, key=self.merit)["pass"]
        return self.passes[-1]["pass"] if self.passes else None

    def merit(self, validation: Mapping[str, Any]) -> tuple[float, float]:
        """Rank ``val_*`` scores. Small validation sets give many ties, which the loss decides."""
        score = validation[self.monitor]
        return -math.inf if score is None else score, -validation["val_loss"]

    def report(self, loss: Tensor) -> None:
        """Record this for the present step, in place of a loss that includes penalties."""
        self._reported_loss = loss.detach()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._running, self.not_finite = move_data_to_device(self._running, pl_module.device), None

    def on_before_backward(
        self, trainer: Trainer, pl_module: LightningModule, loss: Tensor
    ) -> None:
        self._backward_loss = loss.detach()

    def on_before_optimizer_step(
        self, trainer: Trainer, pl_module: LightningModule, optimizer: torch.optim.Optimizer
    ) -> None:
        self._running["rate"] = _rate(trainer)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        loss = self._reported_loss
        if loss is None and isinstance(outputs, Mapping) and "loss" in outputs:
            # Lightning has divided it by the number of accumulated batches.
            loss = outputs["loss"].detach().float() * trainer.accumulate_grad_batches
        elif loss is None:  # Under manual optimisation, a step need not return its loss.
            loss = self._backward_loss
        self._reported_loss = self._backward_loss = None
        if loss is not None:
            self._running["loss"] = self._running.get("loss", 0) + loss
            self._running["steps"] = self._running.get("steps", 0) + 1

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        scores, self.improved = self._evaluator.scores, False
        if scores is None:
            return
        if not math.isfinite(scores["loss"]):
            self.not_finite = "The network's outputs are not finite"
        elif trainer.state.fn == "fit" and not trainer.sanity_checking:
            latest = {f"val_{name}": score for name, score in scores.items()}
            if self._validation is None or self.merit(latest) > self.merit(self._validation):
                self._validation, self.improved = latest, True

    on_test_epoch_end = on_validation_epoch_end

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        running, validation = self._running, self._validation or {}
        self._running, self._validation = {}, None
        own = float(running["loss"]) / running["steps"] if "steps" in running else None
        losses = [loss for loss in from_all_ranks(own) if loss is not None]
        loss = float(np.mean(losses)) if losses else None
        if loss is not None and not math.isfinite(loss):
            self.not_finite = self.not_finite or f"The loss became {loss}"
        if not self.not_finite:
            entry = {"train_loss": loss, "learning_rate": running.get("rate", _rate(trainer))}
            log_scores(trainer, entry)
            self.passes.append(
                cast(Pass, {"pass": trainer.current_epoch + 1, **entry, **validation})
            )

    def state_dict(self) -> dict[str, Any]:
        running = from_all_ranks(move_data_to_device(self._running, "cpu"))
        return {"passes": self.passes, "validation": self._validation, "running": running}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.passes[:], self._validation = state_dict["passes"], state_dict["validation"]
        self._running = own_part(state_dict["running"])


def _rate(trainer: Trainer) -> float:
    return float(trainer.optimizers[0].param_groups[-1]["lr"]) if trainer.optimizers else 0.0


class StopOnDivergence(Callback):
    """Raise an error when a loss is not finite, or stop if there are weights to fall back on.

    Attributes
    ----------
    can_fall_back
        Whether someone keeps the weights of the best pass.
    note
        Why the training was stopped, if it was.
    """

    state_key = "sleepnets.StopOnDivergence"

    def __init__(self, history: History) -> None:
        self._history = history
        self.can_fall_back = False
        self.note: Note | None = None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if (cause := self._history.not_finite) is None:
            return
        fitting = trainer.state.fn == "fit"
        text = f"{cause} in pass {trainer.current_epoch + 1}" if fitting else cause
        text += ". Lower the learning rate, or use --trainer.precision 32."
        if not (fitting and self._history.passes and self.can_fall_back):
            raise SleepnetsError(text)
        self.note = self.note or Note("diverged", f"Training diverged and was stopped. {text}")
        trainer.fit_loop.min_epochs, trainer.fit_loop.epoch_loop.min_steps = 0, None
        trainer.should_stop = True

    on_validation_epoch_end = on_test_epoch_end = on_train_epoch_end

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._history.not_finite = None

    def state_dict(self) -> dict[str, Any]:
        return {"note": str(self.note)} if self.note else {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.note = Note("diverged", state_dict["note"])


class Monitoring:
    """The three callbacks that watch a training. Each reads the one before it."""

    def __init__(self, stage_span: Callable[[Any, WholeSpan], Tensor], metric: Metric) -> None:
        self.evaluator = Evaluator(stage_span)
        self.history = History(self.evaluator, metric)
        self.divergence = StopOnDivergence(self.history)

    def callbacks(self) -> list[Callback]:
        """Return them in the order in which they must run."""
        return [self.evaluator, self.history, self.divergence]

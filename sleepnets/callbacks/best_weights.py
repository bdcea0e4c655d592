"""Keeping the weights that scored best, together with that score."""

from collections.abc import Callable
from typing import Any, TypedDict

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging, WeightAveraging
from torch import Tensor

from sleepnets.callbacks.evaluator import Scores
from sleepnets.callbacks.history import Monitoring
from sleepnets.notes import Note

Snapshot = TypedDict(
    "Snapshot", {"tensors": dict[str, Tensor], "pass": int | None, "scores": Scores | None}
)
"""A module's state, the pass that it is from, and its own validation scores if it has any."""

_FINAL_WEIGHTS = Note(
    "final-weights",
    "The saved weights are those that a callback averaged or set at the end of training, and not "
    "those of the best pass.",
)


class BestWeights(Callback):
    """Copy any LightningModule's weights at the moment when they are validated.

    A score is never credited to other weights than those that earned it. This callback must come
    right after the `Monitoring`, and before any callback that swaps weights.

    Parameters
    ----------
    monitoring
        The callbacks that score and record the passes.
    best_pass
        Returns the finished pass whose weights are to be kept.

    Attributes
    ----------
    kept
        The best weights so far.
    note
        What a reader must know about how they were chosen.
    """

    state_key = "sleepnets.BestWeights"

    def __init__(self, monitoring: Monitoring, best_pass: Callable[[], int | None]) -> None:
        self._monitoring, self._best_pass = monitoring, best_pass
        self.kept: Snapshot | None = None
        self.note: Note | None = None
        self._best_of_pass: Snapshot | None = None
        self._at_train_end: Snapshot | None = None
        self._final: Snapshot | None = None
        self._evaluated: Snapshot | None = None

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._monitoring.history.improved:
            scores = self._monitoring.evaluator.scores
            self._best_of_pass = _snapshot(pl_module, trainer.current_epoch + 1, scores)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        number = trainer.current_epoch + 1
        if not self._monitoring.history.not_finite and self._best_pass() == number:
            self.kept = self._best_of_pass or _snapshot(pl_module, number)
        self._best_of_pass = None

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._at_train_end = _snapshot(pl_module, None)

    def note_final_weights(self, trainer: Trainer) -> None:
        """Right after training, keep weights that a callback has put in the trained ones' place."""
        passes = self._monitoring.history.passes
        final = _snapshot(trainer.lightning_module, passes[-1]["pass"] if passes else None)
        before, self._at_train_end = self._at_train_end or final, None
        if self.kept is None:
            self.kept = final
        elif self._monitoring.divergence.note is None and _replaced(trainer, before, final):
            self._final = final

    def settle(self, trainer: Trainer, validate: Callable[[], object]) -> Snapshot:
        """Return the weights to be saved, and validate those that have no score of their own."""
        kept, final = self.kept, self._final
        assert kept is not None
        # With WeightAveraging, every validation has scored an average, so the last is one more.
        competes = any(isinstance(each, WeightAveraging) for each in _callbacks(trainer))
        if final is not None and not (competes and trainer.limit_val_batches):
            kept, final, self.note = final, None, _FINAL_WEIGHTS
        candidates = [kept] if final is None else [kept, final]
        for snapshot in candidates:
            if snapshot["scores"] is None and trainer.limit_val_batches:
                self.evaluate(trainer, snapshot, validate)
                snapshot["scores"] = self._monitoring.evaluator.scores
        return kept if final is None else max(candidates, key=self._merit)

    def evaluate(self, trainer: Trainer, snapshot: Snapshot, run: Callable[[], object]) -> None:
        """Run a validation or a test on exactly these weights, whatever other callbacks swap in."""
        # On every rank they are the first rank's, which are the ones that are saved.
        self._evaluated = trainer.strategy.broadcast(snapshot if trainer.is_global_zero else None)
        self._load(trainer.lightning_module)
        run()
        self._load(trainer.lightning_module)
        self._evaluated = None

    def on_validation_batch_start(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if batch_idx == 0:
            self._load(pl_module)

    on_test_batch_start = on_validation_batch_start

    def _load(self, module: LightningModule) -> None:
        if self._evaluated is not None:
            module.load_state_dict(module.state_dict() | self._evaluated["tensors"])

    def _merit(self, snapshot: Snapshot) -> tuple[float, float]:
        scores = {f"val_{name}": score for name, score in (snapshot["scores"] or {}).items()}
        return self._monitoring.history.merit(scores)

    def state_dict(self) -> dict[str, Any]:
        return {"kept": self.kept, "best_of_pass": self._best_of_pass, "final": self._final}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.kept = state_dict["kept"]
        self._best_of_pass, self._final = state_dict.get("best_of_pass"), state_dict.get("final")


def _snapshot(
    module: LightningModule, number: int | None, scores: Scores | None = None
) -> Snapshot:
    state = {name: each for name, each in module.state_dict().items() if torch.is_tensor(each)}
    tensors = {name: tensor.detach().to("cpu", copy=True) for name, tensor in state.items()}
    return {"tensors": tensors, "pass": number, "scores": scores}


def _callbacks(trainer: Trainer) -> list[Callback]:
    return trainer.callbacks  # type: ignore[attr-defined]


def _replaced(trainer: Trainer, before: Snapshot, after: Snapshot) -> bool:
    """Tell whether a callback has put other weights in the place of the trained ones."""
    for callback in _callbacks(trainer):
        # With batch norm, it puts its average in place a pass before the end.
        if isinstance(callback, StochasticWeightAveraging) and (
            trainer.current_epoch - 1 > callback.swa_end
        ):
            return True
    return before["tensors"].keys() != after["tensors"].keys() or not all(
        torch.equal(tensor, after["tensors"][name]) for name, tensor in before["tensors"].items()
    )

"""Validation and test scores, from the whole split and all ranks, for any LightningModule."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.apply_func import move_data_to_device
from numpy.typing import NDArray
from torch import Tensor, distributed, nn
from torchmetrics import MeanMetric
from torchmetrics.classification import MulticlassConfusionMatrix

from sleepnets.data.examples import Examples
from sleepnets.data.loaders import Loaders
from sleepnets.data.request import request_of
from sleepnets.data.windows import WholeSpan
from sleepnets.evaluation.metrics import summarise
from sleepnets.ranks import from_all_ranks
from sleepnets.stages import STAGES, UNSCORED

Metric = Literal["accuracy", "kappa", "macro_f1"]


class Scores(TypedDict):
    """The scores of one evaluation. Kappa is None where only one stage occurs."""

    accuracy: float | None
    kappa: float | None
    macro_f1: float | None
    loss: float


class Evaluator(Callback):
    """Score each validation and test, and log ``val_kappa``, ``test_kappa`` and their kin.

    Nights are staged whole, as ``sleepnets score`` would stage them. That holds also for a module
    with a ``validation_step`` of its own, which gets batches of ``(x, y)`` beside that.

    Parameters
    ----------
    stage_span
        Returns a module's (epochs, 5) logits for a span, at least for its labelled epochs.

    Attributes
    ----------
    scores
        Those of the latest evaluation, or None if it held no epoch. All ranks have the same.
    confusion
        Its confusion matrix, (5, 5), with the expert's stages as rows.
    probabilities
        For each span's number, (epochs, 5). Only the rows of labelled epochs have meaning.
    """

    def __init__(self, stage_span: Callable[[Any, WholeSpan], Tensor]) -> None:
        self._stage_span = stage_span
        self._confusion = MulticlassConfusionMatrix(
            len(STAGES), ignore_index=UNSCORED, validate_args=False
        )
        self._loss = MeanMetric(nan_strategy="disable")
        self._seen: dict[int, Tensor] = {}
        self._batches = 0
        self._examples: Examples | None = None  # Those whose nights are staged beside the loop.
        self.scores: Scores | None = None
        self.confusion = np.zeros((len(STAGES),) * 2, np.int64)
        self.probabilities: dict[int, NDArray[np.float32]] = {}

    def add_batch(self, logits: Tensor, stages: Tensor) -> None:
        """Count the (epochs, 5) logits of a batch from a loader that has no whole nights."""
        if self._examples is None:
            self._count(logits, stages)

    def _count(self, logits: Tensor, stages: Tensor) -> Tensor:
        probabilities = logits.softmax(-1)
        losses = nn.functional.cross_entropy(
            logits, stages, ignore_index=UNSCORED, reduction="none"
        )
        self._loss.update(losses, (stages != UNSCORED).float())
        self._confusion.update(probabilities.argmax(-1), stages)
        self._batches += 1
        return probabilities

    def _add_span(self, trainer: Trainer, module: LightningModule, span: WholeSpan) -> None:
        with trainer.precision_plugin.forward_context():
            probabilities = self._count(self._stage_span(module, span), span.stages)
        if span.number >= 0:
            self._seen[span.number] = probabilities

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for metric in (self._confusion, self._loss):
            metric.to(pl_module.device).reset()
        self._seen, self._batches = {}, 0
        role = "test" if trainer.testing else "validation"
        loader = trainer.test_dataloaders if trainer.testing else trainer.val_dataloaders
        dataset = getattr(loader, "dataset", None)
        has_own_step = role not in request_of(pl_module).whole_nights
        self._examples = dataset if has_own_step and isinstance(dataset, Examples) else None

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        # By the first batch, every callback that swaps in averaged weights has done so.
        if batch_idx == 0 and trainer.world_size > 1:
            for buffer in pl_module.buffers():  # Batch norm's statistics are saved from rank 0.
                distributed.broadcast(buffer, 0)
        if isinstance(batch, WholeSpan):
            self._add_span(trainer, pl_module, batch)
        elif batch_idx == 0 and self._examples is not None and not trainer.sanity_checking:
            for span in Loaders(trainer, workers=0).whole_nights(self._examples.spans):
                span = trainer.precision_plugin.convert_input(span)
                self._add_span(trainer, pl_module, move_data_to_device(span, pl_module.device))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.scores = None
        if not self._batches:
            return
        self.confusion = self._confusion.compute().to("cpu", torch.int64).numpy().copy()
        own = {number: rows.cpu().numpy() for number, rows in self._seen.items()}
        self.probabilities = {k: v for part in from_all_ranks(own) for k, v in part.items()}
        self._seen, summary = {}, summarise(self.confusion)
        self.scores = Scores(
            accuracy=summary["accuracy"],
            kappa=summary["kappa"],
            macro_f1=summary["macro_f1"],
            loss=float(self._loss.compute()),
        )
        prefix = "test" if trainer.testing else "val"
        log_scores(trainer, {f"{prefix}_{name}": score for name, score in self.scores.items()})

    on_test_start = on_validation_start
    on_test_batch_end = on_validation_batch_end
    on_test_epoch_end = on_validation_epoch_end


def log_scores(trainer: Trainer, scores: Mapping[str, Any]) -> None:
    """Log numbers that all ranks share, except under names that the module logs in its steps."""
    if trainer.barebones:
        return
    logged: Mapping[str, Any] = trainer._results or {}
    for name, score in scores.items():
        if not any(f"{step}_step.{name}" in logged for step in ("training", "validation", "test")):
            trainer.lightning_module.log(
                name,
                math.nan if score is None else score,
                prog_bar=name == "val_kappa",
                sync_dist=True,
                reduce_fx="max",
            )

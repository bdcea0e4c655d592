"""Tsinalis's recipe."""

from typing import Any

import torch
from lightning import Callback, Trainer
from torch import Tensor

from sleepnets.balance.sampling import Sampling
from sleepnets.callbacks.evaluator import Metric
from sleepnets.models.base import Stager, raw_pipeline
from sleepnets.pipeline.settings import PipelineArgument

_RAW = raw_pipeline(context=5)
_PER_MICROVOLT = 0.04


class TsinalisCNN(Stager):
    """The CNN of Tsinalis et al. (2016) on 150 s: SGD, class-balanced batches, early stopping.

    The paper states none of the numbers below.

    Parameters
    ----------
    width
        The factor on the published size of every layer after the first.
    morlet
        Whether the first layer is fixed to Morlet wavelets.
    input_gain
        The factor on the input. By default it brings microvolts to about 1, without which SGD
        diverges.
    momentum
        SGD's momentum.
    stop_after
        Training stops after this many passes without a better validation score.
    """

    batch_size = 100
    reads = ("raw",)

    def __init__(
        self,
        *,
        width: float = 1.0,
        morlet: bool = False,
        input_gain: float | None = None,
        momentum: float = 0.9,
        stop_after: int = 8,
        pipeline: PipelineArgument = _RAW,
        sampling: Sampling = "balanced",
        learning_rate: float = 3e-3,
        l2: float = 1e-4,
        patience: int | None = None,
        monitor: Metric = "macro_f1",
        **kwargs: Any,
    ) -> None:
        pipeline = self._whole_pipeline(pipeline)
        sizes = {"rate_hz": pipeline.rate_hz, "context": pipeline.context, "width": width}
        usual_gain = _PER_MICROVOLT if pipeline.scaling == "microvolts" else 1.0
        super().__init__(
            "TsinalisCNN",
            {**sizes, "morlet": morlet, "input_gain": input_gain or usual_gain},
            pipeline=pipeline,
            sampling=sampling,
            learning_rate=learning_rate,
            l2=l2,
            patience=patience,
            monitor=monitor,
            **kwargs,
        )
        self.momentum, self.stop_after = momentum, stop_after
        self._decays = False
        self.recipe_callbacks.append(StopWhenStale())

    def penalised(self) -> list[Tensor]:
        """Return nothing under the recipe's SGD, whose weight decay is the same and quicker."""
        return [] if self._decays else super().penalised()

    def recipe_optimizer(self) -> torch.optim.Optimizer:
        self._decays = True
        weights = super().penalised()
        biases = [p for p in self.net.parameters() if all(p is not w for w in weights)]
        decayed: dict[str, Any] = {"params": weights, "weight_decay": 2 * self.l2}
        groups = [{"params": biases}, decayed]
        return torch.optim.SGD(groups, self.learning_rate, self.momentum, fused=self.fused)

    def rate_factors(self) -> list[float]:
        return [1.0, 1.0]


class StopWhenStale(Callback):
    """Stop when the best pass lies ``stop_after`` passes back. A lower loss at a tie counts."""

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if pl_module.history:
            waited = pl_module.history[-1]["pass"] - (pl_module.best_pass() or 0)
            trainer.should_stop |= waited >= pl_module.stop_after

    on_train_start = on_train_epoch_end

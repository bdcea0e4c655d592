"""NightNet's training recipe."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from sleepnets import nets
from sleepnets.callbacks.evaluator import Metric
from sleepnets.data.samplers import SamplerConfig
from sleepnets.data.windows import Batch
from sleepnets.errors import require
from sleepnets.models.base import Stager
from sleepnets.models.batch_transforms import BatchTransform
from sleepnets.models.batches import TrainingBatch
from sleepnets.models.optimizers import curve_schedule
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.settings import PipelineArgument
from sleepnets.pipeline.spectrogram import BINS

_PIPELINE = Pipeline(
    representation="spectrogram",
    rate_hz=100,
    context=1,
    lowpass_hz=None,
    whitening=1.0,
    reference_h=3.0,
    top_hz=45.0,
    prior_min=120.0,
    amplitude=True,
)
_WARM_UP = 0.05  # of all steps
_WEIGHT_DECAY = 0.05
_DRIFT = 0.4  # of the colouring
_DRIFT_EPOCHS = 8


class NightNet(Stager):
    """A compact network that stages a whole night in one pass.

    It trains on stretches of nights with AdamW. The rate warms up, then falls along a cosine.

    Parameters
    ----------
    dropout
        The share of features that training drops before each layer across epochs.
    length
        Consecutive epochs in each row of a training batch.
    colouring
        How much each row's spectrum is shifted and bent at random, as by another head or
        amplifier, in decades of power.
    """

    net: nets.NightNet
    passes = 30
    batch_size = 16
    reads = ("spectrogram",)

    def __init__(
        self,
        *,
        width: float = 1.0,
        dropout: float = 0.1,
        length: int = 64,
        colouring: float = 0.1,
        pipeline: PipelineArgument = _PIPELINE,
        learning_rate: float = 5e-3,
        l2: float = 0.0,
        patience: int | None = None,
        monitor: Metric = "kappa",
        **kwargs: Any,
    ) -> None:
        pipeline = self._whole_pipeline(pipeline)
        rules = {
            "pipeline.context must be 1, as NightNet adds its own": pipeline.context == 1,
            "dropout must be at least 0 and below 1": 0 <= dropout < 1,
            "length must be at least 2": length >= 2,
            "colouring must be at least 0": colouring >= 0,
        }
        require("model", rules)
        rows = {} if pipeline.rows == BINS else {"rows": pipeline.rows}
        super().__init__(
            "NightNet",
            {"width": width, "dropout": dropout, **rows},
            pipeline=pipeline,
            learning_rate=learning_rate,
            l2=l2,
            patience=patience,
            monitor=monitor,
            **kwargs,
        )
        self.length, self.colouring = length, colouring
        self.batch_transforms.on_input.append(Colouring(colouring))

    def feeding(self, batch_size: int | None) -> SamplerConfig:
        return replace(super().feeding(batch_size), length=self.length)

    def training_losses(self, inputs: Tensor, batch: TrainingBatch) -> list[Tensor]:
        # Each epoch must also be staged from its own features. Otherwise the network leans on the
        # order of stages in its training nights, and smooths over changes that they did not have.
        encoded: list[Tensor] = []
        with self.net.merge.register_forward_hook(lambda _, __, out: encoded.append(out)):
            losses = super().training_losses(inputs, batch)
        alone = self.net.head(encoded[0].squeeze(3).transpose(1, 2))
        return [*losses, self._stage_loss(alone, batch)]

    def recipe_scheduler(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        steps = self.trainer.estimated_stepping_batches
        return self.planned_schedule(optimizer) or curve_schedule(
            optimizer, partial(warm_cosine, steps=steps)
        )

    def _further_schedules(self, optimizer: torch.optim.Optimizer) -> list[dict[str, Any]]:
        halves = self.patience is not None and not self.planned_schedule(optimizer)
        return [self._plateau_schedule(optimizer)] if halves else []

    def rate_factors(self) -> list[float]:
        return [warm_cosine(self.trainer.global_step, self.trainer.estimated_stepping_batches)]

    def recipe_optimizer(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(
            self.net.parameters(), self.learning_rate, weight_decay=_WEIGHT_DECAY, fused=self.fused
        )


def warm_cosine(step: int, steps: float) -> float:
    """Return the factor on the rate: it rises in a line, then falls along a cosine."""
    done = (step + 0.5) / steps
    if not 0 < done < 1:  # Training without a planned end has no schedule.
        return 1.0
    return min(done / _WARM_UP, 1) * (1 + math.cos(math.pi * done)) / 2


class Colouring(BatchTransform):
    """Gives each sequence the spectrum of another head or amplifier."""

    def __init__(self, size: float) -> None:
        super().__init__()
        self.size = size

    def forward(
        self, x: Tensor, y: Tensor, batch: Batch, features: Features
    ) -> tuple[Tensor, Tensor]:
        return recolour(x, self.size, features.pipeline.bins), y


def recolour(inputs: Tensor, size: float, bins: int = BINS) -> Tensor:
    """Give the first ``bins`` of each (length, 1, ...) row a gain and a drifting colour."""
    rows, length, _, height, _ = inputs.shape

    def surface(times: int, frequencies: int) -> Tensor:
        knots = torch.randn(rows, 1, times, frequencies, device=inputs.device)
        return functional.interpolate(knots, (length, bins), mode="bilinear", align_corners=True)

    change = surface(1, 1) + surface(1, 6) + _DRIFT * surface(1 + length // _DRIFT_EPOCHS, 8)
    return inputs + size * functional.pad(change, (0, height - bins)).view(rows, length, 1, -1, 1)

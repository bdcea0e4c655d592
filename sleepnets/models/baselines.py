"""Two baselines from later papers."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from sleepnets import nets
from sleepnets.balance.weights import WeightRule
from sleepnets.data.samplers import SamplerConfig
from sleepnets.errors import require
from sleepnets.models.base import Stager, raw_pipeline
from sleepnets.models.batches import TrainingBatch
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.settings import PipelineArgument

_RAW = raw_pipeline(context=1)
_SPECTROGRAM = Pipeline(rate_hz=100, context=1)
_N1_WEIGHS_MORE = [1.0, 1.5, 1.0, 1.0, 1.0]
_CLIP_NORM = 5.0


class TinySleepNet(Stager):
    """TinySleepNet (Supratak and Guo 2020), with the LSTM's state carried through the night.

    Departures: a batch is 15 parts of one night, not 15 nights, and nights are not shifted at
    random. With noise, the GAN or another sampling, stretches are drawn apart and carry no state.

    Parameters
    ----------
    peepholes
        Whether the LSTM has peepholes, as in the authors' code.
    length
        Epochs in each row of a batch.
    """

    net: nets.TinySleepNet
    passes = 200
    batch_size = 15
    reads = ("raw",)

    def __init__(
        self,
        *,
        width: float = 1.0,
        peepholes: bool = True,
        length: int = 20,
        pipeline: PipelineArgument = _RAW,
        loss_weights: WeightRule | list[float] | None = _N1_WEIGHS_MORE,
        learning_rate: float = 1e-4,
        l2: float = 5e-4,
        patience: int | None = None,
        **kwargs: Any,
    ) -> None:
        pipeline = self._whole_pipeline(pipeline)
        _check(pipeline, length)
        arguments = {"rate_hz": pipeline.rate_hz, "width": width, "peepholes": peepholes}
        super().__init__(
            "TinySleepNet",
            arguments,
            pipeline=pipeline,
            loss_weights=loss_weights,
            learning_rate=learning_rate,
            l2=l2,
            patience=patience,
            **kwargs,
        )
        self.length = length

    def feeding(self, batch_size: int | None) -> SamplerConfig:
        usual = super().feeding(batch_size)
        in_order = not usual.copies and usual.sampling == "natural"
        return replace(usual, length=self.length, in_order=in_order)

    def training_logits(self, inputs: Tensor, batch: TrainingBatch) -> Tensor:
        carried = self._hidden_state["state"] if batch.continues else None
        features, state = self.net.follow(self._run(self.net.encode, inputs), carried)
        self._hidden_state["state"] = tuple(part.detach().contiguous() for part in state)
        return self.net.head(features)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        torch.nn.utils.clip_grad_norm_(self.net.parameters(), _CLIP_NORM)


class SeqSleepNet(Stager):
    """SeqSleepNet (Phan et al. 2019), on sequences of spectrograms.

    A pass sees each epoch once, where the paper's sees it in 20 sequences, so 200 passes here are
    its 10. ``l2`` is the paper's, for a loss that is averaged over the batch and not summed.

    Parameters
    ----------
    length
        Epochs in a sequence.
    """

    passes = 200
    batch_size = 32
    reads = ("spectrogram",)

    def __init__(
        self,
        *,
        width: float = 1.0,
        length: int = 20,
        pipeline: PipelineArgument = _SPECTROGRAM,
        learning_rate: float = 1e-4,
        l2: float = 5e-4 / 32,
        patience: int | None = None,
        **kwargs: Any,
    ) -> None:
        pipeline = self._whole_pipeline(pipeline)
        _check(pipeline, length)
        require("model", {"SeqSleepNet reads 61 bins": pipeline.rows == _SPECTROGRAM.rows})
        super().__init__(
            "SeqSleepNet",
            {"width": width, "length": length},
            pipeline=pipeline,
            learning_rate=learning_rate,
            l2=l2,
            patience=patience,
            **kwargs,
        )
        self.length = length

    def feeding(self, batch_size: int | None) -> SamplerConfig:
        return replace(super().feeding(batch_size), length=self.length)


def _check(pipeline: Pipeline, length: int) -> None:
    rules = {
        "pipeline.context must be 1, as the network adds its own": pipeline.context == 1,
        "length must be at least 2": length >= 2,
    }
    require("model", rules)

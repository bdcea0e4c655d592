"""What a model's imbalance methods learn from the training split: loss weights and the GAN."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from numpy.typing import NDArray
from torch import Tensor

from sleepnets.balance.gan import GAN, Generator, train_generator
from sleepnets.balance.noise import Noise
from sleepnets.balance.sampling import Sampling
from sleepnets.balance.weights import WeightRule, loss_weights
from sleepnets.compat.stager import ReleasedBalancing
from sleepnets.data.base import SleepData
from sleepnets.data.windows import Span, count_stages, n1_epochs
from sleepnets.errors import SleepnetsError
from sleepnets.models.batches import count_labels
from sleepnets.models.loss import StageLoss
from sleepnets.ranks import any_rank, from_all_ranks
from sleepnets.stages import N1, STAGES
from sleepnets.stopping import stop_if_asked

log = logging.getLogger(__name__)

_MOST_GAN_EPOCHS = 10_000


class Balancing(ReleasedBalancing, Callback):
    """When training starts, count the stages for the loss's weights, and train the GAN."""

    state_key = "sleepnets.Balancing"

    def __init__(
        self,
        loss: StageLoss,
        rule: WeightRule | Sequence[float] | None,
        noise: Noise | None,
        gan: GAN | None,
        sampling: Sampling,
    ) -> None:
        self.loss, self.rule, self.noise, self.gan, self.sampling = loss, rule, noise, gan, sampling
        self.generator: Generator | None = None
        self._weigh(np.ones(len(STAGES), np.int64))

    @property
    def noisy_copies(self) -> int:
        """How many noisy copies each N1 window gets."""
        return self.noise.copies if self.noise else 0

    @property
    def copies(self) -> int:
        """How many extra windows each N1 window brings, from noise and the GAN."""
        return self.noisy_copies + bool(self.gan)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data = trainer.datamodule  # type: ignore[attr-defined]
        if isinstance(data, SleepData):
            self._learn_from_spans(data.spans("train"), pl_module.device)
        else:
            self._learn_from_loader(trainer.train_dataloader)

    def _learn_from_spans(self, spans: Sequence[Span], device: torch.device) -> None:
        counts = count_stages(spans)
        self._weigh(counts)
        if self.copies and not counts[N1]:
            raise SleepnetsError("The training data has no N1 epoch for noise or a GAN to copy.")
        if self.gan and self.generator is None:  # A checkpoint may have brought it.
            log.info("Training the GAN on %d N1 epochs of the training split.", counts[N1])
            epochs = n1_epochs(spans, _MOST_GAN_EPOCHS).to(device)
            self.generator = train_generator(self.gan, epochs, partial(stop_if_asked, any_rank))
        if self.generator is not None:
            self.generator.to(device)

    def _learn_from_loader(self, loader: object) -> None:
        if self.gan:
            raise SleepnetsError(
                "The GAN learns from the prepared signal, so it needs a sleepnets DataModule such "
                "as Folder, passed as datamodule=. A loader of (x, y) cannot serve."
            )
        if self.sampling != "natural":
            log.warning("Your loader decides the sampling: %r needs a SleepData.", self.sampling)
        if isinstance(self.rule, str) and self.rule != "excitatory-inhibitory":
            self._weigh(np.sum(from_all_ranks(count_labels(loader)), 0))

    def _weigh(self, counts: NDArray[np.int64]) -> None:
        self.loss.weights.copy_(torch.from_numpy(loss_weights(self.rule, counts)))

    def state_dict(self) -> dict[str, Any]:
        return {"generator": self.generator and self.generator.state_dict()}

    def load_state_dict(self, state_dict: dict[str, dict[str, Tensor] | None]) -> None:
        if self.gan and state_dict["generator"]:
            self.generator = Generator(self.gan.channels).eval().requires_grad_(False)
            self.generator.load_state_dict(state_dict["generator"])

"""A user's own network."""

from dataclasses import replace
from typing import Any

from torch import nn

from sleepnets.data.samplers import SamplerConfig
from sleepnets.errors import SleepnetsError
from sleepnets.models.base import Stager, raw_pipeline
from sleepnets.models.trial import check_network
from sleepnets.nets.stretches import LENGTH_ARGUMENT
from sleepnets.pipeline.settings import PipelineArgument
from sleepnets.stages import STAGES

_RAW = raw_pipeline(context=1)
SEQUENCES_IN_A_BATCH = 8


class Custom(Stager):
    """Any ``torch.nn.Module`` that gives (batch, 5) logits, trained on Zhou's recipe.

    It receives (batch, 1, samples), or (batch, 1, bins, frames) from a spectrogram pipeline.

    Parameters
    ----------
    network
        The class or its import path. Weight files store that path.
    network_args
        Its keyword arguments, with values that JSON can hold.
    length
        Above 1, the network takes sequences of so many epochs, (batch, length, 1, ...), and gives
        (batch, length, 5) or (batch, 5, length).
    allow_probabilities
        Accept a network that ends in a softmax or a sigmoid, although the loss applies another.
    """

    leaves_parameters_unused = True

    def __init__(
        self,
        *,
        network: str | type[nn.Module],
        network_args: dict[str, Any] | None = None,
        length: int = 1,
        allow_probabilities: bool = False,
        pipeline: PipelineArgument = _RAW,
        l2: float = 0.0,
        **kwargs: Any,
    ) -> None:
        if isinstance(network, type):
            network = f"{network.__module__}.{network.__qualname__}"
        if not isinstance(network, str) or "." not in network:
            raise SleepnetsError(
                "model.network must be a class or its import path, such as mynets.Tiny, "
                "so that each fold can start from new weights."
            )
        if length < 1 or length == len(STAGES):
            raise SleepnetsError(
                "model.length must be at least 1, and not 5, where epochs and stages look alike."
            )
        arguments = {**(network_args or {}), **({LENGTH_ARGUMENT: length} if length > 1 else {})}
        super().__init__(network, arguments, pipeline=pipeline, l2=l2, **kwargs)
        self.length = length
        check_network(self.net, self.example_input(), network, allow_probabilities)

    def rows(self, batch_size: int | None) -> int:
        return batch_size or (SEQUENCES_IN_A_BATCH if self.length > 1 else self.batch_size)

    def feeding(self, batch_size: int | None) -> SamplerConfig:
        return replace(super().feeding(batch_size), length=self.length)

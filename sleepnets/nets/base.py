"""What all architectures have in common."""

import copy
from typing import ClassVar, TypeVar

from torch import Tensor, nn

from sleepnets.errors import SleepnetsError

_Module = TypeVar("_Module", bound=nn.Module)


class Network(nn.Module):
    """A network that gives five logits per epoch.

    A window network maps (batch, 1, samples) or (batch, 1, bins, frames) to (batch, 5). One with
    ``sequence`` set maps (batch, epochs, 1, ...) to (batch, epochs, 5). Constructor arguments are
    keywords with JSON values, because weight files store them.
    """

    sequence: bool = False
    classifier: ClassVar[tuple[str, ...]] = ("head",)
    """The children that still learn when the feature layers are frozen."""

    head: nn.Module

    def embed(self, x: Tensor) -> Tensor:
        """Return the features that ``head`` classifies: (batch, n) or (batch, epochs, n)."""
        raise TypeError(f"{type(self).__name__} must define embed()")

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.embed(x))

    def penalised(self) -> list[Tensor]:
        """Return the weights under the L2 penalty: by default those of all convolutions."""
        return convolution_weights(self)


def convolution_weights(network: nn.Module) -> list[Tensor]:
    """Return the kernels of all convolutions."""
    return [m.weight for m in network.modules() if isinstance(m, nn.Conv1d | nn.Conv2d)]


class Fusable(nn.Module):
    """A block with a tuned path and a path of plain module calls, which compute one function."""

    fused: bool = True


def layerwise(network: _Module) -> _Module:
    """Return a deep copy that calls each layer as a module, as hooks, LRP and ONNX need."""
    duplicate = copy.deepcopy(network)
    for module in duplicate.modules():
        if isinstance(module, Fusable):
            module.fused = False
    return duplicate


def scaled(channels: int, width: float) -> int:
    """Return a layer's size at ``width`` times the published one."""
    if not width > 0:
        raise SleepnetsError(f"width must be above 0, not {width}.")
    return max(2, round(channels * width))

"""The LRP rules of layers with weights, which are Zennit's.

Between layers, the backward pass carries relevance *per unit of activation*. Sums, means, pooling
and reshaping then share relevance out exactly, with no stabiliser. Zennit's hooks work on relevance
itself, so each weighted layer converts on the way in and on the way out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor, nn
from zennit.core import Hook
from zennit.rules import AlphaBeta, Epsilon, Gamma, ZPlus

from sleepnets.errors import SleepnetsError

RuleName = Literal["epsilon", "epsilon-plus", "alpha-beta", "gamma"]
_STABILISER = 1e-9
_STRENGTHS = {"epsilon": 1e-6, "epsilon-plus": 1e-6, "alpha-beta": 1.0, "gamma": 0.25}


@dataclass(frozen=True)
class Rule:
    """The rule of the convolutions, with its epsilon, beta or gamma as ``strength``.

    Dense layers follow the epsilon rule. So do layers that read the input, unless ``on_input``
    is set: the other rules go by signs, which mean nothing in a wave or a shifted spectrogram.
    """

    name: str
    strength: float | None = None
    on_input: bool = False

    def __post_init__(self) -> None:
        if self.name not in _STRENGTHS:
            raise SleepnetsError(f"rule must be one of {', '.join(_STRENGTHS)}, not {self.name!r}.")
        if self.strength is not None and not 0 < self.strength < math.inf:
            raise SleepnetsError(f"strength must be above 0, not {self.strength}.")

    def hook(self, ruled: bool) -> Hook:
        """Return a new hook, for one call of one layer."""
        strength = self.strength or _STRENGTHS[self.name]
        if not ruled or self.name == "epsilon":
            return Epsilon(strength if "epsilon" in self.name else _STRENGTHS["epsilon"])
        if self.name == "epsilon-plus":
            return ZPlus(_STABILISER)
        if self.name == "gamma":
            return Gamma(strength, _STABILISER)
        alpha = 1 + strength  # Zennit wants a difference of exactly 1, also after rounding.
        return AlphaBeta(alpha, alpha - 1, _STABILISER)


class Weighted(nn.Module):
    """One call of a convolution or a dense layer, as the module that Zennit hooks into."""

    def __init__(
        self, function: Callable[..., Tensor], weight: Tensor, bias: Tensor | None
    ) -> None:
        super().__init__()
        self.function = function
        self.weight = nn.Parameter(weight, requires_grad=False)
        self.bias = None if bias is None else nn.Parameter(bias, requires_grad=False)

    def forward(self, x: Tensor) -> Tensor:
        return self.function(x, self.weight, self.bias)

    def followed_by(self, scale: Tensor, shift: Tensor) -> "Weighted":
        """Return this convolution with a batch norm merged into it."""
        weight = self.weight * scale.view(-1, *[1] * (self.weight.ndim - 1))
        bias = shift if self.bias is None else shift + scale * self.bias
        return Weighted(self.function, weight, bias)

    def under(self, hook: Hook, x: Tensor) -> Tensor:
        """Run the layer so that its backward pass follows ``hook``, until that is removed."""
        handles = hook.register(self)
        output = _ToRelevance.apply(self(_FromRelevance.apply(x)))
        for handle in handles[1:]:  # The first would also remove the hooks on these tensors.
            handle.remove()
        if not isinstance(hook, ZPlus | AlphaBeta):
            return output
        # These two rules create or lose relevance where all contributions have one sign.
        # Shares in proportion to the contributions are then the only ones that make sense.
        plain = self(x)
        bias = None if self.bias is None else self.bias.abs()
        largest = self.function(x.detach().abs(), self.weight.abs(), bias)
        return torch.where(plain.abs() >= (1 - 1e-5) * largest, plain, output)


class _ToRelevance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, output: Tensor) -> Tensor:
        ctx.save_for_backward(output)
        return output.clone()  # An in-place ReLU may follow.

    @staticmethod
    def backward(ctx: Any, per_unit: Tensor) -> Tensor:
        return per_unit * ctx.saved_tensors[0]


class _FromRelevance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        return x.view_as(x)

    @staticmethod
    def backward(ctx: Any, relevance: Tensor) -> Tensor:
        (x,) = ctx.saved_tensors
        return relevance / (x + (x == 0))  # Where x is 0, so is its relevance.

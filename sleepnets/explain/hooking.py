"""Running one call of one layer under a Zennit hook.

Between layers, our backward pass carries relevance *per unit of activation*. Sums, means, pooling
and reshaping then share relevance out exactly, with no stabiliser. Zennit's hooks work on relevance
itself, so each hooked call converts on the way in and on the way out.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from zennit.core import BasicHook, Hook

_TINY = 1e-18


def units(x: Tensor) -> Tensor:
    """Return what relevance per unit refers to: ``x``, with a tiny number in place of 0.

    Rules such as flat and z-box give relevance to an input of 0, which would otherwise be lost.
    """
    return x.sign().add_(0.5).mul_(_TINY).add_(x)  # Away from 0; faster than `where`.


def call_under(hook: Hook, layer: nn.Module, x: Tensor) -> Any:
    """Run a layer so that its backward pass follows ``hook``, until that is removed."""
    handles = hook.register(layer)
    try:
        if isinstance(hook, BasicHook):
            return _Replaced.apply(x, hook, layer)
        return _ToRelevance.apply(layer(_FromRelevance.apply(x)))
    finally:
        for handle in handles[1:]:  # The first would also remove the hooks on these tensors.
            handle.remove()


class Weighted(nn.Module):
    """One call of a convolution or a dense layer, as the module that Zennit hooks into.

    So a layer may be called twice, compute its weights, or be a function and no module at all.
    """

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


class _Replaced(torch.autograd.Function):
    """A ``BasicHook`` ignores the layer's own gradient, so that need not be computed."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, hook: BasicHook, layer: nn.Module) -> Tensor:
        nonzero = units(x)
        output = layer(nonzero)
        ctx.hook, ctx.layer, ctx.input, ctx.output = hook, layer, nonzero, output
        return output.clone()  # An in-place ReLU may follow.

    @staticmethod
    def backward(ctx: Any, per_unit: Tensor) -> tuple[Tensor, None, None]:
        (relevance,) = ctx.hook.backward(ctx.layer, (ctx.input,), (per_unit * units(ctx.output),))
        return relevance / ctx.input, None, None


class _ToRelevance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, output: Tensor) -> Tensor:
        ctx.save_for_backward(output)
        return output.clone()  # An in-place ReLU may follow.

    @staticmethod
    def backward(ctx: Any, per_unit: Tensor) -> Tensor:
        return per_unit * units(ctx.saved_tensors[0])


class _FromRelevance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        nonzero = units(x)
        ctx.save_for_backward(nonzero)
        return nonzero

    @staticmethod
    def backward(ctx: Any, relevance: Tensor) -> Tensor:
        return relevance / ctx.saved_tensors[0]

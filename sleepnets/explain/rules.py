"""The Zennit hooks that our named rules change, and why they must."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from zennit import rules
from zennit.core import BasicHook

STABILISER = 1e-9


def _as_one_number(outputs: list[Tensor], gradients: Sequence[Tensor]) -> list[None]:
    """Replace the outputs that Zennit is about to differentiate by one number of equal gradient.

    Given tensors as gradients, ``torch.autograd.grad`` imports SymPy, which takes half a second.
    """
    with torch.enable_grad():
        pairs = zip(outputs, gradients, strict=False)
        outputs[:] = [torch.stack([(output * gradient).sum() for output, gradient in pairs]).sum()]
    return [None]


class Epsilon(rules.Epsilon):
    """The epsilon rule (Bach et al. 2015). It gives what Zennit's gives, and starts sooner."""

    def __init__(self, epsilon: float) -> None:
        super().__init__(epsilon)
        zennits = self.gradient_mapper
        self.gradient_mapper: Any = lambda relevance, outputs: _as_one_number(
            outputs, [zennits(relevance, outputs)]
        )


class _Conserving(BasicHook):
    """Where a rule is undefined, shares relevance in proportion to the contributions (LRP-0)."""

    gradient_mapper: Any

    def _take_over(self) -> None:
        """Call it after the constructor of Zennit's rule."""
        self._map_gradient, self.gradient_mapper = self.gradient_mapper, self._map_where_defined

    @abstractmethod
    def _is_undefined(self, parts: Sequence[Tensor], output: Tensor) -> Tensor:
        """``parts`` are the layer's outputs in each of the rule's passes."""

    def forward(self, module: nn.Module, input: tuple[Tensor, ...], output: Tensor) -> None:
        self.stored_tensors.update(input=input, kwargs={}, output=output.detach())

    def _map_where_defined(self, relevance: Tensor, parts: list[Tensor]) -> list[None]:
        stranded = relevance * self._is_undefined(parts, self.stored_tensors["output"])
        self.stored_tensors["stranded"] = stranded
        return _as_one_number(parts, self._map_gradient(relevance - stranded, parts))

    def backward(self, module: nn.Module, grad_input: Any, grad_output: Any) -> tuple[Tensor]:
        (relevance,) = super().backward(module, grad_input, grad_output)
        if (stranded := self.stored_tensors["stranded"]).any():
            lrp_0 = Epsilon(1e-20)
            lrp_0.stored_tensors = self.stored_tensors
            relevance = relevance + lrp_0.backward(module, grad_input, (stranded,))[0]
        return (relevance,)


class ZPlus(_Conserving, rules.ZPlus):
    """The z+ rule (Montavon et al. 2017): relevance follows the positive contributions.

    Zennit's loses the relevance of an output that no contribution raises. Ours conserves it.
    """

    def __init__(self) -> None:
        super().__init__(STABILISER)
        self.reducer = self._default_reducer
        self._take_over()

    def copy(self) -> "ZPlus":
        return ZPlus()

    def _is_undefined(self, parts: Sequence[Tensor], output: Tensor) -> Tensor:
        return sum(parts[1:], parts[0]) <= 5e-6 * output.abs()

    def backward(self, module: nn.Module, grad_input: Any, grad_output: Any) -> tuple[Tensor]:
        if torch.amin(self.stored_tensors["input"][0]) >= 0:  # As after a ReLU.
            del self.input_modifiers[1:]  # The pass for negative inputs would only add zeros.
        return super().backward(module, grad_input, grad_output)


class AlphaBeta(_Conserving, rules.AlphaBeta):
    """The alpha-beta rule (Bach et al. 2015), with alpha = 1 + beta.

    Zennit's creates or loses relevance where all contributions have one sign. Ours conserves it.
    """

    def __init__(self, beta: float) -> None:
        alpha = 1 + beta  # Zennit wants a difference of exactly 1, also after rounding.
        super().__init__(alpha, alpha - 1, STABILISER)
        self.beta = beta
        self._take_over()

    def copy(self) -> "AlphaBeta":
        return AlphaBeta(self.beta)

    def _is_undefined(self, parts: Sequence[Tensor], output: Tensor) -> Tensor:
        positive, negative = parts[0] + parts[1], parts[2] + parts[3]
        return output.abs() >= (1 - 1e-5) * (positive - negative)

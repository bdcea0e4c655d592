"""The Zennit hooks that our named rules change, and why they must."""

from collections.abc import Callable, Sequence

from torch import Tensor
from zennit import rules
from zennit.core import BasicHook, stabilize

STABILISER = 1e-9


class ZPlus(rules.ZPlus):
    """The z+ rule (Montavon et al. 2017): relevance follows the positive contributions.

    Zennit's loses the relevance of an output that no contribution raises. Ours conserves it.
    """

    def __init__(self) -> None:
        super().__init__(STABILISER)
        _fall_back_to_lrp_0(self, self._nothing_raises)

    @staticmethod
    def _nothing_raises(parts: Sequence[Tensor], output: Tensor) -> Tensor:
        return parts[0] + parts[1] <= 5e-6 * output.abs()


class AlphaBeta(rules.AlphaBeta):
    """The alpha-beta rule (Bach et al. 2015), with alpha = 1 + beta.

    Zennit's creates or loses relevance where all contributions have one sign. Ours conserves it.
    """

    def __init__(self, beta: float) -> None:
        alpha = 1 + beta  # Zennit wants a difference of exactly 1, also after rounding.
        super().__init__(alpha, alpha - 1, STABILISER)
        _fall_back_to_lrp_0(self, self._has_one_sign)

    @staticmethod
    def _has_one_sign(parts: Sequence[Tensor], output: Tensor) -> Tensor:
        positive, negative = parts[0] + parts[1], parts[2] + parts[3]
        return output.abs() >= (1 - 1e-5) * (positive - negative)


def _fall_back_to_lrp_0(
    hook: BasicHook, is_undefined: Callable[[Sequence[Tensor], Tensor], Tensor]
) -> None:
    """Share an output's relevance in proportion to the contributions where a rule is undefined.

    The hook gets one more pass through the layer, with its input and parameters unchanged.
    """
    map_gradient, reduce = hook.gradient_mapper, hook.reducer

    def gradient_mapper(relevance: Tensor, outputs: Sequence[Tensor]) -> list[Tensor]:
        *parts, output = outputs
        stranded = relevance * is_undefined(parts, output)
        return [*map_gradient(relevance - stranded, parts), stranded / stabilize(output, 1e-20)]

    def reducer(inputs: Sequence[Tensor], gradients: Sequence[Tensor]) -> Tensor:
        return reduce(inputs[:-1], gradients[:-1]) + inputs[-1] * gradients[-1]

    hook.input_modifiers = [*hook.input_modifiers, lambda x: x]
    hook.param_modifiers = [*hook.param_modifiers, rules.NoMod(param_keys=[])]
    hook.output_modifiers = [*hook.output_modifiers, lambda output: output]
    hook.gradient_mapper, hook.reducer = gradient_mapper, reducer

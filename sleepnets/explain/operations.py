"""Which torch operations have an LRP rule. Whatever is not listed here is refused.

Composite operations are spelt out in simpler ones, which then get their own rules.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _sized(text: str) -> frozenset[str]:
    return frozenset(name.format(n) for name in text.split() for n in (1, 2, 3))


CONVOLUTIONS = _sized("conv{}d conv_transpose{}d")

PROPORTIONAL = _sized(
    "avg_pool{}d adaptive_avg_pool{}d max_pool{}d adaptive_max_pool{}d max_pool{}d_with_indices"
) | _names(
    """add radd sub rsub subtract neg negative positive sum mean cumsum diff interpolate
    relu leaky_relu prelu abs max min amax amin maximum minimum median sort topk
    cat concat concatenate stack hstack vstack split chunk unbind tensor_split narrow select
    getitem setitem index_select gather where masked_fill pad constant_pad_nd unfold flip roll
    view view_as reshape reshape_as flatten unflatten squeeze unsqueeze expand expand_as repeat
    repeat_interleave tile transpose swapaxes permute movedim moveaxis t T mT channel_shuffle
    contiguous clone copy to type type_as float double cpu cuda"""
)
"""Piecewise linear, so that each input's share is its contribution (LRP-0)."""

SHAPED_AS = _names("view_as reshape_as expand_as type_as to")
"""Their second argument lends only its shape or type, so a gate stays a gate."""

DROPOUTS = _sized("dropout dropout{}d alpha_dropout feature_alpha_dropout")

ACTIVATIONS = _names(
    """tanh sigmoid hardsigmoid gelu silu mish elu selu celu softplus softsign hardswish hardtanh
    relu6 clamp clip clamp_min clamp_max"""
)
"""Elementwise: relevance passes through, but for the value at 0, which counts as a bias."""

PRODUCTS = _names("mul rmul multiply matmul rmatmul mm bmm einsum")
QUOTIENTS = _names("div truediv divide true_divide")

GATES = _names("sigmoid hardsigmoid softmax rsqrt reciprocal rdiv rtruediv detach data")
"""Their results are factors that say how much of a signal passes, and get none of its relevance."""

GATE_LAYERS = (nn.Sigmoid, nn.Hardsigmoid, nn.Softmax)

EXITS = _names("numpy array tolist item long int short")
"""They take values where no relevance can follow."""


def _standardised(x: Tensor, dimensions: int, eps: float) -> Tensor:
    axes = tuple(range(-dimensions, 0))
    return (x - x.mean(axes, keepdim=True)) / (x.var(axes, correction=0, keepdim=True) + eps).sqrt()


def _affine(x: Tensor, weight: Tensor | None, bias: Tensor | None, trailing: int = 0) -> Tensor:
    index = (..., *[None] * trailing)
    x = x if weight is None else x * weight[index]
    return x if bias is None else x + bias[index]


def _layer_norm(
    input: Tensor, shape: Sequence[int], weight: Any = None, bias: Any = None, eps: float = 1e-5
) -> Tensor:
    return _affine(_standardised(input, len(shape), eps), weight, bias)


def _group_norm(
    input: Tensor, num_groups: int, weight: Any = None, bias: Any = None, eps: float = 1e-5
) -> Tensor:
    groups = _standardised(input.reshape(len(input), num_groups, -1), 1, eps)
    return _affine(groups.reshape(input.shape), weight, bias, input.ndim - 2)


def _instance_norm(input: Tensor, *, use_input_stats: bool, momentum: float, **rest: Any) -> Tensor:
    if not use_input_stats:
        return functional.batch_norm(input, **rest)
    return _group_norm(input, input.shape[1], rest["weight"], rest["bias"], rest["eps"])


def _rms_norm(input: Tensor, shape: Sequence[int], weight: Any = None, eps: Any = None) -> Tensor:
    power = input.square().mean(tuple(range(-len(shape), 0)), keepdim=True)
    eps = torch.finfo(input.dtype).eps if eps is None else eps
    return _affine(input / (power + eps).sqrt(), weight, None)


def _glu(input: Tensor, dim: int = -1) -> Tensor:
    signal, gate = input.chunk(2, dim)
    return signal * gate.sigmoid()


_Step = Callable[[Tensor, Tensor, list[Tensor]], list[Tensor]]


def _lstm_step(driven: Tensor, fed_back: Tensor, state: list[Tensor]) -> list[Tensor]:
    enter, forget, candidate, leave = (driven + fed_back).chunk(4, -1)
    cell = forget.sigmoid() * state[1] + enter.sigmoid() * candidate.tanh()
    return [leave.sigmoid() * cell.tanh(), cell]


def _gru_step(driven: Tensor, fed_back: Tensor, state: list[Tensor]) -> list[Tensor]:
    size = state[0].shape[-1]
    reset, keep = (driven + fed_back)[:, : 2 * size].sigmoid().chunk(2, -1)
    candidate = (driven[:, 2 * size :] + reset * fed_back[:, 2 * size :]).tanh()
    return [(1 - keep) * candidate + keep * state[0]]


def _cell(step: _Step, x: Tensor, state: Sequence[Tensor], *weights: Tensor) -> list[Tensor]:
    driven = functional.linear(x, *weights[0::2])
    return step(driven, functional.linear(state[0], *weights[1::2]), list(state))


def _unrolled(
    step: _Step, x: Tensor, start: Tensor | Sequence[Tensor], weights: Sequence[Tensor], *flags: Any
) -> tuple[Tensor, ...]:
    """Do what ``torch.lstm`` or ``torch.gru`` does, a step at a time."""
    if not isinstance(flags[0], bool):
        raise NotImplementedError("on a packed sequence")
    biased, layers, _, _, bidirectional, batch_first = flags
    each, directions = 2 + 2 * biased, 1 + bidirectional
    if len(weights) != each * layers * directions:
        raise NotImplementedError("with projections")
    starts = [start] if isinstance(start, Tensor) else start
    x, finals = x.transpose(0, 1) if batch_first else x, []
    for layer in range(layers):
        sides = []
        for backwards in range(directions):
            index = layer * directions + backwards
            own = weights[each * index : each * (index + 1)]
            state, outputs = [part[index] for part in starts], []
            for driven in functional.linear(x.flip(0) if backwards else x, *own[0::2]).unbind():
                state = step(driven, functional.linear(state[0], *own[1::2]), state)
                outputs.append(state[0])
            sides.append(torch.stack(outputs[::-1] if backwards else outputs))
            finals.append(state)
        x = torch.cat(sides, -1)
    return x.transpose(0, 1) if batch_first else x, *map(torch.stack, zip(*finals, strict=True))


SPELT_OUT: dict[str, Callable[..., Any]] = {
    "layer_norm": _layer_norm,
    "group_norm": _group_norm,
    "instance_norm": _instance_norm,
    "rms_norm": _rms_norm,
    "glu": _glu,
    "lstm": lambda *args: _unrolled(_lstm_step, *args),
    "lstm_cell": lambda *args: tuple(_cell(_lstm_step, *args)),
    "gru_cell": lambda x, state, *weights: _cell(_gru_step, x, [state], *weights)[0],
    "gru": lambda *args: _unrolled(_gru_step, *args),
}

ATTENTIONS = _names("scaled_dot_product_attention multi_head_attention_forward")
"""Queries and keys make a gate, and the values get the relevance (Ali et al. 2022)."""

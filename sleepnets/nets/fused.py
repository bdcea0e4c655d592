"""The tuned path through Zhou's trunk. It computes what the plain layers do, with less traffic.

- All 1-wide convolutions of an MC block run as one, and the average pool moves behind its own.
- Batch norm is a scale and a shift per channel. Pooling commutes with a positive scale, so it
  is applied after pooling, or folded into the next block's weights.
- On a CPU, the batch goes through in parts that fit the cache; only the statistics join them.
- When a night is staged, the work on the signal that windows share is done once.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from sleepnets.nets import pooling
from sleepnets.pipeline.features import overlapping_signal

if TYPE_CHECKING:
    from sleepnets.nets.multiscale import MultiConv, Trunk

_BYTES_PER_THREAD = 3_000_000
_WINDOWS_PER_PART = 4


class Affine(NamedTuple):
    """A batch norm that has not been applied yet."""

    scale: Tensor
    shift: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        scale, shift = (part.to(x.dtype).view(1, -1, 1, 1) for part in self)
        return torch.addcmul(shift, x, scale)


class Pooled(NamedTuple):
    """The parts of a batch after pooling."""

    parts: list[Tensor]
    pending: Affine | None
    positive: bool = False


def run(trunk: "Trunk", x: Tensor) -> Tensor:
    """Return the trunk's (batch, channels) output."""
    device = x.device.type
    dtype = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else x.dtype
    learning = torch.is_grad_enabled() and any(t.requires_grad for t in (x, *trunk.parameters()))
    with torch.autocast(device, enabled=False), torch.set_grad_enabled(learning):
        shared = None if learning or trunk.training else _shared_blocks(trunk, x, dtype)
        pooled = _finish_stage(trunk, shared or _blocks(trunk, _split(trunk, x.to(dtype))))
        means = torch.cat([_mean(part) for part in pooled.parts]).to(trunk.conv.weight.dtype)
        return (
            means if pooled.pending is None else pooled.pending(means[..., None, None]).flatten(1)
        )


def _shared_blocks(trunk: "Trunk", x: Tensor, dtype: torch.dtype) -> Iterable[Tensor] | None:
    """Do what ``_blocks`` does for windows that overlap in one signal, or return None.

    Away from its ends, a window's activations are those of the whole signal. Only the ends,
    which see padding, are computed for each window.
    """
    signal = overlapping_signal(x[:, 0, 0]) if x.shape[2] == 1 else None
    step, reach = 4, trunk.conv.kernel_size[1] // 2 + 2
    for index, stage in enumerate(trunk.stages):
        step *= 2 if index else 1
        reach += step * (
            1 + max(branch.conv.kernel_size[1] for branch in stage.block.branches) // 2
        )
    hop, samples, edge = x.stride(0), x.shape[3], -(-reach // step)
    margin = 2 * edge * step
    if signal is None or hop % step or samples % step or hop + 2 * margin >= samples:
        return None
    # Both ends go through as one short signal; where they meet is not used.
    ends = torch.cat([x[..., :margin], x[..., -margin:]], 3)
    whole, ends = _blocks(trunk, [signal.to(dtype).view(1, 1, 1, -1), ends.to(dtype)])
    middles = whole[0].unfold(2, samples // step, hop // step).permute(2, 0, 1, 3)[..., edge:-edge]
    return (
        torch.cat([end[..., :edge], middle, end[..., -edge:]], 3)
        for end, middle in zip(
            ends.split(_WINDOWS_PER_PART), middles.split(_WINDOWS_PER_PART), strict=True
        )
    )


def _split(trunk: "Trunk", x: Tensor) -> list[Tensor]:
    if x.device.type != "cpu":
        return [x]
    stem_bytes = x[0].numel() // (4 if x.shape[2] > 1 else 2) * trunk.conv.out_channels * x.itemsize
    # Several of PyTorch's kernels give each thread whole samples.
    threads = torch.get_num_threads()
    return list(x.split(threads * max(1, round(_BYTES_PER_THREAD / stem_bytes))))


def _blocks(trunk: "Trunk", parts: Iterable[Tensor]) -> Iterable[Tensor]:
    """Yield each part as it leaves the last MC block."""
    outputs: Iterable[Tensor] = (_stem(trunk.conv, part) for part in parts)
    pooled = _norm_and_pool(trunk.norm, outputs, relu=True)
    for index, stage in enumerate(trunk.stages):
        if index:
            pooled = _finish_stage(trunk, outputs, index - 1)
        outputs = _multi_conv(stage.block, pooled)
    return outputs


def _finish_stage(trunk: "Trunk", outputs: Iterable[Tensor], index: int = -1) -> Pooled:
    """Apply a stage's batch norm, pooling and dropout to its block's outputs."""
    stage = trunk.stages[index]
    pooled = _norm_and_pool(stage.norm, outputs, relu=stage.block.shortcut is None)
    if not (stage.dropout.training and stage.dropout.p):
        return pooled
    return Pooled([_dropout(part, pooled.pending, stage.dropout.p) for part in pooled.parts], None)


def _stem(conv: nn.Conv2d, x: Tensor) -> Tensor:
    """Convolve one channel by making each patch's samples the channels of a 1-wide convolution."""
    (height, time), (pad_height, pad_time) = conv.kernel_size, map(int, conv.padding)
    padded = functional.pad(x[:, 0], (pad_time, pad_time, pad_height, pad_height))
    patches = padded.unfold(1, height, conv.stride[0]).unfold(2, time, conv.stride[1])
    patches = patches.flatten(3).contiguous().permute(0, 3, 1, 2)
    return _conv(patches, conv.weight.flatten(1)[..., None, None], conv.bias)


def _conv(
    x: Tensor, weight: Tensor, bias: Tensor | None, padding: tuple[int, int] = (0, 0)
) -> Tensor:
    # Dilating a single tap changes nothing, but stops one thread from falling back to slow code.
    dilation = 2 if weight.shape[2:] == (1, 1) and x.device.type == "cpu" else 1
    weight = weight.to(x.dtype, memory_format=torch.channels_last)
    return functional.conv2d(
        x, weight, None if bias is None else bias.to(x.dtype), 1, padding, dilation
    )


def _multi_conv(block: "MultiConv", pooled: Pooled) -> Iterable[Tensor]:
    """Yield the block's outputs. Without a shortcut, their ReLU is left to the pooling."""
    of_max, of_average = block.pooled.weight.chunk(2, 1)
    convs = [block.direct, *(branch.reduce for branch in block.branches)]
    convs += [block.shortcut] if block.shortcut else []
    weight = torch.cat([of_average, *(conv.weight for conv in convs)])
    bias = torch.cat([conv.bias for conv in (block.pooled, *convs)])
    sizes = [conv.out_channels for conv in (block.pooled, *convs)]
    bias_of_max = None
    if pooled.pending is not None:
        scale, shift = pooled.pending
        bias, bias_of_max = bias + weight.flatten(1) @ shift, of_max.flatten(1) @ shift
        weight, of_max = (w * scale.view(1, -1, 1, 1) for w in (weight, of_max))

    for x in pooled.parts:
        averaged, direct, *rest = _conv(x, weight, bias).split(sizes, 1)
        outputs = [direct]
        for branch, reduced in zip(block.branches, rest, strict=False):
            conv = branch.conv
            outputs.append(_conv(branch.pad(reduced.relu()), conv.weight, conv.bias, conv.padding))
        highest = _conv(pooling.max_pool_1(x, pooled.positive), of_max, bias_of_max)
        averaged = averaged.contiguous(memory_format=torch.channels_last)
        joined = torch.cat([*outputs, highest + pooling.average_pool(averaged, 1)], 1)
        yield joined.relu_() + rest[-1] if block.shortcut else joined


def _norm_and_pool(norm: nn.BatchNorm2d, outputs: Iterable[Tensor], relu: bool) -> Pooled:
    weight = norm.weight
    if weight.device.type != "cpu" or (not norm.training and torch.is_grad_enabled()):
        normed = norm(torch.cat([x.relu() if relu else x for x in outputs]))
        highest = functional.max_pool2d(normed, *pooling.window(normed, 2))
        return Pooled([torch.cat([highest, pooling.average_pool(normed, 2)], 1)], None)

    # A negative scale turns the maximum into the minimum, so such channels are pooled negated.
    signs = torch.where(weight < 0, -1, 1)
    negative = bool((weight < 0).any())
    parts, statistics = [], []
    for x in outputs:
        sign = signs.to(x.dtype).view(1, -1, 1, 1) if negative else None
        if norm.training:
            part, *moments = pooling.PoolWithStatistics.apply(x, relu, sign)
            statistics.append((x.numel() // len(weight), *moments))
        else:
            x = x.relu_() if relu else x
            x = x if sign is None else x.mul_(sign)
            part = pooling.max_average_pool_2(x, relu and not negative)
        parts.append(part)
    mean, variance = (
        _update_statistics(norm, statistics)
        if statistics
        else (norm.running_mean, norm.running_var)
    )
    scale = weight * (variance + norm.eps).rsqrt()
    pending = Affine((scale * signs).repeat(2), (norm.bias - mean * scale).repeat(2))
    return Pooled(parts, pending, relu and not negative)


def _update_statistics(
    norm: nn.BatchNorm2d, parts: list[tuple[int, Tensor, Tensor]]
) -> tuple[Tensor, Tensor]:
    """Join the parts' counts, means and variances, and update the running ones as torch does."""
    counts, means, variances = zip(*parts, strict=True)
    total, part_means = sum(counts), torch.stack(means)
    shares = part_means.new_tensor(counts) / total
    mean = shares @ part_means
    variance = shares @ (torch.stack(variances) + (part_means - mean).square())
    with torch.no_grad():
        steps = norm.get_buffer("num_batches_tracked").add_(1)
        momentum = 1 / int(steps) if norm.momentum is None else norm.momentum
        norm.get_buffer("running_mean").lerp_(mean, momentum)
        norm.get_buffer("running_var").lerp_(variance * total / max(total - 1, 1), momentum)
    return mean, variance


def _dropout(x: Tensor, pending: Affine | None, share: float) -> Tensor:
    if pending is None:
        return functional.dropout(x, share)
    # A CPU draws random numbers slowly, so each 64 bits decide on four elements.
    batch, channels, height, time = x.shape
    bits = torch.empty(-(-x.numel() // 4), dtype=torch.int64).random_(-(2**63), None)
    bits = bits.view(torch.int16)[: x.numel()].view(batch, height, time, channels)
    keep = (bits >= round(share * 2**16) - 2**15).to(x.dtype).permute(0, 3, 1, 2)
    return Affine(*(part / (1 - share) for part in pending))(x) * keep


def _mean(x: Tensor) -> Tensor:
    return x.permute(0, 2, 3, 1).flatten(1, 2).mean(1)

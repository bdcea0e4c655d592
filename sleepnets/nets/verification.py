"""Comparing a network on some device with its plain layers on the CPU, in double precision."""

import copy
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn

from sleepnets.nets.base import PLAIN_VARIABLE

_OUTPUT_LIMIT = 1e-3
# In single precision, a maximum that rounding moves can change a small batch's gradient by 4 %.
_GRADIENT_LIMITS = {torch.float64: 1e-3, torch.float32: 0.15}
_STEP = 1e-7


class Difference(NamedTuple):
    """The error of ``outputs`` or ``gradients``, relative to the norm, and what is allowed."""

    kind: str
    where: str
    error: float
    limit: float


def differences(network: nn.Module, x: Tensor, device: torch.device) -> list[Difference]:
    """Compare outputs and gradients, and the reference's own gradient with a finite difference."""
    network, x = copy.deepcopy(network).cpu().double(), x.cpu().double()
    for module in network.modules():
        if isinstance(module, nn.Dropout):
            module.p = 0
    with _on_plain_layers():
        reference = copy.deepcopy(network)
        outputs, gradients = _outputs_and_gradients(reference, x)
        slope = _slope_error(reference, x)
    found = [Difference("gradients", "against a finite difference", slope, 1e-3)]
    # A bias before a batch norm has no gradient but for rounding.
    floor = 1e-3 * max(float(value.norm()) for value in gradients.values())
    for dtype, limit in _GRADIENT_LIMITS.items():
        if device.type == "mps" and dtype == torch.float64:
            continue
        with _in_full_precision():
            own, slopes = _outputs_and_gradients(
                copy.deepcopy(network).to(device, dtype), x.to(device, dtype)
            )
        found.append(Difference("outputs", str(dtype), _error(own, outputs, 0), _OUTPUT_LIMIT))
        for name, wanted in gradients.items():
            error = _error(slopes.get(name, 0 * wanted), wanted, floor)
            found.append(Difference("gradients", f"{name}, {dtype}", error, limit))
    return found


def _error(got: Tensor, wanted: Tensor, floor: float) -> float:
    return float(((got - wanted).norm() / wanted.norm().clamp_min(floor)).nan_to_num(math.inf))


def _loss(network: nn.Module, x: Tensor) -> Tensor:
    logits = network.train()(x).flatten(0, -2)
    stages = torch.arange(len(logits), device=x.device) % logits.shape[1]
    return nn.functional.cross_entropy(logits, stages)


def _outputs_and_gradients(network: nn.Module, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
    with torch.no_grad():
        outputs = network.eval()(x).cpu().double()
    network.zero_grad()
    _loss(network, x).backward()
    named = network.named_parameters()
    return outputs, {name: p.grad.cpu().double() for name, p in named if p.grad is not None}


@torch.no_grad()
def _slope_error(network: nn.Module, x: Tensor) -> float:
    slopes = [(p, p.grad) for p in network.parameters() if p.grad is not None]
    losses = []
    for step in (_STEP, -2 * _STEP):
        for parameter, gradient in slopes:
            parameter.add_(step * gradient / gradient.norm().clamp_min(1e-9))
        losses.append(float(_loss(network, x)))
    expected = sum(float(g.square().sum() / g.norm().clamp_min(1e-9)) for _, g in slopes)
    return abs((losses[0] - losses[1]) / (2 * _STEP) / expected - 1)


@contextmanager
def _on_plain_layers() -> Iterator[None]:
    before, os.environ[PLAIN_VARIABLE] = os.environ.get(PLAIN_VARIABLE, ""), "1"
    try:
        yield
    finally:
        os.environ[PLAIN_VARIABLE] = before


@contextmanager
def _in_full_precision() -> Iterator[None]:
    """Keep cuDNN from rounding products to ten bits."""
    before, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, False
    try:
        yield
    finally:
        torch.backends.cudnn.allow_tf32 = before

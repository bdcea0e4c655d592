"""Layer-wise relevance propagation from one logit to a network's input."""

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache

import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor, nn
from zennit.core import Composite
from zennit.rules import Pass
from zennit.types import BatchNorm

from sleepnets.errors import SleepnetsError
from sleepnets.explain.composites import LayerHooks, NamedRule
from sleepnets.explain.tracing import Tracer
from sleepnets.nets.base import layerwise

_thread_pools = cache(ThreadpoolController)


@contextmanager
def undisturbed(device: torch.device) -> Iterator[None]:
    """Leave a caller's inference mode, autocast and compilation, and keep its random state."""
    with ExitStack() as stack:
        # NumPy's idle threads spin, and would take the cores from torch's many small steps.
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        stack.enter_context(torch.autocast(device.type, enabled=False))
        stack.enter_context(torch.random.fork_rng([device] if device.type == "cuda" else []))
        if "torch._dynamo" in sys.modules:  # Otherwise nothing is compiled, and it loads slowly.
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        yield


def frozen_copy(network: nn.Module) -> nn.Module:
    """Return a copy on the plain path, in evaluation mode and at least in single precision."""
    with torch.inference_mode(False):
        try:
            duplicate = layerwise(getattr(network, "_orig_mod", network))
        except (RuntimeError, TypeError) as error:
            name = type(network).__name__
            raise SleepnetsError(
                f"Cannot explain {name}, as it cannot be copied: {error}"
            ) from error
        if all(parameter.dtype != torch.float64 for parameter in duplicate.parameters()):
            duplicate.float()
        return duplicate.eval().requires_grad_(False)


@dataclass(frozen=True)
class Target:
    """What is explained in each example of a batch.

    Attributes
    ----------
    stages
        Shape (batch,).
    position
        The explained epoch's place in a sequence, or None for a network that scores one window.
    contrast
        Whether the stage's log-odds against the other stages are explained, and not its logit.
    """

    stages: Tensor
    position: int | None = None
    contrast: bool = False

    def of_epoch(self, output: Tensor) -> Tensor:
        """Return the explained epoch's logits, (batch, 5), from a network's output."""
        logits = output if self.position is None else output[:, self.position]
        if logits.ndim != 2 or self.stages.max() >= logits.shape[1]:
            raise SleepnetsError(
                f"The network gives logits of shape {tuple(output.shape)}, which hold no stage "
                f"{int(self.stages.max())} for each example."
            )
        return logits

    def seed(self, logits: Tensor) -> Tensor:
        """Return the weight of each logit in what is explained, (batch, 5)."""
        own = torch.arange(logits.shape[1], device=logits.device) == self.stages[:, None]
        if not self.contrast:
            return own.to(logits.dtype)
        return own.to(logits.dtype) - logits.detach().masked_fill(own, -math.inf).softmax(1)


class Propagator:
    """LRP through one ``frozen_copy``, under one composite. Neither of them is changed."""

    def __init__(self, network: nn.Module, composite: Composite) -> None:
        self._original = self._network = network
        if composite.canonizers:
            self._network = frozen_copy(network)
            with torch.inference_mode(False), torch.no_grad():
                for canonizer in composite.canonizers:
                    canonizer.apply(self._network)
            self._network.requires_grad_(False)
        self._layer_hooks = LayerHooks(self._network, composite)
        self._is_trusted = isinstance(composite, NamedRule)
        self.passes_batch_norm = not composite.canonizers and any(
            isinstance(self._layer_hooks.of_module(module, deep=True), Pass)
            for module in self._network.modules()
            if isinstance(module, BatchNorm)
        )

    def __call__(self, x: Tensor, target: Target) -> tuple[Tensor, Tensor]:
        """Return the explained epochs' logits, (batch, 5), and the relevance per unit of ``x``.

        The relevance itself is that times ``units(x)``. Without biases, each example's adds up to
        its explained output.
        """
        with undisturbed(x.device), closing(Tracer(self._network, self._layer_hooks)) as tracer:
            x = x.detach().clone().requires_grad_()
            logits = target.of_epoch(tracer.run(x))
            if not self._is_trusted:
                self._check_unchanged(logits.detach(), x.detach().clone(), target)
            (per_unit,) = torch.autograd.grad((logits * target.seed(logits)).sum(), x)
        return logits.detach(), per_unit

    def _check_unchanged(self, logits: Tensor, x: Tensor, target: Target) -> None:
        expected = target.of_epoch(self._original(x))
        if (logits - expected).abs().max() > 1e-3 * (1 + expected.abs().max()):
            raise SleepnetsError(
                f"The composite changes the logits of {type(self._original).__name__}, so its "
                "maps would show another network. A canonizer may have merged a batch norm into "
                "a layer that does not come right before it."
            )
        self._is_trusted = True

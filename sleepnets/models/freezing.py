"""Freezing the feature layers of a network, so that only its classifier learns."""

import logging
from collections.abc import Iterator
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn

from sleepnets.errors import SleepnetsError
from sleepnets.nets.base import Network, copied

log = logging.getLogger(__name__)


class KeepFrozen(Callback):
    """Keep frozen modules in evaluation mode, so that their batch statistics stay as they are."""

    def __init__(self, modules: list[nn.Module]) -> None:
        self.modules = modules

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for module in self.modules:  # Lightning restores each module's mode after validating.
            module.eval()


def freeze_features(network: nn.Module, example: Tensor, name: str) -> KeepFrozen:
    """Freeze all but the layers that make the logits, and return the callback that this needs."""
    learning = classifier_names(network, example)
    if not learning:
        raise SleepnetsError(f"{name} has no last layer to train by itself.")
    frozen = freeze_all_but(network, learning)
    trained = sum(each.numel() for each in network.parameters() if each.requires_grad)
    total = sum(each.numel() for each in network.parameters())
    log.info("Training only %s: %d of %d parameters.", ", ".join(learning), trained, total)
    return KeepFrozen(frozen)


def classifier_names(network: nn.Module, example: Tensor) -> list[str]:
    """Name the modules that make the logits, whatever order they were declared in."""
    if isinstance(network, Network):
        return [name for name, _ in network.named_children() if name in network.classifier]
    last: list[str] = []
    for name, module in reversed(list(_in_order_of_use(network, example))):
        last.insert(0, name)
        if any(parameter.ndim > 1 for parameter in module.parameters(recurse=False)):
            break
    # Dense layers that were declared as one head stay together.
    head = last[0].partition(".")[0] if last else ""
    layers = {m for m in network.get_submodule(head).modules() if list(m.parameters(False))}
    dense = all(isinstance(m, nn.Linear | nn.BatchNorm1d | nn.LayerNorm) for m in layers)
    others = any(not f"{name}.".startswith(f"{head}.") for name, _ in network.named_parameters())
    if head and dense and others:
        return [head, *(name for name in last if name.partition(".")[0] != head)]
    return [name for name in last if name]


def _in_order_of_use(network: nn.Module, example: Tensor) -> Iterator[tuple[str, nn.Module]]:
    """Yield the modules with parameters on which the logits depend, as their calls end."""
    trial, called = copied(network).eval().requires_grad_(), dict[Any, Any]()
    names = {module: name for name, module in trial.named_modules()}
    for module in names:
        module.register_forward_hook(lambda m, *_: called.update({m: called.pop(m, None)}))
    with torch.enable_grad(), torch.random.fork_rng(devices=[]):
        trial.zero_grad()
        trial(example).sum().backward()
    for module in called:
        if any(parameter.grad is not None for parameter in module.parameters(recurse=False)):
            yield names[module], module


def freeze_all_but(network: nn.Module, learning: list[str], prefix: str = "") -> list[nn.Module]:
    """Stop the gradients of everything else, and return the modules that must stay in eval mode."""
    frozen = []
    for parameter in network.parameters(recurse=False):
        parameter.requires_grad_(False)
    for name, child in network.named_children():
        if any(each.startswith(f"{prefix}{name}.") for each in learning):
            frozen += freeze_all_but(child, learning, f"{prefix}{name}.")
        elif f"{prefix}{name}" not in learning:
            frozen.append(child.requires_grad_(False))
    return frozen

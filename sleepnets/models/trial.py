"""Trying a user's network on noise, to find its mistakes before any data is read."""

import torch
from torch import Tensor, nn

from sleepnets.errors import SleepnetsError
from sleepnets.nets.base import copied
from sleepnets.nets.stretches import InStretches
from sleepnets.stages import STAGES


def check_network(
    network: nn.Module, example: Tensor, name: str, allow_probabilities: bool, advice: str = ""
) -> None:
    """Refuse a network that does not give logits. The trial also gives lazy layers their size."""
    _check_shape(network, example, name, advice)
    if not allow_probabilities:
        _refuse_probabilities(network, example, name)


def _check_shape(network: nn.Module, example: Tensor, name: str, advice: str) -> None:
    leading, shown = example.shape[:1], tuple(example.shape)
    if isinstance(network, InStretches):
        leading, shown = example.shape[:2], (len(example), network.length, *example.shape[2:])
    expected = f"{name} must map {shown} to {(*shown[: len(leading)], len(STAGES))}"
    modes = {module: module.training for module in network.modules()}
    try:
        with torch.no_grad():
            shape = getattr(network.eval()(example), "shape", None)
    except (RuntimeError, ValueError) as error:
        raise SleepnetsError(f"{expected}, but it fails: {error}{advice}") from error
    if shape != (*leading, len(STAGES)):
        raise SleepnetsError(f"{expected}, but it gives {shape and tuple(shape)}.{advice}")
    for module, training in modes.items():
        module.training = training


def _refuse_probabilities(network: nn.Module, example: Tensor, name: str) -> None:
    trial = copied(network)
    for training in (False, True):
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            output = trial.train(training)(example)
        summed = output.min() >= 0 and (output.sum(-1) - 1).abs().max() < 1e-3
        if summed or "Sigmoid" in type(output.grad_fn).__name__:
            raise SleepnetsError(
                f"{name} gives probabilities, and the loss would apply softmax to them again. "
                "Remove its last softmax or sigmoid, so that it gives logits."
            )

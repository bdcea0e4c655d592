"""The methods other than LRP: Zennit's attributors, and a user's function."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from zennit.attribution import IntegratedGradients, Occlusion, SmoothGrad, occlude_independent

from sleepnets.errors import SleepnetsError
from sleepnets.explain.hooking import units
from sleepnets.explain.method import Attribution
from sleepnets.explain.propagation import Target, frozen_copy

PATH_STEPS = 32
NOISY_COPIES, NOISE_LEVEL = 20, 0.1
PATCH_S, PATCH_HZ = 2, 4


class EpochOutput(nn.Module):
    """Maps a network's input to the explained epoch's logits or log-odds, (batch, 5)."""

    def __init__(self, network: nn.Module, target: Target) -> None:
        super().__init__()
        self.network, self.target = network, target

    def forward(self, x: Tensor) -> Tensor:
        logits = self.target.of_epoch(self.network(x.clone()))  # It may write into its input.
        if not self.target.contrast:
            return logits
        same = torch.eye(logits.shape[1], dtype=torch.bool, device=logits.device)
        return logits - logits[:, None].masked_fill(same, -torch.inf).logsumexp(2)


def integrated_gradients(model: EpochOutput, x: Tensor, reference: Tensor) -> Tensor:
    """Return the mean gradient on the line from ``reference`` to ``x``."""
    attributor = IntegratedGradients(model, baseline_fn=lambda _: reference, n_iter=PATH_STEPS)
    _, attribution = attributor(x.clone(), partial(_one_hot, model.target.stages))
    return attribution / units(x - reference)


def smoothgrad(model: EpochOutput, x: Tensor) -> Tensor:
    """Return the mean gradient over noisy copies. Call it inside `undisturbed`.

    Each example gets the same noise, so that its map does not depend on the rest of the batch.
    """
    attributor = SmoothGrad(model, noise_level=NOISE_LEVEL, n_iter=NOISY_COPIES)
    gradients = []
    for example, stage in zip(x.split(1), model.target.stages.split(1), strict=True):
        torch.default_generator.manual_seed(0)
        gradients.append(attributor(example.clone(), partial(_one_hot, stage))[1])
    return torch.cat(gradients)


def occlusion(
    model: EpochOutput, inputs: Callable[[Tensor], Tensor], cells: Tensor, patches: Tensor
) -> Tensor:
    """Return how far the output falls without each patch, shared among its cells by their size.

    ``inputs`` maps ``cells``, (batch, ...), to the model's input. ``patches`` numbers the cells of
    one example from 0.
    """
    present = cells.abs().new_ones(len(cells), int(patches.max()) + 1)

    def output(kept: Tensor) -> Tensor:
        return model(inputs(cells * kept[:, patches])).gather(1, model.target.stages[:, None])

    whole = output(present)
    # By default Zennit keeps the window and removes the rest, and reports the output itself.
    remove = partial(occlude_independent, invert=True)
    attributor = Occlusion(output, occlusion_fn=remove, window=1, stride=1)
    _, falls = attributor(present, lambda occluded: whole - occluded)
    sizes = torch.zeros_like(present).index_add(1, patches.flatten(), cells.abs().flatten(1))
    return cells.abs() * (falls / units(sizes))[:, patches]


def own_method(function: Attribution, model: EpochOutput, x: Tensor) -> Tensor:
    """Return the attributions of a user's function, which gets its own copy of the network."""
    result = function(frozen_copy(model), x.clone().requires_grad_(), model.target.stages.clone())
    shape = getattr(result, "shape", None)
    if shape is None or tuple(shape) != tuple(x.shape):
        raise SleepnetsError(
            f"A method must return attributions in the shape of its inputs, {tuple(x.shape)}, "
            f"not {type(result).__name__ if shape is None else tuple(shape)}."
        )
    return torch.as_tensor(result).detach().to(x)


def _one_hot(stages: Tensor, output: Tensor) -> Tensor:
    return torch.zeros_like(output).scatter(1, stages[:, None], 1)

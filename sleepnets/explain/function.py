"""``sleepnets.explain.relevance``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sleepnets.errors import SleepnetsError
from sleepnets.explain import attributors
from sleepnets.explain.examples import checked_epochs
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.hooking import units
from sleepnets.explain.method import Attribution, Method, Reference, methods_of
from sleepnets.explain.propagation import Propagator, Target, frozen_copy, undisturbed
from sleepnets.io.recording import Recording
from sleepnets.nets.base import is_sequence
from sleepnets.pipeline.preparation import prepare_scorable
from sleepnets.stages import STAGES
from sleepnets.weights.file import Weights


def relevance(
    network: nn.Module | Weights,
    inputs: Tensor | Recording,
    stage: int | Sequence[int] | Tensor,
    *,
    epoch: int | None = None,
    method: str | Attribution = "lrp",
    rule: str = "auto",
    composite: Any = None,
    strength: float | None = None,
    reference: Reference | Tensor | None = None,
    contrast: bool | None = None,
    neighbours: int = Method.neighbours,
    shifts: int = 1,
) -> Tensor:
    """Return the relevance of a network's input for one stage.

    Given weights and a recording, it returns the map that ``sleepnets explain`` draws, with the
    same options and defaults. Given a module and a tensor, it knows nothing of the night: the
    rule is then ``epsilon-plus``, with no reference and no contrast, unless you say otherwise.
    The network, its mode and the random state are left as they are.

    Parameters
    ----------
    network
        Any module that gives (batch, 5) or (batch, epochs, 5) logits, or loaded weights.
    inputs
        The module's input, (batch, ...), or a recording for the weights.
    stage
        An index into ``STAGES``, or one for each example.
    epoch
        Which epoch of a sequence or of the recording to explain, counting from 0.
    method, rule, composite, strength, contrast
        As in `sleepnets.explain_night`. Occlusion needs a recording.
    reference
        With a recording, as in `sleepnets.explain_night`. With a tensor, the input to measure
        from: relevance goes to ``inputs - reference``.
    neighbours, shifts
        As in `sleepnets.explain_night`. They need a recording.

    Returns
    -------
    Tensor
        In the shape of ``inputs``. With LRP and no biases, each example's adds up to its logit.
        For a recording it is (bins, frames), as `Explanation.relevance`.

    Raises
    ------
    SleepnetsError
        If a stage does not exist, or relevance reaches an operation that has no rule. The message
        names the operation and its layer.

    Examples
    --------
    >>> maps = relevance(network, x, y, composite=EpsilonPlusFlat())
    >>> heatmap = relevance(load_weights(), read_recording("night.edf"), 2, epoch=400)
    """
    if isinstance(network, Weights) != isinstance(inputs, Recording):
        raise SleepnetsError("Give a module with a tensor, or weights with a recording.")
    is_tensor = isinstance(reference, Tensor)
    chosen, *others = methods_of(
        method,
        rule=rule,
        composite=composite,
        strength=strength,
        reference=None if is_tensor else reference,
        contrast=contrast,
        neighbours=neighbours,
        shifts=shifts,
    )
    if others:
        raise SleepnetsError("relevance takes one method. explain_night compares several.")
    if isinstance(network, Weights) and isinstance(inputs, Recording):
        if epoch is None or is_tensor:
            raise SleepnetsError("With a recording, give an epoch, and a reference by its name.")
        return _of_recording(network, inputs, int(_stages(stage, 1)), epoch, chosen)
    assert isinstance(network, nn.Module)
    assert isinstance(inputs, Tensor)
    needs_night = chosen.reference not in (None, "zero") or chosen.method == "occlusion"
    if needs_night or rule == "thesis" or (neighbours, shifts) != (Method.neighbours, 1):
        raise SleepnetsError(
            "Occlusion, the rule thesis, a named reference, neighbours and shifts need the night. "
            "Give weights and a recording in place of the module and the tensor."
        )
    if (epoch is None) == is_sequence(network):
        raise SleepnetsError("Give an epoch for a sequence network, and none for any other.")
    if epoch is not None and not -inputs.shape[1] <= epoch < inputs.shape[1]:
        raise SleepnetsError(f"The sequence has {inputs.shape[1]} epochs, and no epoch {epoch}.")
    frozen = frozen_copy(network)
    with undisturbed(inputs.device):
        x = inputs.detach().to(next(frozen.parameters(), inputs)).clone()
        stages = _stages(stage, len(x)).to(x.device)
        targets = [Target(own, epoch, bool(contrast)) for own in stages.split(1)]
        start = reference.to(x).expand_as(x) if isinstance(reference, Tensor) else None
        return _of_tensor(frozen, x, start, targets, chosen.settled(None))


def _stages(stage: Any, count: int) -> Tensor:
    """Return a stage for each example."""
    given = np.asarray(stage.cpu() if isinstance(stage, Tensor) else stage)
    if given.dtype.kind not in "iu" or not np.isin(given, range(len(STAGES))).all():
        raise SleepnetsError(
            f"stage must be a whole number from 0 to {len(STAGES) - 1}, not {given.tolist()!r}."
        )
    if given.shape not in ((), (1,), (count,)):
        raise SleepnetsError(
            f"Give one stage, or one for each of the {count} examples, not {given.shape}."
        )
    return torch.tensor(given, dtype=torch.long).expand(count)


def _of_recording(
    weights: Weights, recording: Recording, stage: int, epoch: int, method: Method
) -> Tensor:
    night = prepare_scorable(recording, weights.pipeline, None)
    (position,) = checked_epochs([epoch], night.flat, recording)
    with undisturbed(torch.device("cpu")):
        network = frozen_copy(weights.network())
        explainer = Explainer(network, weights.pipeline, night.epochs, night.baseline, method)
        return torch.from_numpy(explainer.explain(position, stage).relevance)


def _of_tensor(
    network: nn.Module, x: Tensor, reference: Tensor | None, targets: list[Target], method: Method
) -> Tensor:
    """Explain one example at a time, so that a network that mixes its batch cannot mix the maps."""
    if reference is not None and (callable(method.method) or method.has_own_composite):
        raise SleepnetsError("A composite or function of your own takes no reference tensor.")
    starts = torch.zeros_like(x) if reference is None else reference
    propagator, maps = Propagator(network, method.make_composite()), []
    for example, start, target in zip(x.split(1), starts.split(1), targets, strict=True):
        model = attributors.EpochOutput(network, target)
        if callable(method.method):
            maps.append(attributors.own_method(method.method, model, example))
        elif method.method == "integrated-gradients":
            maps.append((example - start) * attributors.integrated_gradients(model, example, start))
        elif method.method == "smoothgrad":
            maps.append((example - start) * attributors.smoothgrad(model, example))
        else:
            maps.append((units(example) - start) * propagator(example, target)[1])
    return torch.cat(maps)

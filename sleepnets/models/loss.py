"""The training loss: any criterion, on the labelled epochs, with a weight for each stage."""

from typing import Any

import torch
from torch import Tensor, nn

from sleepnets.errors import SleepnetsError
from sleepnets.stages import STAGES


class StageLoss(nn.Module):
    """Averages the weighted losses over the labelled epochs, as Keras does.

    Parameters
    ----------
    criterion
        Maps (n, classes) logits and (n,) labels to their mean loss, or to each one's. By default
        it is the cross-entropy.

    Attributes
    ----------
    weights
        Each stage's weight.
    """

    weights: Tensor

    def __init__(self, criterion: nn.Module | None, *, weighted: bool) -> None:
        super().__init__()
        if criterion is not None and not isinstance(criterion, nn.Module):
            raise SleepnetsError(
                f"model.loss must be an nn.Module object, such as FocalLoss(), not {criterion!r}."
            )
        self.criterion, self._weighted = criterion, weighted
        self.register_buffer("weights", torch.ones(len(STAGES)), persistent=False)

    def forward(self, logits: Tensor, target: Any) -> Tensor:
        """Return the loss of (..., classes) logits.

        ``target`` is the training batch, or its ``y``. Only the batch knows how often each label
        counts in a sequence, and where the labels are without asking the device.
        """
        logits, only_labels = logits.flatten(0, -2).float(), torch.is_tensor(target)
        stages = (target if only_labels else target.stages).flatten()
        weight = (stages >= 0).float() if only_labels else target.weight.flatten()
        if self.criterion is None:
            losses = nn.functional.cross_entropy(
                logits, stages.clamp_min(0), self.weights.float(), reduction="none"
            )
            return (losses * weight).sum() / weight.sum().clamp_min(1)
        counted = None if only_labels else target.counted
        counted = weight.nonzero()[:, 0] if counted is None else counted
        if not len(counted):
            return 0 * logits.sum()
        stages = stages[counted]
        factors = self.weights[stages.clamp_min(0)] * (stages >= 0)
        with torch.autocast(logits.device.type, enabled=False):
            return self._own_loss(logits[counted], stages.clamp_min(0), factors)

    def _own_loss(self, logits: Tensor, y: Tensor, factors: Tensor) -> Tensor:
        criterion: Any = self.criterion
        if self._weighted and _reduces_like_torch(criterion):
            criterion.reduction = "none"
            try:
                losses = criterion(logits, y)
            finally:
                criterion.reduction = "mean"
        else:
            losses = criterion(logits, y)
        if not torch.is_tensor(losses) or losses.shape not in ((), y.shape):
            got = tuple(losses.shape) if torch.is_tensor(losses) else type(losses).__name__
            raise SleepnetsError(
                f"{type(criterion).__name__} must return one number, or one for each epoch. For "
                f"{len(y)} epochs it gave {got}."
            )
        if losses.ndim:
            return (losses * factors).mean()
        if self._weighted and logits.requires_grad:
            # One number cannot be taken apart, but weighting each epoch's gradient trains the same.
            logits.register_hook(lambda gradient: gradient * factors[:, None])
        return losses


def _reduces_like_torch(criterion: nn.Module) -> bool:
    """Tell whether the criterion's mean can be had as each epoch's loss instead.

    With class weights of its own, torch's mean is over those weights, which would be lost.
    """
    has_weights = getattr(criterion, "weight", None) is not None
    return vars(criterion).get("reduction") == "mean" and not has_weights

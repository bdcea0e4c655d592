"""The focal loss."""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from sleepnets.arguments import RemembersArguments
from sleepnets.errors import require


class FocalLoss(RemembersArguments, nn.Module):
    """Cross-entropy that counts an epoch less the surer the network is of its right stage.

    An epoch's loss is ``-(1 - p) ** gamma * log(p)``, where ``p`` is the probability of the
    expert's stage. The paper's ``alpha`` is a model's ``loss_weights``.

    Parameters
    ----------
    gamma
        How strongly easy epochs are discounted. 0 gives plain cross-entropy.
    reduction
        Whether a call returns the ``mean`` over the epochs, or with ``none`` each epoch's loss.

    Examples
    --------
    >>> loss = FocalLoss(gamma=2)
    >>> round(loss(torch.zeros(3, 5), torch.tensor([0, 1, 2])).item(), 3)
    1.03

    References
    ----------
    T.-Y. Lin, P. Goyal, R. Girshick, K. He and P. Dollár, "Focal Loss for Dense Object
    Detection", ICCV 2017.
    """

    def __init__(self, gamma: float = 2.0, reduction: Literal["mean", "none"] = "mean") -> None:
        super().__init__()
        rules = {
            "gamma must be at least 0": 0 <= gamma < math.inf,
            "reduction must be mean or none": reduction in ("mean", "none"),
        }
        require("FocalLoss", rules)
        self.gamma, self.reduction = gamma, reduction

    def forward(self, logits: Tensor, y: Tensor) -> Tensor:
        """Return the loss of (n, classes) logits for (n,) labels."""
        entropy = nn.functional.cross_entropy(logits, y, reduction="none")
        # At a probability of exactly 1, a gamma below 1 would give an infinite gradient.
        doubt = (-torch.expm1(-entropy)).clamp_min(torch.finfo(entropy.dtype).tiny)
        losses = doubt**self.gamma * entropy
        return losses.mean() if self.reduction == "mean" else losses

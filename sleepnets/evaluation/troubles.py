"""Signs that a run has failed, in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepnets.notes import Note
from sleepnets.stages import STAGES

_ONE_STAGE = 0.98
_GROWN = 3
_GUESSING = math.log(len(STAGES))


def divergence(history: Sequence[Mapping[str, Any]]) -> list[str]:
    """Name a training loss that has grown, or a validation loss that was never near a guess's."""
    losses = [entry["train_loss"] for entry in history if entry["train_loss"] is not None]
    validated = [entry["val_loss"] for entry in history if "val_loss" in entry]
    remedy = "Lower model.learning_rate, or check the scaling."
    for at, loss in enumerate(losses):
        if loss > _GROWN * max(min(losses[: at + 1]), _GUESSING):
            change = f"from {min(losses[:at]):.3g} to {loss:.3g} in pass {at + 1}"
            return [Note("diverged", f"Training diverged: the loss rose {change}. {remedy}")]
    if validated and losses and min(min(validated), min(losses)) > _GROWN * _GUESSING:
        text = f"Training diverged: the loss is {losses[-1]:.3g}, where guessing gives 1.6."
        return [Note("diverged", f"{text} {remedy}")]
    return []


def one_stage(confusion: ArrayLike) -> list[str]:
    """Name a model that gives one stage to nearly all epochs, where the expert does not."""
    counts = np.asarray(confusion)
    expert, predicted = (counts.sum(axis) / max(counts.sum(), 1) for axis in (1, 0))
    if predicted.max() < _ONE_STAGE or expert[predicted.argmax()] > 0.9:
        return []
    stage = STAGES[predicted.argmax()]
    text = (
        f"The model predicts one stage, {stage}, for {predicted.max():.0%} of the epochs. "
        "It has not learnt."
    )
    return [Note("one-stage", text)]


def absent_stages(absent: Sequence[str]) -> list[str]:
    """Say what follows from stages that the training data lacks."""
    if not absent:
        return []
    names = " or ".join(filter(None, [", ".join(absent[:-1]), absent[-1]]))
    text = (
        f"The training data has no {names}, so the weights will hardly ever give "
        f"{'those stages' if absent[1:] else 'that stage'}. Agreement on data that lacks "
        f"{'them' if absent[1:] else 'it'} too says nothing about a whole night."
    )
    return [Note("absent-stages", text)]

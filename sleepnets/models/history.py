"""What each finished pass achieved, and the decisions that follow from it.

The learning rate and early stopping are functions of this record, so they resume exactly.
"""

from collections.abc import Sequence
from typing import Any

Pass = dict[str, Any]
"""``pass`` (from 1), ``train_loss``, ``learning_rate`` and, if it was validated, ``val_*``."""


def best_pass(history: Sequence[Pass], metric: str) -> int | None:
    """Return the pass with the highest ``metric``, or the last if none was validated.

    Small validation sets give many ties, which the lower loss decides.
    """
    validated = [entry for entry in history if entry.get(metric) is not None]
    if not validated:
        return history[-1]["pass"] if history else None
    return max(validated, key=lambda entry: (entry[metric], -entry["val_loss"]))["pass"]


def plateaus(history: Sequence[Pass], metric: str, patience: int) -> int:
    """Count the times that ``patience`` passes in a row brought no new best."""
    best, waited, count = -float("inf"), 0, 0
    for score in (entry[metric] for entry in history if entry.get(metric) is not None):
        waited = 0 if score > best else waited + 1
        best = max(best, score)
        if waited == patience:
            waited, count = 0, count + 1
    return count

"""``results.json`` from before notes had codes and the saved weights had a stated score."""

from collections.abc import Mapping
from typing import Any

_CODE_BY_PHRASE = {
    "Epoch-wise split": "epoch-split",
    "were in the training set of these weights": "seen-subjects",
}


def upgraded_results(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's results with the keys that it lacks."""
    codes = [
        next((code for phrase, code in _CODE_BY_PHRASE.items() if phrase in note), "other")
        for note in stored["notes"]
    ]
    # The history cannot supply the score: it may be that of other weights in the same pass.
    return {"note_codes": codes, "best_validation": None, **stored}

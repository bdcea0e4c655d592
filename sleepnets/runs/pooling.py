"""The results of a cross-validation, from those of its folds."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from sleepnets.compat.results import upgraded_results
from sleepnets.data.splits import Folds
from sleepnets.evaluation.metrics import summarise
from sleepnets.io.atomic import atomic_path
from sleepnets.notes import Note
from sleepnets.runs import results as outputs
from sleepnets.runs.records import Results
from sleepnets.stages import STAGES

log = logging.getLogger(__name__)

_OF_EACH_FOLD = (
    *("accuracy", "kappa", "macro_f1", "epochs", "subjects"),
    *("best_pass", "best_validation", "history"),
)


def pool(stored: Sequence[Results], scheme: Folds, own_notes: Sequence[Note] = ()) -> Results:
    """Add the folds' confusion matrices, and join their nights. ``own_notes`` concern them all."""
    folds = [upgraded_results(fold) for fold in stored]
    confusion = np.sum([fold["confusion"] for fold in folds], 0)
    nights: dict[tuple[str, str], dict[str, Any]] = {}
    for night in (night for fold in folds for night in fold["nights"]):
        key = night["subject"], night["night"]
        nights[key] = _join(nights[key], night) if key in nights else night
    tested = dict(zip(STAGES, confusion.sum(1).tolist(), strict=True))
    notes = [*own_notes, *_pooled_notes(folds, own_notes)]
    subjects = sorted({subject for subject, _ in nights})
    results = {
        **{
            key: value
            for key, value in folds[0].items()
            if key not in ("best_pass", "history", "trained_on")
        },
        "command": "crossval",
        "channel": ", ".join(sorted({c for fold in folds for c in fold["channel"].split(", ")})),
        "notes": list(map(str, notes)),
        "note_codes": [note.code for note in notes],
        "best_validation": _mean_scores([fold["best_validation"] for fold in folds]),
        **summarise(confusion),
        "epochs": int(confusion.sum()),
        # Who trained and validated differs from fold to fold, and is listed there.
        "subjects": {"train": [], "validation": [], "test": subjects},
        "protocol": {**folds[0]["protocol"], "folds": scheme, "counts": {"test": tested}},
        **outputs.by_group(list(nights.values())),
        "nights": [nights[key] for key in sorted(nights)],
        "folds": [
            {"fold": index, **{key: fold[key] for key in _OF_EACH_FOLD}}
            for index, fold in enumerate(folds)
        ],
    }
    return cast(Results, results)


def join_predictions(folders: Sequence[Path], out: Path) -> None:
    """Write the folds' predictions as one table, if none of them has been deleted."""
    parts = [folder / outputs.PREDICTIONS_NAME for folder in folders]
    if gone := [part for part in parts if not part.exists()]:
        log.warning("%s is gone, so the pooled results come without predictions.", gone[0])
        return
    with atomic_path(out / outputs.PREDICTIONS_NAME) as path, path.open("wb") as file:
        for part in parts:
            with part.open("rb") as own:
                header = own.readline()
                file.write(header if part == parts[0] else b"")
                shutil.copyfileobj(own, file)


def _pooled_notes(folds: Sequence[Mapping[str, Any]], said: Sequence[Note]) -> list[Note]:
    codes = {
        text: code
        for fold in folds
        for text, code in zip(fold["notes"], fold["note_codes"], strict=True)
        if text not in said
    }
    notes = []
    for text, code in codes.items():
        own = [str(index) for index, fold in enumerate(folds) if text in fold["notes"]]
        notes.append(
            Note(code, text if len(own) == len(folds) else f"Fold {', '.join(own)}: {text}")
        )
    if len(ranks := sorted({fold["protocol"]["ranks"] for fold in folds})) > 1:
        text = f"The folds ran on {ranks} ranks, so their effective batches differ."
        notes.append(Note("ranks-differ", text))
    return notes


def _mean_scores(scores: Sequence[Any]) -> dict[str, float | None] | None:
    """Average the folds' validation scores. A mean that would lack a fold is None."""
    if None in scores:
        return None
    columns = {name: [each[name] for each in scores] for name in scores[0]}
    return {name: None if None in own else float(np.mean(own)) for name, own in columns.items()}


def _join(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Merge two parts of a night, which the epoch-wise split tests in different folds."""
    joined = {**one, "confusion": np.add(one["confusion"], other["confusion"]).tolist()}
    for name, own in one.get("scorers", {}).items():
        added = {k: np.add(m, other["scorers"][name][k]).tolist() for k, m in own.items()}
        joined["scorers"] = {**joined["scorers"], name: added}
    for key in ("expert", "predicted"):
        joined[key] = "".join(
            b if a == "?" else a for a, b in zip(one[key], other[key], strict=True)
        )
    return joined

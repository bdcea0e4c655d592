"""The notes of a run on its model, its config and its starting weights."""

from collections.abc import Mapping, Sequence
from typing import Any

from lightning import LightningModule, Trainer

from sleepnets.data.windows import Span
from sleepnets.identity.record import Identity
from sleepnets.notes import Note
from sleepnets.objects.describing import describe
from sleepnets.runs.differences import differences
from sleepnets.weights.file import TrainedOn

NO_TEST = Note(
    "no-test",
    "No subject was held out for testing. These figures are from the validation data, which also "
    "chose the best pass, so they are optimistic. Use crossval or test for an estimate.",
)
LEAKS = ("epoch-split", "seen-subjects")
"""The codes of the notes which say that test data was not new to the weights."""

_MOST_LISTED = 10


def seen_notes(seen: TrainedOn, spans: Sequence[Span]) -> list[Note]:
    """Warn about evaluated subjects that the weights know, by name or by signal."""
    subjects, fingerprints = set(seen.subjects), set(seen.fingerprints)
    nights = [span.night for span in spans]
    known = sorted(
        {n.subject for n in nights if n.subject in subjects or n.fingerprint in fingerprints}
    )
    if not known:
        return []
    names = ", ".join(known[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    text = (
        f"{len(known)} of {len({n.subject for n in nights})} tested subjects were in the training "
        f"set of these weights, or in its validation part ({names}). The figures are inflated."
    )
    return [Note("seen-subjects", text)]


def config_notes(config: Mapping[str, Any], model: LightningModule | None = None) -> list[Note]:
    """Say what keeps ``config.yaml`` from repeating the run."""
    gaps, notes = config.get("undescribed", {}), []
    for place, gap in gaps.items():
        text = (
            f"config.yaml cannot describe {place}, and so cannot repeat this run: {gap['reason']}."
        )
        if place == "model" and "arguments" in gap["reason"]:
            text += (
                " Training started from the weights that it had, and other commands cannot load "
                "the result. Call self.save_hyperparameters() in its constructor."
            )
        notes.append(Note("undescribed", text))
    for place in describe(model, "model").with_weights:
        text = (
            f"{place} started from the weights that it had when it was passed. config.yaml "
            "does not hold those, so a run from that file starts from others."
        )
        notes.append(Note("weights-in-argument", text))
    return notes


def accepted_notes(identity: Identity) -> list[Note]:
    """Record the edits of their code that the user has declared harmless."""
    return [
        Note(
            "code-changed",
            f"After this run began, {name} was edited. That was accepted as harmless with "
            "--accept_code_changes.",
        )
        for name in identity.accepted
    ]


def recipe_notes(earlier: Mapping[str, Any] | None, recipe: Mapping[str, Any]) -> list[Note]:
    """Say how this run's recipe differs from the one that trained its starting weights."""
    if earlier is None:
        return []
    if not earlier.get("init_args"):  # Only the class is known.
        earlier = {**recipe, "class_path": earlier["class_path"]}
    found = list(differences(earlier, recipe, "model"))
    if not found:
        return []
    changes = "; ".join(map(str, found))
    text = f"The recipe is not the one that trained the starting weights: {changes}."
    return [Note("recipe-changed", text)]


def validation_notes(trainer: Trainer, spans: Sequence[Span]) -> list[Note]:
    """Say if the Trainer's options have kept the weights from a whole validation."""
    limit, batches = trainer.limit_val_batches, -(-len(spans) // trainer.world_size)
    if not limit:
        return [Note("not-validated", "Validation was off, so the last weights were saved.")]
    if limit < (batches if isinstance(limit, int) else 1):
        text = "Validation was limited, so best_validation is from a part of that split."
        return [Note("validation-limited", text)]
    return []

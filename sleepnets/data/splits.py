"""Dividing nights into training, validation and test data."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sleepnets.data.night import Night
from sleepnets.data.windows import Span
from sleepnets.errors import SleepnetsError
from sleepnets.notes import Note
from sleepnets.stages import UNSCORED

Role = Literal["train", "validation", "test"]
ROLES: tuple[Role, ...] = ("train", "validation", "test")
Folds = int | Literal["loo", "holdout", "cohort"]

FEWEST_TO_HOLD_OUT = 3
HOLDOUT_SHARE = 0.2
_BLOCK_EPOCHS = 20

BLOCKS_NOTE = Note(
    "validation-blocks",
    "There were too few subjects to hold one out for validation, so validation used contiguous "
    "blocks of the training nights. They share no signal with any training window.",
)
LEAK_NOTE = Note(
    "epoch-split",
    "Epoch-wise split: the same people and overlapping windows are in training and test. "
    "These figures are inflated and do not estimate performance on new subjects.",
)


@dataclass(frozen=True)
class Split:
    """The spans of each role, and what a reader of the results must be told about them."""

    spans: dict[Role, list[Span]]
    notes: list[str] = field(default_factory=list)


def shuffle_subjects(subjects: Iterable[str], seed: int) -> list[str]:
    """Order subjects by a hash, which no library version, machine or file order can change."""
    return sorted(set(subjects), key=lambda s: hashlib.sha256(f"{seed}:{s}".encode()).digest())


def share_of(subjects: Sequence[str], share: float) -> list[str]:
    """Return the first ``share`` of the subjects: at least one, and never all."""
    return list(subjects[: min(max(1, round(share * len(subjects))), len(subjects) - 1)])


def fold_subjects(
    subjects: Iterable[str], folds: Folds, seed: int, test_share: float = HOLDOUT_SHARE
) -> list[list[str]]:
    """Return the test subjects of each fold. Only a holdout has a ``test_share``."""
    order = shuffle_subjects(subjects, seed)
    assert folds != "cohort"
    count = len(order) if folds == "loo" else 2 if folds == "holdout" else folds
    if not 2 <= count <= len(order):
        raise SleepnetsError(
            f"Cannot make folds={folds} from {len(order)} subject(s). There must be at least two "
            "folds, and a subject for each."
        )
    if folds == "holdout":
        if not test_share:
            raise SleepnetsError("folds=holdout needs a data.test_share above 0.")
        return [sorted(share_of(order, test_share))]
    return [sorted(order[fold::count]) for fold in range(count)]


def whole(night: Night) -> Span:
    """Return all of a night."""
    return Span(night, 0, night.stages)


def split_by_subject(
    nights: Sequence[Night], test: Collection[str], validation_share: float, margin: int, seed: int
) -> Split:
    """Hold out the ``test`` subjects, and take validation data from the others.

    ``margin`` is the number of neighbours on each side of a window's scored epoch.
    """
    spans: dict[Role, list[Span]] = {role: [] for role in ROLES}
    others = shuffle_subjects((n.subject for n in nights if n.subject not in test), seed + 1)
    in_blocks = 0 < len(others) < FEWEST_TO_HOLD_OUT
    validation = set(share_of(others, validation_share))
    for night in nights:
        if night.subject in test:
            spans["test"].append(whole(night))
        elif in_blocks:
            for role, span in _blocks(night, validation_share, margin):
                spans[role].append(span)
        else:
            spans["validation" if night.subject in validation else "train"].append(whole(night))
    return Split(spans, [BLOCKS_NOTE] if in_blocks else [])


def _blocks(night: Night, share: float, margin: int) -> Iterable[tuple[Role, Span]]:
    """Spread validation blocks evenly over the labelled part of a night."""
    labelled = np.flatnonzero(night.stages != UNSCORED)
    if not len(labelled):
        return
    wanted = max(1, round(share * len(labelled)))
    count = -(-wanted // _BLOCK_EPOCHS)
    size = wanted // count
    cuts = [0]
    for block in range(count):
        first = int((block + 0.5) * len(labelled) / count - size / 2)
        start, stop = labelled[first] - margin, labelled[first + size - 1] + 1 + margin
        # One epoch between the roles belongs to neither, since filters smear the signal.
        cuts += [start - 1, start, stop, stop + 1]
    cuts.append(len(night.stages))
    reached = 0
    for index, (start, stop) in enumerate(zip(cuts[::2], cuts[1::2], strict=True)):
        start, stop = max(start, reached), min(stop, len(night.stages))
        if stop <= start:
            continue
        reached = stop + 1
        # Epochs at a cut are only context, so that no labelled window is padded there.
        stages = night.stages[start:stop].copy()
        if start > 0:
            stages[:margin] = UNSCORED
        if stop < len(night.stages):
            stages[max(len(stages) - margin, 0) :] = UNSCORED
        yield ("validation" if index % 2 else "train"), Span(night, int(start), stages)


def split_by_epoch(
    nights: Sequence[Night], fold: int, folds: Folds, validation_share: float, seed: int
) -> Split:
    """Deal epochs to the roles without regard to subjects, as some papers do. This leaks."""
    if folds == "loo" or folds == "cohort":
        raise SleepnetsError(f"folds={folds} cannot be combined with the epoch-wise split.")
    stages = np.concatenate([night.stages for night in nights])
    # RandomState's stream is frozen, so the folds stay the same under later NumPy versions.
    order = np.random.RandomState(seed).permutation(np.flatnonzero(stages != UNSCORED))
    in_test = np.arange(len(order)) % (round(1 / HOLDOUT_SHARE) if folds == "holdout" else folds)
    others = order[in_test != fold]
    roles = np.zeros(len(stages), np.int8)
    roles[others[: max(1, round(validation_share * len(others)))]] = ROLES.index("validation")
    roles[order[in_test == fold]] = ROLES.index("test")
    per_night = np.split(roles, np.cumsum([len(night.stages) for night in nights])[:-1])
    spans = {
        role: [
            Span(night, 0, np.where(own == index, night.stages, UNSCORED).astype(np.int8))
            for night, own in zip(nights, per_night, strict=True)
        ]
        for index, role in enumerate(ROLES)
    }
    return Split(spans, [LEAK_NOTE])

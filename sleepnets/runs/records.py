"""The types of ``results.json``. ``docs/formats.md`` says what each key means."""

from typing import Any, NotRequired, TypedDict

from sleepnets.callbacks.evaluator import Scores
from sleepnets.callbacks.history import Pass

Matrix = list[list[int]]


class NightResult(TypedDict):
    """One evaluated night."""

    night: str
    subject: str
    start_s: float
    confusion: Matrix
    expert: str
    predicted: str
    cohort: NotRequired[str]
    scorers: NotRequired[dict[str, dict[str, Matrix]]]


class Balance(TypedDict):
    """The training split's N1 before and after its copies, and the loss weights."""

    epochs: int
    n1: int
    n1_added: int
    loss_weights: list[float]


class Results(TypedDict):
    """The results of ``fit``, ``test`` or ``crossval``."""

    format: int
    command: str
    model: str
    recipe: dict[str, Any] | None
    dataset: str
    channel: str
    simulated: bool
    evaluated_on: str
    notes: list[str]
    note_codes: list[str]
    accuracy: float | None
    kappa: float | None
    macro_f1: float | None
    per_stage: dict[str, dict[str, float | None]]
    confusion: Matrix
    epochs: int
    subjects: dict[str, list[str]]
    protocol: dict[str, Any]
    skipped: list[str]
    versions: dict[str, Any]
    nights: list[NightResult]
    cohorts: NotRequired[dict[str, Any]]
    scorers: NotRequired[dict[str, Any]]
    best_pass: NotRequired[int | None]
    best_validation: NotRequired[Scores | None]
    history: NotRequired[list[Pass]]
    trained_on: NotRequired[dict[str, Any]]
    balance: NotRequired[Balance]
    folds: NotRequired[list[dict[str, Any]]]

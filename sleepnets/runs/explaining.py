"""``sleepnets.explain_cohort``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from sleepnets.compat.results import upgraded_results
from sleepnets.data.base import SleepData
from sleepnets.data.night import Night
from sleepnets.data.splits import whole
from sleepnets.errors import SleepnetsError
from sleepnets.evaluation.intervals import MIN_UNITS
from sleepnets.explain.propagation import undisturbed
from sleepnets.io.atomic import write_csv
from sleepnets.pipeline import Prepared
from sleepnets.runs.fold_identity import check_fold_for
from sleepnets.runs.folder import read_results
from sleepnets.runs.notes import LEAKS, seen_notes
from sleepnets.runs.tracking import Wandb, check_login, tracked
from sleepnets.scoring.explanation_files import (
    FigureFormat,
    band_shares,
    check_output,
    figures_of,
    write_explanation,
)
from sleepnets.scoring.explanation_job import ExplanationJob, NightToExplain
from sleepnets.stages import UNSCORED
from sleepnets.weights.file import Weights, load_weights
from sleepnets.weights.inference import Predictor

_Share = list[tuple[Night, NDArray[np.int8] | None]]
"""Nights, each with the stages that a fold gave its test epochs, if that is known."""


def explain_cohort(
    data: SleepData,
    out: str | Path,
    *,
    weights: str | Path | None = None,
    per_stage: int = 10,
    format: FigureFormat = "png",
    dpi: int | None = None,
    wandb: Wandb | None = None,
    overwrite: bool = False,
    **method: Any,
) -> dict[str, Any]:
    """Summarise relevance by frequency over a dataset's subjects, and return ``explanation.json``.

    Parameters
    ----------
    data
        The dataset. Only epochs on which the network and the expert agree are explained.
    out
        The folder for ``bands.csv``, ``subjects.csv``, the figures and the facts.
    weights
        As in `sleepnets.score`, or a cross-validation. Each subject is then explained by the fold
        that tested them.
    per_stage
        How many epochs of each stage to explain in each night.
    format, dpi, overwrite, **method
        As in `sleepnets.explain_night`: ``method``, ``rule``, ``composite``, ``strength``,
        ``reference``, ``contrast``, ``neighbours``, ``shifts`` and ``bands``.
    wandb
        Where the figures and the shares are logged.
    """
    out, wandb = Path(out).expanduser(), wandb or Wandb()
    job = ExplanationJob(per_stage=per_stage, by_subject=True, **method)
    check_output(out, format, dpi, overwrite)
    check_login(wandb)
    notes: list[str] = []
    with undisturbed(torch.device("cpu")):
        for loaded, nights in _shares(data, weights, notes):
            job.explain(loaded, _agreed_epochs(loaded, nights, job), len(nights))
        if not job.examples:
            raise SleepnetsError(
                "The network and the expert agree on no epoch. Check data.channel."
            )
        comparisons = job.compare(job.examples)
    facts = {
        "dataset": type(data).__name__,
        "simulated": data.simulated,
        "selection": "agreed",
        "frequencies_hz": job.summary.frequencies_hz.tolist(),
        **job.facts(job.examples, [*notes, *data.notes()]),
    }
    if few := [stage for stage, own in facts["stages"].items() if own["subjects"] < MIN_UNITS]:
        facts["notes"].append(
            f"With under {MIN_UNITS} subjects, the intervals of {', '.join(few)} are too narrow."
        )
    figures = dict(figures_of(facts, [each.numbered for each in job.examples], comparisons))
    header = ["subject", "stage", "epochs", *facts["bands_hz"]]
    write_csv(out / "subjects.csv", header, job.summary.subject_rows())
    stored = write_explanation(out, facts, figures.items(), format, dpi, overwrite)
    _log(facts, figures, out, wandb)
    return stored


def _shares(
    data: SleepData, weights: str | Path | None, notes: list[str]
) -> Iterator[tuple[Weights, _Share]]:
    """Yield each set of weights with the nights that it is to explain."""
    folds = sorted(path.parent for path in Path(weights or "").glob("fold-*/config.yaml"))
    if not weights or not folds:
        loaded = load_weights(weights)
        data.load_nights(loaded.pipeline)
        notes += seen_notes(loaded.trained_on, [whole(night) for night in data.nights])
        yield loaded, [(night, None) for night in data.nights]
        return
    tested = set()
    for folder in folds:
        if results := read_results(folder):
            loaded = load_weights(folder)
            data.load_nights(loaded.pipeline)
            given = {(each["subject"], each["night"]): each for each in results["nights"]}
            own = [n for n in data.nights if (n.subject, n.night) in given]
            tested |= set(own)
            coded = zip(results["notes"], upgraded_results(results)["note_codes"], strict=True)
            notes += [note for note, code in coded if code in LEAKS and note not in notes]
            share: _Share = [
                (night, _predicted(night, given[night.subject, night.night])) for night in own
            ]
            check_fold_for(folder, data)
            yield loaded, share
    if not tested:
        raise SleepnetsError(
            f"No finished fold of {weights} tested any of these nights. Give the dataset of that "
            f"cross-validation, or one fold's weights, such as {folds[0]}."
        )
    if untested := len(data.nights) - len(tested):
        notes.append(f"{untested} night(s) that no fold has tested were left out.")


def _predicted(night: Night, stored: Mapping[str, Any]) -> NDArray[np.int8]:
    expert, predicted = (
        np.array([UNSCORED if code == "?" else int(code) for code in stored[key]], np.int8)
        for key in ("expert", "predicted")
    )
    if len(expert) != len(night.stages) or (expert != night.stages)[expert != UNSCORED].any():
        raise SleepnetsError(
            f"{night.night} has other labels than in the cross-validation. Give the same data."
        )
    return predicted


def _agreed_epochs(
    weights: Weights, nights: _Share, job: ExplanationJob
) -> Iterator[NightToExplain]:
    """Yield each night with a sample of the epochs on which the network and the expert agree."""
    predictor = Predictor(weights, "cpu", "float32")
    for night, predicted in nights:
        epochs = night.epochs
        if predicted is None:
            prepared = Prepared(np.array(epochs), night.baseline, night.stages == UNSCORED)
            predicted = predictor(prepared).argmax(1).astype(np.int8)
        yield NightToExplain(
            subject=night.subject,
            name=night.night,
            epochs=epochs,
            baseline=night.baseline,
            microvolts=night.microvolts,
            cases=job.sample(night.stages, predicted),
            numbers=np.arange(len(epochs)),
        )


def _log(facts: Mapping[str, Any], figures: Mapping[str, Any], out: Path, wandb: Wandb) -> None:
    with tracked(wandb, out, {"method": facts["method"]}, "explain") as logger:
        if logger:
            for name, figure in figures.items():
                logger.log_image(f"relevance-{name}", [figure])
            for stage, shares in band_shares(facts).items():
                logger.experiment.summary.update({f"{stage}_{b}": x for b, x in shares.items()})

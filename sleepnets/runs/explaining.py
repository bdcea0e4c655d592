"""``sleepnets.explain_cohort``."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from sleepnets import __version__
from sleepnets.compat.results import upgraded_results
from sleepnets.data.base import SleepData
from sleepnets.data.night import Night
from sleepnets.data.splits import whole
from sleepnets.errors import SleepnetsError
from sleepnets.evaluation.intervals import MIN_UNITS
from sleepnets.explain.bands import BANDS_HZ
from sleepnets.explain.cohort import CohortRelevance
from sleepnets.explain.examples import spread
from sleepnets.explain.explainer import Explainer, Method
from sleepnets.explain.explanation import Explanation
from sleepnets.explain.faithfulness import quick_checks
from sleepnets.explain.propagation import frozen_copy, undisturbed
from sleepnets.io.atomic import write_csv, write_json
from sleepnets.pipeline import Prepared
from sleepnets.report.analysis_figures import bands_figure, spectra_figure
from sleepnets.report.style import PRINT_DPI, save_figure
from sleepnets.runs.folder import read_results
from sleepnets.runs.notes import LEAKS, seen_notes
from sleepnets.runs.tracking import Wandb, check_login, tracked
from sleepnets.scoring import explained
from sleepnets.scoring.explaining import IMAGE_NOTE, check_notes
from sleepnets.stages import STAGES, UNSCORED
from sleepnets.stopping import stop_if_asked
from sleepnets.weights.file import Weights, load_weights, provenance
from sleepnets.weights.inference import Predictor

log = logging.getLogger(__name__)

_CHECKED_NIGHTS = 5
_Share = list[tuple[Night, NDArray[np.int8] | None]]
"""Nights, each with the stages that a fold gave its test epochs, if that is known."""


def explain_cohort(
    data: SleepData,
    out: str | Path,
    *,
    weights: str | Path | None = None,
    per_stage: int = 10,
    format: explained.FigureFormat = "png",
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
        As in `sleepnets.explain_night`: ``rule``, ``strength``, ``reference``, ``contrast`` and
        ``neighbours``.
    wandb
        Where the figures and the shares are logged.
    """
    out, chosen, wandb = Path(out).expanduser(), Method(**method), wandb or Wandb()
    if per_stage < 1:
        raise SleepnetsError(f"per_stage must be at least 1, not {per_stage}.")
    explained.check_output(out, format, dpi, overwrite)
    check_login(wandb)
    cohort, checks, notes = CohortRelevance(), [], list[str]()
    with undisturbed(torch.device("cpu")):
        for loaded, nights in _shares(data, weights, notes):
            cases = list(_explain(loaded, nights, chosen, per_stage, cohort))
            checks += [quick_checks(cases)] if cases else []
    if not checks:
        raise SleepnetsError("The network and the expert agree on no epoch. Check data.channel.")

    stages = cohort.summary()
    if few := [stage for stage, own in stages.items() if own["subjects"] < MIN_UNITS]:
        notes.append(
            f"With under {MIN_UNITS} subjects, the intervals of {', '.join(few)} are too narrow."
        )
    facts = {
        "format": explained.FORMAT,
        "sleepnets": __version__,
        "dataset": type(data).__name__,
        "simulated": data.simulated,
        "model": {"architecture": loaded.architecture, "simulated": loaded.trained_on.simulated},
        "method": asdict(chosen.settled(loaded.pipeline)),
        "checks": _pooled(checks),
        "notes": [provenance(loaded), *notes, *data.notes(), *check_notes(_pooled(checks))],
        "frequencies_hz": cohort.frequencies_hz.tolist(),
        "stages": stages,
        "figures": [f"spectra.{format}", f"bands.{format}"],
    }
    facts["notes"] += [IMAGE_NOTE] * loaded.pipeline.scales_each_image
    _write(facts, cohort, out, dpi or PRINT_DPI, wandb)
    return facts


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
            yield (
                loaded,
                [(night, _predicted(night, given[night.subject, night.night])) for night in own],
            )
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


def _explain(
    weights: Weights, nights: _Share, method: Method, per_stage: int, cohort: CohortRelevance
) -> Iterator[tuple[Explainer, Explanation]]:
    """Add the nights to the cohort, and yield a few cases for the checks."""
    network, predictor = frozen_copy(weights.network()), Predictor(weights, "cpu", "float32")
    checked = spread(np.arange(len(nights)), _CHECKED_NIGHTS)
    for at, (night, predicted) in enumerate(nights):
        stop_if_asked()
        epochs = night.epochs
        if predicted is None:
            prepared = Prepared(np.array(epochs), night.baseline, night.stages == UNSCORED)
            predicted = predictor(prepared).argmax(1).astype(np.int8)
        explainer = Explainer(network, weights.pipeline, epochs, night.baseline, method)
        for stage in range(len(STAGES)):
            agreed = np.flatnonzero((night.stages == stage) & (predicted == stage))
            own = [explainer.explain(epoch, stage) for epoch in spread(agreed, per_stage)]
            cohort.add(night.subject, own)
            if own and at in checked:
                yield explainer, own[len(own) // 2]


def _pooled(checks: list[dict[str, Any]]) -> dict[str, Any]:
    """Average the folds' checks by their epochs."""
    pooled: dict[str, Any] = {"epochs": sum(each["epochs"] for each in checks)}
    for name in ("lead_over_size", "shuffled"):
        known = [(x[name]["mean"], x["epochs"]) for x in checks if x[name]["mean"] is not None]
        means, epochs = zip(*known, strict=True) if known else ((), ())
        pooled[name] = {"mean": float(np.average(means, weights=epochs)) if known else None}
    return pooled


def _write(
    facts: dict[str, Any], cohort: CohortRelevance, out: Path, dpi: int, wandb: Wandb
) -> None:
    title = (
        f"{facts['model']['architecture']} on {facts['dataset']}"
        + " (simulated)" * facts["simulated"]
    )
    title += f", {explained.method_text(facts['method'])}"
    figures = spectra_figure(facts, title), bands_figure(facts["stages"], "subjects")
    for name, figure in zip(facts["figures"], figures, strict=True):
        figure.set_dpi(dpi)
        save_figure(figure, out / name)
    shares = {
        stage: [explained.rounded(share["mean"]) for share in own["share"].values()]
        for stage, own in facts["stages"].items()
    }
    write_csv(
        out / "subjects.csv", ["subject", "stage", "epochs", *BANDS_HZ, "sigma"], cohort.rows()
    )
    write_csv(
        out / "bands.csv", ["stage", *BANDS_HZ], ([stage, *row] for stage, row in shares.items())
    )
    with tracked(wandb, out, {"method": facts["method"]}, "explain") as logger:
        if logger:
            for name, figure in zip(("spectra", "bands"), figures, strict=True):
                logger.log_image(f"relevance-{name}", [figure])
            for stage, row in shares.items():
                logger.experiment.summary.update(
                    {f"{stage}_{b}": x for b, x in zip(BANDS_HZ, row, strict=True)}
                )
    write_json(out / "explanation.json", facts)

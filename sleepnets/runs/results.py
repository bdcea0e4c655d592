"""``results.json``, ``predictions.csv`` and the report that is drawn from them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
from lightning import Trainer
from lightning.pytorch.loggers import WandbLogger

from sleepnets.balance.weights import loss_weights
from sleepnets.callbacks.evaluator import Evaluator
from sleepnets.compat.results import upgraded_results
from sleepnets.data.base import SleepData
from sleepnets.data.splits import ROLES, Role
from sleepnets.data.windows import Span, count_stages
from sleepnets.evaluation import troubles
from sleepnets.evaluation.metrics import confusion_matrix, summarise
from sleepnets.evaluation.scorers import by_scorer, scorer_confusions
from sleepnets.io.atomic import write_csv, write_json, write_text
from sleepnets.io.edits import keep_edited, recorded_digests
from sleepnets.notes import Note, codes_of
from sleepnets.report.evaluation_figures import confusion_figure
from sleepnets.report.model_card import model_card
from sleepnets.report.run_page import write_run_report
from sleepnets.report.style import save_figure
from sleepnets.runs.devices import device_facts, versions
from sleepnets.runs.folder import RESULTS_FORMAT, RESULTS_NAME, record_outputs
from sleepnets.runs.records import Balance, NightResult, Results
from sleepnets.runs.tracking import log_results
from sleepnets.runs.trainee import Trainee
from sleepnets.seeds import run_seed
from sleepnets.stages import N1, STAGES, UNSCORED
from sleepnets.weights.file import WEIGHTS_NAME

PREDICTIONS_NAME = "predictions.csv"


def collect_results(
    command: str,
    trainer: Trainer,
    trainee: Trainee,
    data: SleepData,
    role: Role,
    notes: Sequence[str],
) -> Results:
    """Describe the evaluation of ``role`` that the model has just finished."""
    evaluator, pipeline = trainee.monitoring.evaluator, trainee.pipeline
    spans, confusion = data.spans(role), evaluator.confusion
    scored, labelled = int(confusion.sum()), int(count_stages(spans).sum())
    if scored != labelled:
        text = f"Only {scored:,} of {labelled:,} labelled epochs were scored."
        notes = [*notes, Note("partly-scored", text)]
    nights = _nights(evaluator, data, spans)
    notes = [*notes, *troubles.one_stage(confusion), *data.notes()]
    results = {
        "format": RESULTS_FORMAT,
        "command": command,
        "model": trainee.architecture,
        # JSON has no infinity, which an argument may be.
        "recipe": json.loads(json.dumps(trainee.recipe), parse_constant=str) or None,
        "dataset": data.name,
        "channel": channels(spans),
        "simulated": data.simulated,
        "evaluated_on": role,
        "notes": list(map(str, notes)),
        "note_codes": codes_of(notes),
        **summarise(confusion),
        "epochs": scored,
        "subjects": {r: data.subjects_of(r) for r in ROLES},
        "protocol": {
            "split": "none" if command == "test" else data.split,
            "seed": run_seed(),
            **device_facts(trainer, None if command == "test" else trainee.batch_size),
            "pipeline": {**asdict(pipeline), "notch_hz": list(pipeline.notch_hz)},
            "counts": {
                r: dict(zip(STAGES, count_stages(data.spans(r)).tolist(), strict=True))
                for r in ROLES
                if data.spans(r)
            },
            **data.protocol(),
            "data_digest": data.data_digest(),
        },
        "skipped": data.skipped,
        "versions": versions(),
        **by_group(nights),
        "nights": nights,
    }
    return cast(Results, results)


def channels(spans: Sequence[Span]) -> str:
    """Name the channels that the spans come from."""
    return ", ".join(sorted({span.night.channel for span in spans}))


def _nights(evaluator: Evaluator, data: SleepData, spans: Sequence[Span]) -> list[NightResult]:
    stages: dict[Any, Any] = {}  # For each night, the expert's row and the predicted one.
    for number, probabilities in sorted(evaluator.probabilities.items()):
        span = spans[number]
        rows = stages.setdefault(span.night, np.full((2, len(span.night.stages)), UNSCORED))
        predicted = np.where(span.stages == UNSCORED, UNSCORED, probabilities.argmax(1))
        rows[:, span.start : span.start + len(span)] = span.stages, predicted
    nights = []
    for night, (expert, predicted) in stages.items():
        result = NightResult(
            night=night.night,
            subject=night.subject,
            start_s=night.start_s,
            confusion=confusion_matrix(expert, predicted).tolist(),
            expert=_as_text(expert),
            predicted=_as_text(predicted),
        )
        if data.cohorts:
            result["cohort"] = data.cohorts[night.subject]
        if scorings := data.scorings(night):
            result["scorers"] = scorer_confusions(scorings, predicted)
        nights.append(result)
    return nights


def _as_text(stages: Sequence[int]) -> str:
    return np.frombuffer(b"01234?", np.uint8)[np.asarray(stages)].tobytes().decode()


def by_group(nights: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the results of each cohort and of each scorer, where the nights have several."""
    cohorts = {}
    for name in dict.fromkeys(night["cohort"] for night in nights if "cohort" in night):
        own = [night for night in nights if night["cohort"] == name]
        confusion = np.sum([night["confusion"] for night in own], 0)
        subjects = len({night["subject"] for night in own})
        cohorts[name] = {
            "subjects": subjects,
            "epochs": int(confusion.sum()),
            **summarise(confusion),
        }
    groups = {"cohorts": cohorts, "scorers": by_scorer(nights)}
    return {key: found for key, found in groups.items() if found}


def balance_of(trainee: Trainee, data: SleepData) -> Balance:
    """Return the training split's N1 before and after its copies, and the loss weights."""
    counts, balancing = data.stage_counts("train"), trainee.balancing
    return Balance(
        epochs=int(counts.sum()),
        n1=int(counts[N1]),
        n1_added=int(counts[N1]) * (balancing.copies if balancing else 0),
        loss_weights=loss_weights(balancing.rule if balancing else None, counts).tolist(),
    )


def write_predictions(folder: Path, evaluator: Evaluator, spans: Sequence[Span]) -> None:
    """Write each labelled epoch's probabilities."""

    def rows() -> Iterator[list[object]]:
        for number, probabilities in sorted(evaluator.probabilities.items()):
            span, night = spans[number], spans[number].night
            labelled = span.stages != UNSCORED
            own = probabilities[labelled]
            columns = (
                span.onsets_s[labelled],
                span.stages[labelled],
                own.argmax(1),
                own.astype(float).round(5),
            )
            for onset, expert, predicted, row in zip(
                *(each.tolist() for each in columns), strict=True
            ):
                yield [night.night, night.subject, onset, STAGES[expert], STAGES[predicted], *row]

    header = ["night", "subject", "onset", "expert", "predicted", *(f"p_{s}" for s in STAGES)]
    write_csv(folder / PREDICTIONS_NAME, header, rows())


def finish(folder: Path, results: Mapping[str, Any], logger: WandbLogger | None) -> None:
    """Write the figure, the report and, last, the file that marks the run as finished."""
    confusion, weights = folder / "figures" / "confusion.png", folder / WEIGHTS_NAME
    save_figure(confusion_figure(results["confusion"]), confusion)
    heatmaps = [
        found[0]
        for run in (folder, *sorted(folder.glob("fold-*")))
        if (found := [p for n in ("lrp-test", "lrp") for p in run.glob(f"figures/{n}.png")])
    ]
    write_run_report(results, heatmaps, folder / "report.html")
    if weights.exists():
        write_text(folder / "model_card.md", model_card(results))
    if logger is not None:
        log_results(logger, results, confusion, weights if weights.exists() else None)
    write_json(folder / RESULTS_NAME, results)
    record_outputs(folder)


def add_notes(folder: Path, results: Results, notes: Sequence[Note]) -> Results:
    """Add notes to a finished run's results, report and card. Edits of those are kept."""
    upgraded = upgraded_results(results)
    if not (new := [note for note in notes if note not in upgraded["notes"]]):
        return results
    upgraded["notes"] = [*upgraded["notes"], *map(str, new)]
    upgraded["note_codes"] = [*upgraded["note_codes"], *(note.code for note in new)]
    keep_edited(folder, ("report.html", "model_card.md"), recorded_digests(folder))
    finish(folder, upgraded, None)
    return cast(Results, upgraded)

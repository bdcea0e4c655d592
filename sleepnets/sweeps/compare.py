"""The table of a sweep: our figures, the published ones, and paired differences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from sleepnets.evaluation.intervals import DRAWS, MIN_UNITS, Estimate, bootstrap, paired_bootstrap
from sleepnets.evaluation.nights import decode, subject_confusions
from sleepnets.io.atomic import write_csv, write_text
from sleepnets.io.edits import keep_edited, record_written, recorded_digests
from sleepnets.report.evaluation_figures import hypnograms_figure
from sleepnets.report.page import MISSING, model_name, number, percent
from sleepnets.report.style import save_figure
from sleepnets.report.tables import Table, latex, markdown
from sleepnets.stages import STAGES
from sleepnets.sweeps.experiment import Experiment, Row
from sleepnets.sweeps.same_data import code_difference, data_difference

_TABLES = ("table.md", "table.tex", "table.csv")
_COLUMNS = (
    *("dataset", "variant", "model", "eeg", "subjects", "epochs", "metric", "value", "low", "high"),
    *("published", "against", "difference", "difference_low", "difference_high", "p", "notes"),
)


@dataclass(frozen=True)
class _Line:
    dataset: str
    variant: str
    model: str
    simulated: bool
    subjects: int
    epochs: int
    estimates: dict[str, Estimate]
    against: str | None
    differences: dict[str, Estimate]
    notes: list[str]


def write_tables(
    experiment: Experiment, finished: Mapping[Row, Mapping[str, Any]], waiting: list[Row], out: Path
) -> list[dict[str, Any]]:
    """Write ``table.md``, ``table.tex`` and ``table.csv``, and return the rows of the last."""
    lines = [_line(experiment, row, finished) for row in finished]
    remarks = list(dict.fromkeys(note for line in lines for note in line.notes))
    # A remark on some of the rows gets a letter.
    partial = [note for note in remarks if not all(note in line.notes for line in lines)]
    marks = {note: ascii_lowercase[n % 26] * (n // 26 + 1) for n, note in enumerate(partial)}
    notes = [f"({marks[note]}) {note}" if note in marks else note for note in remarks]
    if waiting:
        notes.append(f"Not finished: {', '.join('/'.join(row) for row in waiting)}.")
    if experiment.source and any(key[:2] in finished for key in experiment.published):
        notes.append(f"Published figures: {experiment.source}")
    if any(dataset in experiment.datasets for dataset, _ in finished):
        notes += experiment.notes
    tables = [_figures_table(experiment, lines, marks)]
    if any(line.against for line in lines):
        tables.append(_differences_table(experiment, lines))
    tables += [*_balance_table(finished), *_costs_table(finished)]
    _draw_hypnograms(finished, out)
    records = [record for line in lines for record in _records(experiment, line)]
    if as_written := recorded_digests(out):
        keep_edited(out, _TABLES, as_written)
    write_text(out / "table.md", markdown(experiment.title, tables, notes))
    write_text(out / "table.tex", latex(experiment.title, tables, notes))
    write_csv(out / "table.csv", _COLUMNS, (list(record.values()) for record in records))
    record_written(out, _TABLES)
    return records


def _line(experiment: Experiment, row: Row, finished: Mapping[Row, Mapping[str, Any]]) -> _Line:
    (dataset, variant), results = row, finished[row]
    subjects, notes = subject_confusions(results["nights"]), list(results["notes"])
    if len(subjects) < MIN_UNITS:
        notes.append(f"With fewer than {MIN_UNITS} test subjects there are no intervals.")
    against, differences = experiment.variants[variant].against, {}
    if against and (dataset, against) in finished:
        others = subject_confusions(finished[dataset, against]["nights"])
        if others.keys() != subjects.keys():
            notes.append(f"Tested on other subjects than {against}, so not compared with it.")
        elif change := data_difference(finished[dataset, against], results):
            notes.append(
                f"Run on other data than {against} ({change}), so not compared with it. "
                "Repeat the earlier one with --overwrite."
            )
        else:
            differences = paired_bootstrap(subjects, others)
            for name in code_difference(finished[dataset, against], results):
                notes.append(f"Run with another version of {name} than {against}.")
    return _Line(
        dataset=dataset,
        variant=variant,
        model=model_name(results),
        simulated=results["simulated"],
        subjects=len(subjects),
        epochs=results["epochs"],
        estimates=bootstrap(list(subjects.values())),
        against=against if differences else None,
        differences=differences,
        notes=notes,
    )


def _figures_table(experiment: Experiment, lines: list[_Line], marks: dict[str, str]) -> Table:
    header = ["Dataset", "Variant", "Model", "Subjects", "Epochs"]
    rows = [
        [
            line.dataset,
            " ".join([line.variant, *(f"({marks[n]})" for n in line.notes if n in marks)]),
            line.model,
            number(line.subjects, 0),
            number(line.epochs, 0),
        ]
        for line in lines
    ]
    for metric in experiment.metrics:
        columns = {_title(metric): [_with_interval(line.estimates[metric]) for line in lines]}
        cited = [experiment.published.get((line.dataset, line.variant, metric)) for line in lines]
        if any(figure is not None for figure in cited):
            columns["Published"] = [number(figure, 1) for figure in cited]
        header += columns
        for row, *cells in zip(rows, *columns.values(), strict=True):
            row += cells
    simulated = sorted({line.dataset for line in lines if line.simulated})
    if not simulated:
        eeg = "Real EEG."
    elif all(line.simulated for line in lines):
        eeg = "Simulated EEG, which says nothing about accuracy on people."
    else:
        eeg = f"Real EEG, but simulated in {', '.join(simulated)}."
    caption = f"{eeg} Per cent, with 95 % intervals from {DRAWS:,} bootstrap draws of subjects."
    return Table(caption, header, rows, labels=3)


def _differences_table(experiment: Experiment, lines: list[_Line]) -> Table:
    header = ["Dataset", "Variant", "Against"]
    header += [cell for metric in experiment.metrics for cell in (_title(metric), "p")]
    rows = []
    for line in lines:
        if line.against:
            rows.append([line.dataset, line.variant, line.against])
            for difference in (line.differences[metric] for metric in experiment.metrics):
                p = None if difference.p is None else max(difference.p, 0.001)
                rows[-1] += [_with_interval(difference, signed=True), number(p, 3)]
    caption = (
        "Differences in points, with 95 % intervals from a paired bootstrap over subjects. "
        "One that includes zero is no evidence of a difference. Neither intervals nor p allow "
        "for the variation between training seeds, or for the number of comparisons."
    )
    return Table(caption, header, rows, labels=3)


def _balance_table(finished: Mapping[Row, Mapping[str, Any]]) -> Iterator[Table]:
    """Yield Tables II and V of the thesis's article IV, for the variants that change either."""
    rows = []
    for (dataset, variant), results in finished.items():
        own = results.get("balance")
        if own and (own["n1_added"] or set(own["loss_weights"]) != {1}):
            sizes = [(own["n1"] + added, own["epochs"] + added) for added in (0, own["n1_added"])]
            counts = [f"{number(n1, 0)} ({percent(n1 / epochs)} %)" for n1, epochs in sizes]
            rows.append([dataset, variant, *counts, *(number(w, 1) for w in own["loss_weights"])])
    if rows:
        caption = "N1 in the first fold's training split, and each stage's weight in the loss."
        yield Table(
            caption, ["Dataset", "Variant", "N1 before", "N1 after", *STAGES], rows, labels=2
        )


def _costs_table(finished: Mapping[Row, Mapping[str, Any]]) -> Iterator[Table]:
    rows = [
        [*row, number(own["parameters"], 0), number(own["epochs_per_s"], 0)]
        for row, results in finished.items()
        if (own := results.get("costs"))
    ]
    if rows:
        caption = "Size, and the speed of training steps on the device that finished each row."
        yield Table(caption, ["Dataset", "Variant", "Parameters", "Epochs/s"], rows, labels=2)


def _draw_hypnograms(finished: Mapping[Row, Mapping[str, Any]], out: Path) -> None:
    """Draw, for each dataset, one night by the variants that have tested the same epochs of it."""
    for dataset in dict.fromkeys(dataset for dataset, _ in finished):
        variants = {
            v: r["nights"] for (d, v), r in finished.items() if d == dataset and r["nights"]
        }
        if len(variants) < 2:
            continue
        first = next(iter(variants.values()))[0]
        rows = {"Expert": decode(first["expert"])}
        for variant, nights in variants.items():
            for night in nights:
                if (night["night"], night["expert"]) == (first["night"], first["expert"]):
                    rows[variant] = decode(night["predicted"])
        save_figure(hypnograms_figure(rows, first["night"]), out / f"hypnograms-{dataset}.png")


def _records(experiment: Experiment, line: _Line) -> Iterator[dict[str, Any]]:
    for metric in experiment.metrics:
        ours, change = line.estimates[metric], line.differences.get(metric, Estimate(None))
        published = experiment.published.get((line.dataset, line.variant, metric))
        values = (
            *(line.dataset, line.variant, line.model, "simulated" if line.simulated else "real"),
            *(line.subjects, line.epochs, metric, ours.value, ours.low, ours.high),
            None if published is None else round(published / 100, 6),
            *(line.against, change.value, change.low, change.high, change.p),
            " ".join(line.notes),
        )
        yield dict(zip(_COLUMNS, values, strict=True))


def _with_interval(estimate: Estimate, signed: bool = False) -> str:
    def shown(value: float | None) -> str:
        text = percent(value).replace("-", "\N{MINUS SIGN}")
        return f"+{text}" if signed and text[0].isdigit() and text != "0.0" else text

    if estimate.value is None:
        return MISSING
    interval = "" if estimate.low is None else f" ({shown(estimate.low)} to {shown(estimate.high)})"
    return shown(estimate.value) + interval


def _title(metric: str) -> str:
    words = " ".join(w.upper() if w.upper() in (*STAGES, "F1") else w for w in metric.split("_"))
    return words[0].upper() + words[1:]

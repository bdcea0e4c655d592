"""The figures, tables and captions of an explanation, be it of one night or of a cohort."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from sleepnets.errors import SleepnetsError
from sleepnets.explain.bands import band_entries
from sleepnets.explain.explanation import Explanation
from sleepnets.io.atomic import write_csv, write_json, write_text
from sleepnets.io.edits import file_digests, keep_edited
from sleepnets.report import style
from sleepnets.report.captions import captions, method_name, method_text, time_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Facts = Mapping[str, Any]
FigureFormat = Literal["png", "pdf", "svg"]
Analysis = Literal["faithfulness", "filters", "cells", "weights", "tsne"]
_BANDS, _METHODS, _CAPTIONS, _FACTS = "bands.csv", "methods.csv", "captions.txt", "explanation.json"
_FIGURE = re.compile(
    rf"(heatmaps|methods|bands|spectra|epoch-\d+|{'|'.join(get_args(Analysis))})\.(png|pdf|svg)"
)
_TESTS = {"deletion": "lead_over_size", "randomisation": "shuffled"}


def figures_of(
    facts: Facts,
    explanations: Sequence[Explanation],
    comparisons: Mapping[str, Sequence[Explanation]],
) -> "Iterator[tuple[str, Figure]]":
    """Yield the figures with their names. ``facts["epochs"]`` describes the explanations."""
    from sleepnets.report import analysis_figures
    from sleepnets.report.heatmap_figure import epoch_figure, heatmap_figure, methods_figure

    def by_method(own: Explanation) -> dict[str, Explanation]:
        others = {
            method_name(name): next(x for x in maps if (x.epoch, x.stage) == (own.epoch, own.stage))
            for name, maps in comparisons.items()
        }
        return {method_name(facts["method"]["name"]): own, **others}

    source, checks, entries = _source(facts), facts["checks"], facts["epochs"]
    title = f"{source}; {method_text(facts['method'])}"
    shown = [at for at, entry in enumerate(entries) if entry["example"]]
    shown.sort(key=lambda at: explanations[at].stage)
    labels = [_label(facts, entries[at]) for at in shown]
    yield "heatmaps", heatmap_figure([explanations[at] for at in shown], labels, title, checks)
    yield "bands", analysis_figures.bands_figure(facts, title)
    if comparisons:
        rows = [by_method(explanations[at]) for at in shown]
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        results = {method_text(x["method"]): x["checks"] for x in (facts, *facts["comparisons"])}
        yield "methods", methods_figure(columns, labels, source, results)
    if "dataset" in facts:
        yield "spectra", analysis_figures.spectra_figure(facts, title)
    if facts["selection"] == "chosen":
        for each, entry in zip(explanations, entries, strict=True):
            label, clock_s = _label(facts, entry), _clock_s(facts, entry)
            figure = epoch_figure(by_method(each), label, title, checks, clock_s)
            yield f"epoch-{each.epoch:04}", figure
    for name in get_args(Analysis):
        if name in facts:
            yield name, getattr(analysis_figures, f"{name}_figure")(facts[name])


def _source(facts: Facts) -> str:
    if "night" in facts:
        data = f"{facts['night']}, {facts['channel']}"
    else:
        data = facts["dataset"] + " (simulated)" * facts["simulated"]
    model = facts["model"]
    return f"{data}; {model['architecture']}" + ", trained on simulation" * model["simulated"]


def _clock_s(facts: Facts, entry: Facts) -> float | None:
    return None if facts.get("clock_s") is None else facts["clock_s"] + entry["onset_s"]


def _label(facts: Facts, entry: Facts) -> str:
    if "dataset" in facts:
        return f"{entry['night']}, epoch {entry['epoch']}"
    if (clock_s := _clock_s(facts, entry)) is not None:
        return f"epoch {entry['epoch']}, at {time_text(clock_s, is_clock=True)}"
    return f"epoch {entry['epoch']}, {time_text(entry['onset_s'], is_clock=False)} from the start"


def write_explanation(
    folder: Path,
    facts: Facts,
    figures: "Iterable[tuple[str, Figure]]",
    format: FigureFormat,
    dpi: int | None,
    overwrite: bool,
) -> dict[str, Any]:
    """Write the figures, their captions and the tables. Last, write and return the facts."""
    check_output(folder, format, dpi, overwrite)
    _keep_edits(folder)
    stale, names = _earlier_files(folder), []
    for name, figure in figures:
        names.append(f"{name}.{format}")
        style.save_figure(figure, folder / names[-1], dpi or style.PRINT_DPI)
    write_text(folder / _CAPTIONS, captions(facts, names))
    rows = ([stage, *own.values()] for stage, own in band_shares(facts).items())
    write_csv(folder / _BANDS, ["stage", *facts["bands_hz"]], rows)
    if facts["comparisons"]:
        columns = [f"{test}{end}" for test in _TESTS for end in ("", "_low", "_high")]
        results = map(_method_row, (facts, *facts["comparisons"]))
        write_csv(folder / _METHODS, ["method", "epochs", *columns], results)
        stale.discard(_METHODS)
    written = file_digests(folder, {*names, _CAPTIONS, _BANDS, _METHODS} - (stale - set(names)))
    stored = {**facts, "figures": names, "written": dict(sorted(written.items()))}
    write_json(folder / _FACTS, stored)
    for name in stale - set(names):  # They would pass for part of this explanation.
        (folder / name).unlink(missing_ok=True)
    return stored


def _keep_edits(folder: Path) -> None:
    """Set aside each file of an earlier explanation that has been changed since."""
    try:
        written = dict(json.loads((folder / _FACTS).read_bytes())["written"])
    except (OSError, ValueError, LookupError, TypeError):
        return
    ours = [
        name for name in written if name in (_CAPTIONS, _BANDS, _METHODS) or _FIGURE.fullmatch(name)
    ]
    keep_edited(folder, ours, written)


def band_shares(facts: Facts) -> dict[str, dict[str, float | None]]:
    """Return each stage's mean share in each band, as the tables hold it."""
    return {
        stage: {band: _rounded(entry["share"]["mean"]) for band, entry in band_entries(own).items()}
        for stage, own in facts["stages"].items()
    }


def _method_row(result: Facts) -> list[Any]:
    checks = result["checks"]
    numbers = [checks[key][end] for key in _TESTS.values() for end in ("mean", "low", "high")]
    return [result["method"]["name"], checks["epochs"], *map(_rounded, numbers)]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def check_output(folder: Path, format: str, dpi: int | None, overwrite: bool) -> None:
    """Refuse wrong options, and a folder whose files would be lost. ``score`` may share it."""
    if format not in get_args(FigureFormat):
        raise SleepnetsError(f"format must be png, pdf or svg, not {format!r}.")
    if dpi is not None and not 50 <= dpi <= 1200:
        raise SleepnetsError(f"dpi must be from 50 to 1200, not {dpi}.")
    for path in (folder, *folder.parents):
        if path.is_file():
            raise SleepnetsError(f"{path} is a file. Choose another output folder.")
    for path in () if overwrite else sorted(folder.glob("*")):
        if path.name in (_BANDS, _METHODS, _CAPTIONS, _FACTS) or _FIGURE.fullmatch(path.name):
            raise SleepnetsError(
                f"{path} already exists. Choose another --out, or replace it with --overwrite."
            )


def _earlier_files(folder: Path) -> set[str]:
    """Return the files of an earlier explanation that this one may not write again."""
    try:
        facts = json.loads((folder / _FACTS).read_bytes())
        figures = {name for name in facts["figures"] if _FIGURE.fullmatch(name)}
        return figures | ({_METHODS} if facts.get("comparisons") else set())
    except (OSError, ValueError, LookupError, TypeError):
        return set()

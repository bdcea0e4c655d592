"""The folder of a scored night."""

import datetime
import json
import shutil
import uuid
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sleepnets import __version__
from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import Identity
from sleepnets.io.atomic import atomic_path, write_csv, write_json
from sleepnets.io.edits import file_digests, keep_edited
from sleepnets.io.files import split_suffix
from sleepnets.pipeline.spectrogram import frequencies_hz, mean_log_power
from sleepnets.scoring.result import ScoredNight, annotation_text
from sleepnets.scoring.summary import Staged, unscored_stretches
from sleepnets.stages import EPOCH_S, STAGES

FORMAT = 1
TABLE, ANNOTATIONS, REPORT = "hypnogram.csv", "hypnogram.edf", "report.html"
STATISTICS, SUMMARY = "statistics.json", "summary.csv"
_FILES = (TABLE, ANNOTATIONS, REPORT, STATISTICS)
_EDITABLE = (TABLE, ANNOTATIONS)


def night_names(paths: Sequence[Path]) -> list[str]:
    """Name each night after its file, adding folders, suffix or a number until names differ."""
    options = []
    for number, path in enumerate(paths, 1):
        stem, folders = split_suffix(path)[0].strip(". ") or "night", path.resolve().parts[1:-1]
        longer = ["_".join([*folders[-depth:], stem]).lstrip(".") for depth in (1, 2, 3)]
        options.append([stem, *longer, f"{stem}_{path.suffix[1:]}", f"{stem}_{number}"])
    names = [each[0] for each in options]
    for attempt in range(1, 6 + len(paths)):
        # Some file systems do not tell capitals from small letters.
        counts = Counter([SUMMARY, *(name.casefold() for name in names)])
        if max(counts.values()) == 1:
            break
        for at, each in enumerate(options):
            if counts[names[at].casefold()] > 1:
                names[at] = each[attempt] if attempt < len(each) else f"{names[at]}_{at + 1}"
    return names


def check_free(
    folder: Path, inputs: Iterable[Path | None], *, overwrite: bool, why: str = ""
) -> None:
    """Refuse a folder whose files would be lost. ``why`` says how it differs from what is asked."""
    if folder.exists() and not folder.is_dir():
        raise SleepnetsError(f"{folder} is a file. Choose another output folder.")
    present = [folder / name for name in _FILES if (folder / name).exists()]
    for path in inputs:
        if path and path.exists() and any(map(path.samefile, present)):
            raise SleepnetsError(
                f"{path} is an input, and would be replaced. Choose another --out."
            )
    if present and not overwrite:
        raise SleepnetsError(
            f"{present[0]} already exists. {why + ' ' if why else ''}Choose another --out, or "
            "replace it with --overwrite."
        )


def read_facts(folder: Path) -> dict[str, Any] | None:
    """Return what `write_night` stored in a folder, or None if that is not there."""
    try:
        facts = json.loads((folder / STATISTICS).read_bytes())
    except (OSError, ValueError):
        return None
    ours = isinstance(facts, dict) and facts.keys() >= {"sleepnets", "statistics", "origin"}
    return facts if ours and facts.get("format") == FORMAT else None


def describe(staged: Staged, identity: Identity | None) -> dict[str, Any]:
    """Return the content of the statistics file. Without an identity it is never reused."""
    result, recording = staged.result, staged.source.recording
    weights = staged.predictor.weights
    return {
        "format": FORMAT,
        "sleepnets": __version__,
        "night": valid_text(result.night),
        "file": valid_text(recording.night),
        "channel": result.channel,
        "rate_hz": recording.rate_hz,
        "start_s": recording.start_s,
        "epochs": len(result.stages),
        "unscored": {reason: int(mask.sum()) for reason, mask in staged.unscored.items()},
        "unscored_stretches": list(unscored_stretches(result)),
        "statistics": result.statistics,
        "expert_statistics": result.expert_statistics,
        "agreement": result.agreement,
        "weights": {
            "architecture": weights.architecture,
            "channel": weights.channel,
            "datasets": weights.trained_on.datasets,
            "simulated": weights.trained_on.simulated,
            "engine": staged.predictor.engine,
        },
        "notes": list(map(valid_text, result.notes)),
        "origin": None,  # Earlier releases look for their own hash of the inputs here.
        "identity": identity and identity.stored(),
    }


def holds(folder: Path, facts: dict[str, Any], staged: Staged) -> bool:
    """Tell whether a folder with these facts has the same probabilities and the same agreement."""
    with TemporaryDirectory() as scratch:
        _write_table(staged.result, Path(scratch, TABLE))
        same_table = file_digests(Path(scratch), [TABLE]) == file_digests(folder, [TABLE])
    result = staged.result
    stored, new = ((each or {}).get("confusion") for each in (facts["agreement"], result.agreement))
    return same_table and stored == new and facts["channel"] == result.channel


def write_night(staged: Staged, facts: dict[str, Any], folder: Path, *, report: bool) -> None:
    """Write all files aside and then move them, so that a failure leaves the old ones whole."""
    draft = folder.with_name(f".partial-{uuid.uuid4().hex[:12]}")
    try:
        _write_table(staged.result, draft / TABLE)
        _write_annotations(staged.result, staged.source.clock_s, draft / ANNOTATIONS)
        if report:
            write_report(staged, facts, draft / REPORT)
        new = file_digests(draft, _FILES)
        write_json(draft / STATISTICS, {**facts, "written": new})
        if not folder.exists():
            draft.rename(folder)
            return
        # A file that equals the new one holds nothing to keep, whoever has written it.
        others = [name for name, old in file_digests(folder, _EDITABLE).items() if old != new[name]]
        written = (read_facts(folder) or {}).get("written", {})
        keep_edited(folder, [*others, *{REPORT} & written.keys()], written)
        # The statistics vouch for the rest, so they go first and come back last.
        for name in (STATISTICS, REPORT):
            (folder / name).unlink(missing_ok=True)
        for name in _FILES:
            if (draft / name).exists():
                shutil.move(draft / name, folder / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_report(staged: Staged, facts: dict[str, Any], path: Path) -> None:
    """Write the night's page."""
    from sleepnets.report.night_figure import NightArrays
    from sleepnets.report.night_page import write_night_report

    result, epochs = staged.result, staged.signal()
    pipeline = staged.predictor.weights.pipeline
    numbers = staged.source.recording.numbers[: len(epochs)]
    rows = np.searchsorted(numbers, np.arange(len(result.stages))).clip(max=len(epochs) - 1)
    arrays = NightArrays(
        onsets_s=result.onsets_s,
        stages=result.stages,
        probabilities=result.probabilities,
        expert=result.expert,
        signal=epochs,
        rows=rows,
        power_db=10 * mean_log_power(epochs, pipeline)[rows],
        frequencies_hz=frequencies_hz(pipeline.bins),
        channel_stages=result.channel_stages,
        clock_s=staged.source.clock_s,
    )
    write_night_report(facts, arrays, path)


def _write_table(result: ScoredNight, path: Path) -> None:
    rows = (
        [f"{onset_s:.10g}", EPOCH_S, label, *("" if label == "?" else f"{p:.5f}" for p in row)]
        for onset_s, label, row in zip(
            result.onsets_s.tolist(), result.labels, result.probabilities.tolist(), strict=True
        )
    )
    write_csv(path, ["onset", "duration", "stage", *(f"p_{stage}" for stage in STAGES)], rows)


def _write_annotations(result: ScoredNight, clock_s: float | None, path: Path) -> None:
    import edfio

    annotations = [
        edfio.EdfAnnotation(round(onset_s, 6), EPOCH_S, annotation_text(code))
        for onset_s, code in zip(result.onsets_s.tolist(), result.stages, strict=True)
    ]
    start = datetime.datetime.min + datetime.timedelta(seconds=int(clock_s or 0) % 86_400)
    with atomic_path(path) as temporary:
        edfio.Edf([], starttime=start.time(), annotations=annotations).write(temporary)


def valid_text(text: str) -> str:
    """Replace the lone surrogates with which a file name that is not Unicode arrives."""
    return text.encode("utf-8", "replace").decode("utf-8")

"""What is read from a file or a dataset, as plain values."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown, split_suffix
from sleepnets.io.hypnograms.layout import LayoutOptions
from sleepnets.io.hypnograms.placing import Align
from sleepnets.io.hypnograms.reading import read_hypnogram
from sleepnets.io.recording import Recording, Source
from sleepnets.io.signals.file import SignalFile
from sleepnets.io.signals.opening import (
    EDF_SUFFIXES,
    FOLDER_FORMATS,
    has_signal_format,
    open_recording,
)
from sleepnets.io.signals.signal import find_signal, require_samples
from sleepnets.io.source import FileSource, Survey
from sleepnets.io.times import clock_text
from sleepnets.stages import EPOCH_S, STAGES, UNSCORED

if TYPE_CHECKING:
    from sleepnets.data.base import SleepData

_FORMAT = 1
_BETWEEN_NIGHTS = 240  # epochs


def inspect(
    target: "str | PathLike[str] | SleepData",
    *,
    channel: str | None = None,
    hypnogram: str | PathLike[str] | None = None,
    codes: str | None = None,
    scorer: str | None = None,
    epoch_s: float = EPOCH_S,
    offset_s: float | None = None,
    check_length: bool = True,
    label: str | Sequence[str] | None = None,
    timezone: str | None = None,
    align: Align = "auto",
    **layout: Unpack[LayoutOptions],
) -> dict[str, Any]:
    """Report what is read from a recording, a hypnogram or a dataset. Nothing is written.

    Parameters
    ----------
    target
        A file, or a dataset such as ``SleepEDF(root)``.
    channel, hypnogram, codes, scorer, epoch_s, offset_s, check_length, label, timezone, align
        For a file, as in :func:`sleepnets.io.read_recording`. A dataset has its own.
    **layout
        For a file, likewise: ``columns``, ``skip_lines``, ``skip_footer``, ``times``,
        ``blank_lines`` and ``reader``.

    Returns
    -------
    dict
        ``kind`` and ``notes``; ``counts`` and ``imbalance_factor`` where there are labels, and for
        a file ``labels``, where they begin and end;
        ``channels`` for a recording; ``subjects``, ``recordings``, ``nights`` and ``skipped`` for
        a dataset.
    """
    labels: dict[str, Any] = {
        "codes": codes,
        "scorer": scorer,
        "epoch_s": epoch_s,
        "label": label,
        "timezone": timezone,
        "align": align,
        **layout,
        **({} if offset_s is None else {"offset_s": offset_s}),
    }
    if not isinstance(target, str | PathLike):
        given = channel, hypnogram, codes, scorer, offset_s, label, timezone, layout
        if any(given) or epoch_s != EPOCH_S:
            raise SleepnetsError("A dataset takes its options itself, such as data.channel.")
        return {"format": _FORMAT, **_dataset(target)}
    path = Path(target)
    if path.is_dir() and path.suffix not in FOLDER_FORMATS:
        raise SleepnetsError(f"{path}: is a folder. Inspect it with --data Folder --data.root DIR.")
    if split_suffix(path)[1] in EDF_SUFFIXES or has_signal_format(path) or channel or hypnogram:
        file = open_recording(path)
        if file.channels or channel or hypnogram:
            found = _recording(file, channel, hypnogram and Path(hypnogram), labels, check_length)
            return {"format": _FORMAT, "kind": "recording", "path": str(path), **found}
    read = read_hypnogram(path, **labels)
    return {
        "format": _FORMAT,
        "kind": "hypnogram",
        "path": str(path),
        "layout": read.layout,
        "start_s": read.start_s,
        **_label_facts(_counts(read.stages)),
        "labels": _stretches(read.stages, read.start_s),
        "notes": [f"{path}: {note}." for note in read.notes],
    }


def _counts(stages: NDArray[np.int8]) -> dict[str, int]:
    counts = {name: int(np.sum(stages == code)) for code, name in enumerate(STAGES)}
    return counts | {"unscored": int(np.sum(stages == UNSCORED))}


def _stretches(stages: NDArray[np.int8], start_s: float) -> list[dict[str, float]]:
    """Return where the stages begin and end, for each night that the labels hold."""
    scored = np.flatnonzero(stages != UNSCORED)
    nights = np.split(scored, np.flatnonzero(np.diff(scored) > _BETWEEN_NIGHTS) + 1)
    return [
        {"begin_s": start_s + EPOCH_S * int(own[0]), "end_s": start_s + EPOCH_S * int(own[-1] + 1)}
        for own in nights
        if len(own)
    ]


def _label_facts(counts: dict[str, int]) -> dict[str, Any]:
    scored = [counts[name] for name in STAGES]
    # N / (2 c min N_i), which is 0.5 for balanced stages and undefined if one is absent.
    factor = sum(scored) / (2 * len(STAGES) * min(scored)) if min(scored) else None
    return {"counts": counts, "epochs": sum(scored), "imbalance_factor": factor}


def _recording(
    file: SignalFile,
    channel: str | None,
    hypnogram: Any,
    labels: dict[str, Any],
    check_length: bool,
) -> dict[str, Any]:
    require_samples(file)
    facts: dict[str, Any] = {
        "layout": file.format,
        "duration_s": file.duration_s,
        "start_time": None if file.clock_s is None else clock_text(file.clock_s),
        "gaps": len(file.segments) - 1,
        "start_date": file.day and file.day.isoformat(),
        "channels": [
            {"label": each.label, "rate": file.rate_hz(each), "unit": each.unit}
            for each in file.channels
        ],
        "channel": None,
    }
    notes = [
        f"{file.path}: channel {shown(each.label)} has invalid ranges and cannot be read."
        for each in file.channels
        if math.isnan(each.gain)
    ]
    # Without a wish for a channel or labels, the list of channels is worth showing in any case.
    try:
        signal, _ = find_signal(file, channel)
        signal.refuse_flat()
        facts["channel"] = signal.name
        if signal.unit != "uV":
            notes.append(f"{file.path}: the unit {shown(signal.unit)} is no voltage.")
        inside = file.path if file.annotations() else None
        survey = FileSource(
            path=file.path,
            hypnogram=hypnogram or inside,
            subject="",
            night="",
            channel=channel,
            check_length=check_length,
            **labels,
        ).survey(file)
        notes += survey.notes
        if hypnogram or inside:
            facts |= {"start_s": survey.start_s, **_label_facts(_counts(survey.stages))}
            facts["labels"] = _stretches(survey.stages, survey.start_s)
    except SleepnetsError as error:
        if hypnogram or (channel and not facts["channel"]):
            raise
        notes += [*(f"{file.path}: {note}." for note in file.notes), str(error)]
        with suppress(SleepnetsError):
            facts |= _label_facts(_counts(read_hypnogram(file.path, **labels).stages))
    return facts | {"notes": notes}


def _dataset(data: "SleepData") -> dict[str, Any]:
    from sleepnets.data.cache import in_parallel, mixed_channels, refuse_bad
    from sleepnets.data.datasets.cohort import Cohort
    from sleepnets.data.datasets.combined import Combined

    # A published cohort can have hundreds of gigabytes, so its signals are only sampled.
    sample = isinstance(data, Cohort | Combined)
    sources = data.chosen_sources()
    found = in_parallel(lambda x: _night(x, sample), sources, data.prepare_workers, "Reading")
    problems = [each for each in found if isinstance(each, str)]
    refuse_bad(problems, len(sources), skip_bad=data.skip_bad)
    nights = [each for each in found if isinstance(each, dict)]
    notes = [*data.remarks, *(note for night in nights for note in night.pop("notes"))]
    if flat := [night["night"] for night in nights if night.pop("looks_flat")]:
        notes.append(
            f"The channel is flat wherever it was sampled in {len(flat)} nights, such as "
            f"{', '.join(flat[:5])}. Training refuses a night that is flat throughout."
        )
    if mixture := mixed_channels(night["channel"] for night in nights):
        notes.append(mixture)
    channels = Counter((night["channel"], night["rate"], night["unit"]) for night in nights)
    totals = {name: sum(x["counts"][name] for x in nights) for name in (*STAGES, "unscored")}
    return {
        "kind": "dataset",
        "dataset": type(data).__name__,
        "protocol": data.protocol(),
        "subjects": len({night["subject"] for night in nights}),
        "recordings": len(nights),
        "channels": [
            {"label": label, "rate": rate, "unit": unit, "recordings": count}
            for (label, rate, unit), count in channels.most_common()
        ],
        **_label_facts(totals),
        "nights": nights,
        "skipped": problems,
        "notes": notes,
    }


def _night(source: Source, sample: bool) -> dict[str, Any] | str:
    """Return a night's facts, or what is wrong with it."""
    read: Survey | Recording
    facts: dict[str, Any] = {"notes": [], "looks_flat": False}
    try:
        if isinstance(source, FileSource):
            read = source.survey()
            if not sample:
                read.signal.refuse_flat()
            facts = {"notes": read.notes, "looks_flat": sample and read.signal.looks_flat()}
            facts |= {"path": str(source.path), "hypnogram": str(source.hypnogram)}
            channel, rate_hz, unit = read.signal.name, read.signal.rate_hz, read.signal.unit
        else:
            read = source.read()
            channel, rate_hz, unit = read.channel, read.rate_hz, read.unit
    except (SleepnetsError, OSError) as error:
        return str(error)
    return {
        "night": source.night,
        "subject": source.subject,
        "channel": channel,
        "rate": rate_hz,
        "unit": unit,
        "start_s": read.start_s,
        "counts": _counts(read.stages),
        **facts,
    }

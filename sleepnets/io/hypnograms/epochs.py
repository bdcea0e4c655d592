"""From the labels of any file format to one stage per 30 s epoch."""

import math

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration, counted
from sleepnets.io.hypnograms.events import SLACK_S, Events, Hypnogram
from sleepnets.io.hypnograms.labels import integer_code
from sleepnets.io.hypnograms.placing import Placing
from sleepnets.io.hypnograms.runs import (
    Run,
    logged_end_s,
    open_row,
    run_to_the_end,
    to_runs,
    without_other_nights,
)
from sleepnets.io.hypnograms.sorting import ignored_note, refuse_stages_in_disguise, sort_out
from sleepnets.stages import EPOCH_S, STAGES, UNSCORED


def to_epochs(
    events: Events,
    placing: Placing,
    *,
    codes: str | None,
    said: dict[int | str, int],
    epoch_s: float,
) -> Hypnogram:
    """Give each epoch the stage that covers more than half of it. ``said`` is the user's labels."""
    path = placing.path
    found = sort_out(path, events, codes, said)
    runs = to_runs(path, found.staged, epoch_s)
    refuse_stages_in_disguise(path, found, runs)
    notes = events.notes + ignored_note(found.others)

    scored = [run for run in runs if run.stage != UNSCORED]
    span_s = scored[0].onset_s, max(run.end_s for run in scored)
    shift_s, dated = placing.shift(events.origin, *span_s)
    shift_s, notes = shift_s + placing.offset_s, notes + placing.notes
    runs = [Run(onset + shift_s, end + shift_s, stage) for onset, end, stage in runs]
    if dated and placing.duration_s:
        runs = without_other_nights(runs, placing.duration_s, notes)
    start_s = _grid_start(runs)
    if last := open_row(found.staged, epoch_s):
        stated_s = events.end_s or logged_end_s(found.others, last)
        stop_s = stated_s + shift_s if stated_s else placing.duration_s
        certain = last.open_end or bool(stated_s)
        runs = run_to_the_end(runs, stop_s, start_s, certain=certain, notes=notes)
    end_s = max(run.end_s for run in runs)
    check_duration(path, end_s, "the labels")
    cover = _coverage(runs, start_s, max(0, round((end_s - start_s) / EPOCH_S)))
    most, stages = cover[:UNSCORED].max(axis=0), _majority(cover, EPOCH_S)
    if (stages == UNSCORED).all():
        raise SleepnetsError(
            f"{path}: the labels run from {runs[0].onset_s:g} s to {end_s:g} s, and no stage "
            "covers an epoch of 30 s. Check --offset-s, and that the times are in seconds."
        )
    for (
        mark
    ) in found.marks:  # Each takes the epochs that it mostly covers, or the one that it is in.
        first = (mark.onset_s + shift_s - start_s) / EPOCH_S
        low, high = round(first), round(first + mark.duration_s / EPOCH_S)
        low, high = (
            (low, high) if mark.duration_s else (math.floor(first + 0.01), math.floor(first + 1.01))
        )
        stages[max(low, 0) : max(high, 0)] = UNSCORED
        cover[UNSCORED, max(low, 0) : max(high, 0)] = EPOCH_S
    early_s = sum(min(b, start_s) - a for a, b, stage in runs if stage != UNSCORED and a < start_s)
    if before := int(early_s // EPOCH_S):
        notes.append(f"{counted(before, 'scored epoch')} before the recording's start are left out")
    if split := int(((most > 1) & (most < EPOCH_S - 1)).sum()):
        notes.append(
            f"{split} of {len(stages)} epochs of 30 s are not covered by one stage. Each took the "
            "stage that covers more than half of it, or is unscored"
        )
    if codes and any(integer_code(row.label) is not None for row in events.rows):
        shares = (
            f"{name} {np.sum(stages == at) / len(stages):.0%}" for at, name in enumerate(STAGES)
        )
        notes.append(f"with the codes {codes}, the stages are {', '.join(shares)}")
    labelled = cover.sum(axis=0) > EPOCH_S / 2
    facts = labelled, events.timed, events.layout, tuple(notes), before
    by_clock = events.origin is not None and shift_s != placing.offset_s
    return Hypnogram(stages, start_s, *facts, by_clock, *_own_epochs(runs, start_s, end_s))


def _majority(cover: NDArray[np.float64], epoch_s: float) -> NDArray[np.int8]:
    covered = cover[:UNSCORED].max(axis=0) > epoch_s / 2 + 1e-6
    return np.where(covered, cover[:UNSCORED].argmax(axis=0), UNSCORED).astype(np.int8)


def _own_epochs(
    runs: list[Run], start_s: float, end_s: float
) -> tuple[NDArray[np.int8] | None, float]:
    """Return the stages on the scorer's grid, and its step, if that is a usual one but 30 s."""
    changes = np.array([run.onset_s for run in runs]) - runs[0].onset_s
    for step_s in (EPOCH_S, 20, 15, 10):
        if np.abs((changes + step_s / 2) % step_s - step_s / 2).max() < 5 * SLACK_S:
            if step_s == EPOCH_S:
                break
            first_s = start_s + (runs[0].onset_s - start_s) % step_s
            cover = _coverage(runs, first_s, round((end_s - first_s) / step_s), step_s)
            return _majority(cover, step_s), step_s
    return None, EPOCH_S


def _grid_start(runs: list[Run]) -> float:
    """Return the phase that nearly all changes of stage share, or else that of the first label."""
    onsets = np.array([run.onset_s for run in runs if run.stage != UNSCORED] or [runs[0].onset_s])
    start_s = runs[0].onset_s
    for candidate in (*onsets[:3], onsets[len(onsets) // 2]):
        distance = np.abs((onsets - candidate + EPOCH_S / 2) % EPOCH_S - EPOCH_S / 2)
        if np.mean(distance < 5 * SLACK_S) >= 0.75:
            start_s = float(candidate)
            break
    phase_s = round(start_s % EPOCH_S, 6)
    return 0.0 if min(phase_s, EPOCH_S - phase_s) < SLACK_S / 10 else phase_s


def _coverage(
    runs: list[Run], start_s: float, epochs: int, epoch_s: float = EPOCH_S
) -> NDArray[np.float64]:
    """Return the seconds of each stage in each epoch, shape (6, epochs), with unscored last."""
    cover = np.zeros((len(STAGES) + 1, epochs))
    for onset_s, end_s, stage in runs:
        low = max(0.0, (onset_s - start_s) / epoch_s)
        high = min(epochs, (end_s - start_s) / epoch_s)
        if low < high:
            first, stop = math.floor(low), math.ceil(high)
            cover[stage, first:stop] += epoch_s
            cover[stage, first] -= (low - first) * epoch_s
            cover[stage, stop - 1] -= (stop - high) * epoch_s
    return cover

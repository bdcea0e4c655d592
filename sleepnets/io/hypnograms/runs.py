"""Where each stage ends: by its length, at the next stage, or with the recording."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted
from sleepnets.io.hypnograms.events import SLACK_S, Event
from sleepnets.io.hypnograms.timeline import HOUR_S
from sleepnets.stages import EPOCH_S, STAGES, UNSCORED

_THE_END = re.compile(
    r"(?i)(end|stop)( of)?( (the )?(recording|record|study|scoring|staging|night))?"
    r"|(recording|study|scoring|staging) (end(ed|s)?|stop(ped|s)?)"
)


class Run(NamedTuple):
    """A stretch of one stage."""

    onset_s: float
    end_s: float
    stage: int


def to_runs(path: Path, staged: list[tuple[Event, int]], epoch_s: float) -> list[Run]:
    """Give every label an end, and join neighbours of one stage. An open end gets one epoch."""
    staged = sorted(staged, key=lambda pair: pair[0].onset_s)
    steps, repeats = _steps([row for row, _ in staged])
    # A list of changes seldom repeats a stage. In a list of epochs, a missing row is a hole.
    per_epoch = repeats and np.mean(np.abs(steps - np.median(steps)) < SLACK_S) > 0.6
    step_s = float(np.median(steps)) if per_epoch else epoch_s
    runs: list[Run] = []
    last = None
    for at, (row, stage) in enumerate(staged):
        end_s = row.onset_s + (row.duration_s or step_s)
        if not row.duration_s and at + 1 < len(staged):
            next_s = staged[at + 1][0].onset_s
            if next_s > row.onset_s:
                end_s = min(end_s, next_s) if per_epoch and not row.open_end else next_s
        if stage != UNSCORED and last is not None:
            before = runs[last]
            if stage == before.stage and row.onset_s <= before.end_s + SLACK_S:
                runs[last] = before._replace(end_s=max(end_s, before.end_s))
                continue
            if min(end_s, before.end_s) - row.onset_s > 1:
                raise SleepnetsError(
                    f"{path}: two stages are given for the time {row.onset_s:g} s ({row.where}): "
                    f"{STAGES[before.stage]} and {STAGES[stage]}. Keep one scoring in the file, "
                    "or name the --timezone if the clock was put back."
                )
        if stage != UNSCORED and (last is None or end_s > runs[last].end_s):
            last = len(runs)
        runs.append(Run(row.onset_s, end_s, stage))
    return runs


def open_row(staged: list[tuple[Event, int]], epoch_s: float) -> Event | None:
    """Return the last stage if its end is open: by its format, or since the file lists changes."""
    rows = sorted((row for row, _ in staged), key=lambda row: row.onset_s)
    steps, repeats = _steps(rows)
    changes = len(steps) > 0 and not repeats and steps.max() > 1.5 * epoch_s
    # A last row that changes nothing is there to say where the scoring stops.
    is_open = changes and not rows[-1].duration_s and rows[-1].label != rows[-2].label
    return rows[-1] if is_open or rows[-1].open_end else None


def logged_end_s(others: list[Event], last: Event) -> float | None:
    """Return when a log says, after its last stage, that the recording or the scoring stopped."""
    ends = (row.onset_s for row in others if _THE_END.fullmatch(row.label.strip()))
    return min((end_s for end_s in ends if end_s > last.onset_s), default=None)


def run_to_the_end(
    runs: list[Run], end_s: float | None, grid_s: float, *, certain: bool, notes: list[str]
) -> list[Run]:
    """Let the last stage last for all whole epochs up to ``end_s``. Epochs begin at ``grid_s``."""
    last = max(runs, key=lambda run: run.end_s)
    if last.stage == UNSCORED:
        return runs
    if end_s is None:
        notes.append("without its recording, the last stage counts for one epoch")
        return runs
    end_s -= (end_s - grid_s + SLACK_S) % EPOCH_S - SLACK_S
    if end_s <= last.end_s + SLACK_S:
        return runs
    # Times in a wrong unit would pass for a short night whose last stage is very long.
    if not certain and end_s - last.end_s > last.end_s - runs[0].onset_s:
        notes.append(
            "the last stage counts for one epoch, as it would otherwise outlast all the others. "
            "With --times changes it runs to the end"
        )
        return runs
    notes.append(f"the last stage, {STAGES[last.stage]}, runs to the end at {end_s:g} s")
    return [run._replace(end_s=end_s) if run is last else run for run in runs]


def without_other_nights(runs: list[Run], duration_s: float, notes: list[str]) -> list[Run]:
    """Leave out the nights that the file dates wholly before or after the recording."""
    nights = [[runs[0]]]
    for before, run in pairwise(runs):
        if run.onset_s - before.end_s > 2 * HOUR_S:
            nights.append([])
        nights[-1].append(run)
    kept = [night for night in nights if night[0].onset_s < duration_s and night[-1].end_s > 0]
    if 0 < len(kept) < len(nights):
        notes.append(
            f"left out {counted(len(nights) - len(kept), 'night')} dated outside the signal"
        )
    return [run for night in kept or nights for run in night]


def _steps(rows: list[Event]) -> tuple[np.ndarray, bool]:
    """Return the seconds from each row to the next, and whether rows often repeat a stage."""
    pairs = [(a, b) for a, b in pairwise(rows) if b.onset_s > a.onset_s]
    repeats = 4 * sum(a.label == b.label for a, b in pairs) > len(pairs)
    return np.array([b.onset_s - a.onset_s for a, b in pairs]), repeats

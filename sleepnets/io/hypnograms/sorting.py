"""Telling a file's stages from the marks that lie over them, and from its other events."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.events import SLACK_S, Event, Events
from sleepnets.io.hypnograms.labels import (
    IGNORE,
    evident_codes,
    has_prefix,
    is_mark,
    is_other_event,
    label_key,
    named_stage,
    parse_codes,
    stage_prefix,
)
from sleepnets.io.hypnograms.runs import Run
from sleepnets.io.hypnograms.timeline import HOUR_S
from sleepnets.stages import EPOCH_S, UNSCORED, W

_LIKE_A_STAGE = re.compile(
    r"(sleep[ _-]?)?stage[ _-]*\S{1,4}$|sleep-s\d|(n\d|nrem\d?|deep)$"
    r"|(light|deep|slow.?wave|n?rem).?sleep$",
    re.IGNORECASE,
)


class Sorted(NamedTuple):
    """A file's rows by kind.

    Attributes
    ----------
    staged
        The stages, each with its code.
    marks
        Movement and artefacts, which leave their own epochs unscored and end no stage.
    others, unknown
        All other events, and those of them that the user has not called ``ignore``.
    """

    staged: list[tuple[Event, int]]
    marks: list[Event]
    others: list[Event]
    unknown: list[Event]


def sort_out(path: Path, events: Events, codes: str | None, said: dict[int | str, int]) -> Sorted:
    """Sort the rows, and refuse a label that is in doubt. ``said`` holds the user's labels."""
    table = _code_table(path, events, codes, said) | said
    meaning = {
        label: table.get(label_key(label), named_stage(label))
        for label in {row.label for row in events.rows}
    }
    if W in meaning.values():  # Beside a word for wake, DOMINO's A is an artefact.
        meaning |= {a: UNSCORED for a in "Aa" if meaning.get(a, 0) is None}
    found = _by_kind(events, meaning)
    for row in found.unknown:
        if not events.mixed or _LIKE_A_STAGE.match(row.label):
            raise _unknown(path, row)
    if all(stage == UNSCORED for _, stage in found.staged):
        seen = ", ".join(map(shown, sorted({row.label for row in found.others})[:5]))
        raise SleepnetsError(
            f"{path}: holds no sleep stages{f', only events such as {seen}' if seen else ''}. "
            "Give the hypnogram, or name the stages with --label TEXT=STAGE. In a folder, the "
            "hypnogram is a file such as NAME.txt beside NAME.edf."
        )
    return found


def ignored_note(others: list[Event]) -> list[str]:
    """Return a note that counts each text which is no stage, if there is any."""
    texts = Counter(row.label for row in others)
    listed = ", ".join(f"{shown(text)} ({count:,})" for text, count in texts.most_common(20))
    more = f" and {len(texts) - 20} other texts" if len(texts) > 20 else ""
    return [f"ignored {counted(len(others), 'row')} of other events: {listed}{more}"] * bool(others)


def refuse_stages_in_disguise(path: Path, found: Sorted, runs: list[Run]) -> None:
    """Refuse an event that has the form and the place of a stage, since it may be one."""
    staged = [row for row, _ in found.staged]
    onsets, ends = (np.array([run[side] for run in runs]) for side in (0, 1))
    starts = np.array(sorted(row.onset_s for row in staged))
    lasting = 2 * sum(row.duration_s > 0 for row in staged) > len(staged)
    prefix = stage_prefix(row.label for row in staged)

    def on_grid(seconds: Any, step_s: float) -> bool:
        return bool(np.mean(np.abs((seconds + step_s / 2) % step_s - step_s / 2) < 0.5) >= 0.75)

    step_s = next((step for step in (EPOCH_S, 20, 10) if on_grid(starts - starts[0], step)), None)
    times = defaultdict(list)
    for row in found.unknown:
        times[row.label].append(row.onset_s - starts[0])
    # In a long log, some events fall on the start of an epoch by chance. A stage always does.
    regular = {text for text, at in times.items() if not step_s or on_grid(np.array(at), step_s)}
    for row in found.unknown:
        if is_other_event(row.label) or (step_s and not on_grid(row.onset_s - starts[0], step_s)):
            continue
        if row.duration_s >= 10 and (not step_s or on_grid(row.duration_s, step_s)):
            end_s = row.onset_s + row.duration_s
            overlap_s = np.minimum(ends, end_s) - np.maximum(onsets, row.onset_s)
            if lasting and -HOUR_S < overlap_s.max() < 1:
                raise _unknown(path, row)
        # In a list of changes, the stage before it would run on over its time.
        alike = row.label in regular and has_prefix(row.label, prefix)
        if alike and not (lasting or row.duration_s) and np.abs(starts - row.onset_s).min() > 0.5:
            raise _unknown(path, row)


def _by_kind(events: Events, meaning: dict[str, int | None]) -> Sorted:
    known = [(row, meaning[row.label]) for row in events.rows]
    stages = [row for row, stage in known if stage is not None and stage >= 0]
    lasting = events.mixed and 2 * sum(row.duration_s > 0 for row in stages) > len(stages)
    in_epochs = lasting and np.median([row.duration_s for row in stages]) >= EPOCH_S / 2
    end_s = max((row.onset_s + row.duration_s for row in stages if row.duration_s), default=0)
    prefix = stage_prefix(row.label for row in stages)
    found = Sorted([], [], [], [row for row, stage in known if stage is None])
    for row, stage in known:
        # Among other events, a brief movement or awakening lies within a stage and does not end it.
        brief = events.mixed and 0 < row.duration_s < EPOCH_S / 2
        brief &= bool(stage == UNSCORED or (stage == W and in_epochs and row.duration_s % 10 != 0))
        # Where stages have lengths, only one that follows on from the last may lack its own.
        instant = lasting and not (row.duration_s or row.open_end)
        instant &= abs(row.onset_s - end_s) > SLACK_S
        called_a_stage = bool(prefix) and has_prefix(row.label, prefix) and not lasting
        if stage is None or stage == IGNORE or brief or instant:
            found.others.append(row)
        elif events.mixed and stage == UNSCORED and is_mark(row.label) and not called_a_stage:
            found.marks.append(row)
            found.staged.extend([(row, stage)] * lasting)
        else:
            found.staged.append((row, stage))
    return found


def _code_table(
    path: Path, events: Events, codes: str | None, said: dict[int | str, int]
) -> dict[int | str, int]:
    if codes:
        table = parse_codes(codes)
        used = {label_key(row.label) for row in events.rows}
        for code in used & table.keys() & events.codes.keys():
            if table[code] != events.codes[code]:
                raise SleepnetsError(
                    f"{path}: the file states its own codes, and its {code} is another stage than "
                    f"in {shown(codes)}. Leave out the codes."
                )
        if any(isinstance(code, int) for code in table) or events.codes:
            return events.codes | table
    elif events.codes:
        return events.codes
    rows = [row for row in events.rows if label_key(row.label) not in said]
    if events.mixed and any(named_stage(row.label) not in (None, UNSCORED) for row in rows):
        # Beside named stages, a number without the length of an epoch is a trigger.
        rows = [row for row in rows if row.duration_s > EPOCH_S / 2]
    try:
        return evident_codes(row.label for row in rows) | (table if codes else {})
    except SleepnetsError as error:
        raise SleepnetsError(f"{path}: {error}") from None


def _unknown(path: Path, row: Event) -> SleepnetsError:
    return SleepnetsError(
        f"{path}: unknown label {shown(row.label)} ({row.where}). The stages are W, N1, N2, N3, "
        "REM and ? for unscored. Correct it, or say what it means with --label TEXT=STAGE or "
        "--label TEXT=ignore (--data.label for a dataset)."
    )

"""Bringing nights into the cache of prepared nights."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import track

from sleepnets.cores import usable_cores
from sleepnets.data.cache_entry import CacheEntry
from sleepnets.data.night import Night
from sleepnets.errors import SleepnetsError
from sleepnets.identity.code import code_digests
from sleepnets.io.recording import Source
from sleepnets.io.signals.channels import standard_name
from sleepnets.io.source import FileSource
from sleepnets.pipeline import Pipeline
from sleepnets.stopping import stop_if_asked

log = logging.getLogger(__name__)

# Each worker holds a whole night several times over.
_MOST_DEFAULT_WORKERS = 16

Item = TypeVar("Item")
Result = TypeVar("Result")


def prepare_nights(
    sources: Sequence[Source],
    pipeline: Pipeline,
    *,
    cache_dir: Path | None = None,
    workers: int | None = None,
    skip_bad: bool = False,
) -> tuple[list[Night], list[str]]:
    """Return the cached nights, and a message for each one that was skipped."""
    folder = cache_dir or default_folder()
    examples = {type(source): source for source in sources}
    code = {kind: code_digests(source) for kind, source in examples.items()}
    entries = [CacheEntry(source, pipeline, folder, code[type(source)]) for source in sources]
    outcomes: list[Night | str | None] = [entry.load() for entry in entries]
    # Nights that another process is preparing wait for the second round, so both share the work.
    for wait in (False, True):
        todo = [at for at, outcome in enumerate(outcomes) if outcome is None]
        jobs = [(entries[at], wait) for at in todo]
        done = in_parallel(lambda job: job[0].make(wait=job[1]), jobs, workers, "Preparing nights")
        for at, outcome in zip(todo, done, strict=True):
            outcomes[at] = outcome
    nights = [outcome for outcome in outcomes if isinstance(outcome, Night)]
    problems = [outcome for outcome in outcomes if isinstance(outcome, str)]
    refuse_bad(problems, len(sources), skip_bad=skip_bad)
    for problem in problems:
        log.warning("Skipped %s", problem)
    # Only in files is the channel a choice. Simulated people differ in it on purpose.
    in_files = any(isinstance(source, FileSource) for source in sources)
    if in_files and (mixture := mixed_channels(night.channel for night in nights)):
        log.warning(mixture)
    return nights, problems


def default_folder() -> Path:
    """Return SLEEPNETS_CACHE, or a folder in the user's cache."""
    if chosen := os.environ.get("SLEEPNETS_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sleepnets"


def refuse_bad(problems: Sequence[str], total: int, *, skip_bad: bool) -> None:
    """Report all bad nights at once, unless they may be skipped and others remain."""
    if problems and not (skip_bad and len(problems) < total):
        remedy = "\nCorrect them, or leave them out with --data.skip_bad true."
        raise SleepnetsError(
            f"{len(problems)} of {total} nights cannot be read:"
            + "".join(f"\n- {problem}" for problem in problems)
            + (remedy if len(problems) < total else "")
        )


def mixed_channels(channels: Iterable[str]) -> str | None:
    """Return a sentence that lists the nights' derivations, if they are not all the same."""
    counts = Counter(channels)
    if len(set(map(standard_name, counts))) < 2:
        return None
    listed = ", ".join(f"{name} ({count})" for name, count in counts.most_common())
    return f"The nights use different channels: {listed}. Set data.channel to use one throughout."


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int | None, title: str
) -> list[Result]:
    """Work through items on threads, with a progress bar on a terminal.

    NumPy, SciPy and hashing release the interpreter's lock. Unlike processes, threads start at
    once and need no ``__main__`` guard in the user's script.
    """
    if workers is not None and workers < 0:
        raise SleepnetsError("data.prepare_workers must be at least 0.")
    if not items:
        return []
    if workers is None:
        workers = min(usable_cores(), _MOST_DEFAULT_WORKERS)
    pool = ThreadPoolExecutor(max(1, workers))
    try:
        results: Iterable[Result] = pool.map(work, items)
        if sys.stderr.isatty():
            console = Console(stderr=True)
            results = track(results, title, len(items), console=console, transient=True)
        done = []
        for result in results:
            done.append(result)
            stop_if_asked()
        return done
    finally:
        pool.shutdown(cancel_futures=True)

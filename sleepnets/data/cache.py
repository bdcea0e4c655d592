"""The cache of prepared nights."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sleepnets.data.night import Night
from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import atomic_path, write_json
from sleepnets.io.recording import Source
from sleepnets.pipeline import Pipeline, prepare
from sleepnets.pipeline.preparation import PREPARATION_VERSION


def prepare_nights(
    sources: Sequence[Source],
    pipeline: Pipeline,
    *,
    cache_dir: Path | None = None,
    workers: int | None = None,
    skip_bad: bool = False,
) -> tuple[list[Night], list[str]]:
    """Return the cached nights, and a message for each one that was skipped."""
    folder = cache_dir or Path(os.environ.get("SLEEPNETS_CACHE", Path.home() / ".cache/sleepnets"))
    nights, problems = [], []
    for source in sources:
        try:
            nights.append(_cached(source, pipeline, folder))
        except SleepnetsError as error:
            problems.append(str(error))
    if problems and not skip_bad:
        raise SleepnetsError("\n".join(problems))
    return nights, problems


def _cached(source: Source, pipeline: Pipeline, folder: Path) -> Night:
    key = hashlib.sha256(f"{PREPARATION_VERSION} {source.key()} {pipeline}".encode()).hexdigest()
    path, facts_path = folder / f"{key[:32]}.npy", folder / f"{key[:32]}.json"
    if not facts_path.exists():
        recording = source.read()
        prepared = prepare(recording, pipeline)
        with atomic_path(path) as temporary:
            np.save(temporary, prepared.epochs)
        write_json(
            facts_path,
            {
                "stages": recording.stages.tolist(),
                "baseline": prepared.baseline.tolist(),
                "fingerprint": hashlib.sha256(recording.signal.tobytes()).hexdigest()[:16],
                "channel": recording.channel,
                "start_s": recording.start_s,
            },
        )
    facts = json.loads(facts_path.read_text(encoding="utf-8"))
    facts["stages"] = np.array(facts["stages"], np.int8)
    facts["baseline"] = np.array(facts["baseline"], np.float32)
    return Night(path=path, subject=source.subject, night=source.night, **facts)

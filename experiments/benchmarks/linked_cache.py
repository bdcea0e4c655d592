"""Run in either version of sleepnets: fill a cache cheaply, or time the cutting of batches.

python linked_cache.py fill WORDS...      a sleepnets command that caches links as links
python linked_cache.py batches SMALL LARGE ROUNDS      print each round's seconds for a batch
"""

import json
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from sleepnets import Pipeline
from sleepnets.data import cache

# The cache of the earlier version has other names.
Entry = getattr(cache, "CacheEntry", None) or cache._Entry
_METHOD = "prepare" if hasattr(Entry, "prepare") else "_prepare"
_prepare, _prepared = getattr(Entry, _METHOD), {}


def _prepare_or_link(entry: Entry) -> object:
    """Let 4,000 nights share the 40 signal files that they would repeat, which saves 57 GB."""
    first = _prepared.setdefault(entry.source.path.stat().st_ino, entry)
    if first is entry:
        return _prepare(entry)
    facts = {**json.loads(first.facts.read_bytes()), "fingerprint": entry.folder.name[:16]}
    name = facts.get("file", "epochs.npy")
    (entry.folder / name).symlink_to(first.folder / name)
    if facts.pop("checksum", None):
        entry.write_facts(facts)
    else:
        entry.facts.write_text(json.dumps(facts, indent=2))
    return entry.load()


def batches(folders: list[Path], rounds: int, steps: int = 300) -> None:
    from sleepnets.data.samplers import SamplerConfig, TrainingSampler
    from sleepnets.data.splits import whole
    from sleepnets.data.windows import TrainingBatches
    from sleepnets.io import FileSource

    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    pipeline, sides = Pipeline(), []
    for folder in folders:
        blank = FileSource(path=folder, subject="", night="")
        sources = [
            replace(blank, path=x, hypnogram=x.with_suffix(".txt"), subject=x.stem, night=x.stem)
            for x in sorted(folder.glob("*.edf"))
        ]
        spans = list(map(whole, cache.prepare_nights(sources, pipeline, workers=1)[0]))
        draws = iter(TrainingSampler(spans, SamplerConfig(batch_size=64), seed=0))
        sides.append((TrainingBatches(spans, pipeline), [next(draws) for _ in range(1400)]))
    seconds = np.zeros((len(sides), rounds + 1))
    for turn in range(rounds + 1):
        for side, (cutter, draws) in enumerate(sides):
            began = time.perf_counter()
            for step in range(turn * steps, (turn + 1) * steps):
                cutter[draws[step % len(draws)]]
            seconds[side, turn] = (time.perf_counter() - began) / steps
    print(json.dumps(seconds[:, 1:].tolist()))


if __name__ == "__main__":
    setattr(Entry, _METHOD, _prepare_or_link)
    if sys.argv[1] == "fill":
        from sleepnets.cli import main

        sys.exit(main([*sys.argv[2:], "--data.prepare_workers=1"]))
    batches([Path(sys.argv[2]), Path(sys.argv[3])], int(sys.argv[4]))

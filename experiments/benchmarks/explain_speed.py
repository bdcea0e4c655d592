"""How long `explain` takes on one night, against an earlier commit in turns. Linux only.

    python experiments/benchmarks/explain_speed.py NIGHT --before TREE [--rounds 5]

TREE is a folder with the earlier commit's source. Each time is that of the whole command, with
its imports. A first round, which fills the caches, is not counted.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parents[2]


def timed(tree: Path, night: Path, work: str) -> tuple[float, float]:
    """Return the command's seconds on the wall clock, and those of the CPU."""
    words = [sys.executable, "-m", "sleepnets", "explain", night, "--out=out", "--overwrite"]
    # Both sides keep their compiled files here, so that a read-only tree is not at a disadvantage.
    variables = {**os.environ, "PYTHONPATH": str(tree), "PYTHONPYCACHEPREFIX": work}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    began, cpu_s = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(words, cwd=work, env=variables, check=True, stdout=subprocess.DEVNULL)
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_s
    return time.perf_counter() - began, cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("night", type=Path)
    parser.add_argument("--before", type=Path, required=True, metavar="TREE")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    trees, night = (args.before.resolve(), HERE), args.night.resolve()
    with tempfile.TemporaryDirectory() as work:
        rounds = [[timed(tree, night, work) for tree in trees] for _ in range(1 + args.rounds)][1:]
    for at, clock in enumerate(("wall", "CPU")):
        before, now = ([turn[side][at] for turn in rounds] for side in (0, 1))
        ratios = [old / new for old, new in zip(before, now, strict=True)]
        print(
            f"{clock}: {median(before):.1f} s before, {median(now):.1f} s now, "
            f"{median(ratios):.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f})"
        )


if __name__ == "__main__":
    main()

"""Time scoring one night against YASA: as a whole process, and in a warm one.

Usage: python experiments/benchmarks/scoring.py NIGHT.edf [--repeats 5] [--hypnogram FILE]

Both sides read the file each time. They run in turns, after one untimed run that fills the caches
of the disk and of the compilers. The table gives medians. With a hypnogram, both kappas follow.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import yasa_script

import sleepnets
from sleepnets.evaluation.metrics import confusion_matrix, summarise


def measure(task: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds that a task takes on the clock and on the processor."""
    wall, cpu = time.perf_counter(), time.process_time() + sum(os.times()[2:4])
    task()
    return time.perf_counter() - wall, time.process_time() + sum(os.times()[2:4]) - cpu


def compare(name: str, tasks: list[Callable[[], object]], repeats: int) -> None:
    """Print our task's time, YASA's, and their ratio."""
    rounds = [[measure(task) for task in tasks] for _ in range(repeats + 1)][1:]
    for at, kind in enumerate(("wall", "CPU")):
        ours, theirs = (statistics.median(each[side][at] for each in rounds) for side in (0, 1))
        print(f"| {name}, {kind} | {ours:.3f} s | {theirs:.3f} s | {ours / theirs:.3f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("night", type=Path)
    parser.add_argument("--weights")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--hypnogram", type=Path)
    args = parser.parse_args()
    night = sleepnets.score(args.night, weights=args.weights, hypnogram=args.hypnogram)
    print(f"{night.night}: {len(night.stages)} epochs of {night.channel}\n")
    print("| | sleepnets | YASA | ratio |\n|---|---|---|---|")

    def process(*words: object) -> Callable[[], object]:
        command = [sys.executable, *map(str, words)]
        return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    with tempfile.TemporaryDirectory() as out:
        options = ["--no-report", "--overwrite", "--out", out]
        options += ["--weights", args.weights] if args.weights else []
        whole = [
            process("-m", "sleepnets", "score", args.night, *options),
            process(yasa_script.__file__, args.night, night.channel, out),
        ]
        compare("whole process", whole, args.repeats)
    warm = [
        lambda: sleepnets.score(args.night, weights=args.weights),
        lambda: yasa_script.stage(args.night, night.channel).sleep_statistics(),
    ]
    compare("warm night", warm, args.repeats)
    if args.hypnogram:
        theirs = yasa_script.stage(args.night, night.channel).as_int().to_numpy()
        kappas = [
            summarise(confusion_matrix(night.expert, s))["kappa"] for s in (night.stages, theirs)
        ]
        print("| kappa | {:.3f} | {:.3f} | |".format(*kappas))


if __name__ == "__main__":
    main()

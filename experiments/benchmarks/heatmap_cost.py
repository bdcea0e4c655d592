"""The share of a training run that the default heatmaps take.

    python experiments/benchmarks/heatmap_cost.py DIR [--model LightSleepNet] [--passes 10]

DIR holds recordings and hypnograms. The run's time leaves out imports.
"""

import argparse
import tempfile
import time
from unittest.mock import patch

import sleepnets
from sleepnets import models
from sleepnets.callbacks.lrp import LRPHeatmaps
from sleepnets.data import Folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("--model", default="LightSleepNet")
    parser.add_argument("--passes", type=int, default=10)
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    args = parser.parse_args()
    clock = time.process_time if args.cpu_time else time.perf_counter
    draw, costs_s = LRPHeatmaps._draw, []

    def timed(*arguments: object) -> None:
        began = clock()
        draw(*arguments)
        costs_s.append(clock() - began)

    fit, model = sleepnets.fit, getattr(models, args.model)()
    options = {"max_epochs": args.passes, "enable_progress_bar": False}
    with tempfile.TemporaryDirectory() as out, patch.object(LRPHeatmaps, "_draw", timed):
        began = clock()
        fit(model, Folder(args.root), out, trainer=options)
        total_s = clock() - began
    print(
        f"{args.model}, {args.passes} passes: {len(costs_s)} figures took {sum(costs_s):.1f} s "
        f"of {total_s:.0f} s, {100 * sum(costs_s) / total_s:.1f} %"
    )


if __name__ == "__main__":
    main()

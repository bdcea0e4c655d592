"""LightSleepNet's cross-validated kappa in float32 and in bfloat16, for several seeds.

    python experiments/benchmarks/precision.py DIR [--seeds 0 1 2] [--passes 10]

DIR holds recordings and hypnograms. On a processor without bfloat16, that half is very slow.
"""

import argparse
import tempfile

import sleepnets
from sleepnets.cli.allocator import keep_freed_memory
from sleepnets.data import Folder
from sleepnets.models import LightSleepNet


def kappa(root: str, seed: int, passes: int, precision: str) -> float:
    trainer = {"max_epochs": passes, "precision": precision, "enable_progress_bar": False}
    with tempfile.TemporaryDirectory() as out:
        options = {"folds": 2, "seed": seed, "trainer": trainer, "heatmaps": False}
        return sleepnets.crossval(LightSleepNet(), Folder(root), out, **options)["kappa"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--passes", type=int, default=10)
    args = parser.parse_args()
    keep_freed_memory()
    for seed in args.seeds:
        full, half = (kappa(args.root, seed, args.passes, p) for p in ("32", "bf16-mixed"))
        print(f"seed {seed}: kappa {full:.3f} in float32, {half:.3f} in bfloat16", flush=True)


if __name__ == "__main__":
    main()

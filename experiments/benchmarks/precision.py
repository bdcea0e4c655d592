"""LightSleepNet's cross-validated kappa in float32 and in bfloat16, for several seeds.

    python experiments/benchmarks/precision.py DIR [--seeds 0 1 2] [--passes 10]

DIR holds recordings and hypnograms. On a processor without bfloat16, PyTorch's convolutions in it
are very slow. They then run as that hardware runs them: rounded inputs, a sum in float32, and a
rounded output, in both directions.
"""

import argparse
import tempfile
from contextlib import nullcontext
from unittest.mock import patch

from torch import Tensor
from torch.nn.functional import conv2d

import sleepnets
from sleepnets.cli.allocator import keep_freed_memory
from sleepnets.data import Folder
from sleepnets.models import LightSleepNet
from sleepnets.nets.precision import half_precision


def rounded_conv2d(x: Tensor, weight: Tensor, bias: Tensor | None, *options: object) -> Tensor:
    bias = None if bias is None else bias.float()
    return conv2d(x.float(), weight.float(), bias, *options).to(x.dtype)


def kappa(root: str, seed: int, passes: int, precision: str) -> float:
    trainer = {"max_epochs": passes, "precision": precision, "enable_progress_bar": False}
    emulation = patch("torch.nn.functional.conv2d", rounded_conv2d)
    with (
        tempfile.TemporaryDirectory() as out,
        nullcontext() if half_precision("cpu") else emulation,
    ):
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

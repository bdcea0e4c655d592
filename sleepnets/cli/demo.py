"""``sleepnets demo``."""

import argparse
from pathlib import Path


def main(argv: list[str]) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        prog="sleepnets demo",
        description="Train LightSleepNet on simulated people, test it on others, and explain it.",
    )
    parser.add_argument("--out", type=Path, default=Path("runs/demo"), help="the run folder")
    parser.add_argument("--overwrite", action="store_true", help="discard the run that is there")
    parser.add_argument(
        "--trainer.accelerator",
        dest="accelerator",
        default="auto",
        metavar="NAME",
        help="cpu, to leave a GPU alone",
    )
    args = parser.parse_args(argv)

    from sleepnets.cli.summary import print_summary
    from sleepnets.runs.demonstration import demo

    print_summary(demo(args.out, overwrite=args.overwrite, accelerator=args.accelerator), args.out)

"""``sleepnets sweep``: run the variants of an experiment file and compare them."""

import argparse
import sys
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.sweeps import sweeping
from sleepnets.sweeps.experiment import Options, read_experiment, with_arguments
from sleepnets.sweeps.packaged import EXPERIMENTS
from sleepnets.sweeps.plan import FLAGS, merged

_EPILOG = """\
Any option of `sleepnets crossval` applies to all variants, such as --trainer.max_epochs 5.
--data replaces the file's datasets with your own. Running again resumes.

examples:
  sleepnets sweep noise --root sleep-edf-20=DIR --out runs/noise
  sleepnets sweep noise --data Folder --data.root DIR --out runs/own
"""
_OWN = (
    "out",
    "root",
    "dataset",
    "variant",
    "fold",
    "job",
    "jobs",
    "list",
    "table",
    "dry-run",
    "help",
)


def main(argv: list[str]) -> None:
    """Run the command."""
    own, options = _split(argv)
    parser = _parser()
    arguments = parser.parse_args(own)
    if arguments.experiment is None:
        if not arguments.list:
            parser.error("name an experiment, or see which there are with --list")
        for name in EXPERIMENTS:
            print(f"{name:<27}{read_experiment(EXPERIMENTS[name]).title}")
        return
    if arguments.out is None and not (arguments.list or arguments.dry_run):
        parser.error("--out is required")

    choices: dict[str, Any] = {
        "roots": dict(map(_root, arguments.root)),
        "datasets": arguments.dataset,
        "variants": arguments.variant,
        "options": options,
    }
    if arguments.list:
        for number, job in enumerate(sweeping.list_jobs(arguments.experiment, **choices)):
            print(f"{number:>4}  {job}")
        return
    choices |= {"fold": arguments.fold, "job": arguments.job, "jobs": arguments.jobs}
    if arguments.dry_run:
        out = arguments.out or Path("unnamed-sweep")
        _print_costs(sweeping.sweep(arguments.experiment, out, dry_run=True, **choices))
        return
    if arguments.table:
        rows = sweeping.tabulate(arguments.experiment, arguments.out)
    else:
        rows = sweeping.sweep(arguments.experiment, arguments.out, **choices)
    if rows:
        text = (arguments.out / "table.md").read_text(encoding="utf-8")
        text += f"\nWritten to {arguments.out}: table.md, table.csv and table.tex"
        # Job logs are often ASCII.
        text = text.translate({0x2212: "-", 0x2013: "-"})
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))


def _print_costs(rows: list[dict[str, Any]]) -> None:
    total = {key: sum(row[key] for row in rows) for key in ("folds", "steps", "bytes", "seconds")}
    width = max(len(row["job"]) for row in [*rows, {"job": "Total"}])
    print(f"{'Job':<{width}}{'Folds':>7}{'Steps':>14}{'Disk (GB)':>11}{'Time (h)':>11}")
    for row in [*rows, {"job": "Total", **total}]:
        sizes = f"{row['folds']:>7}{row['steps']:>14,}{row['bytes'] / 1e9:>11.2f}"
        print(f"{row['job']:<{width}}{sizes}{row['seconds'] / 3600:>11,.2f}")
    cache = sum(row["cache_bytes"] for row in rows) / 1e9
    passing = max((row["checkpoint_bytes"] for row in rows), default=0) / 1e9
    print(
        f"\nBeside that, the cache takes {cache:.2f} GB and a running fold up to {passing:.2f} GB. "
        "Times are for one device of this machine, from a few timed steps. They leave out "
        "preparing nights, the GAN and early stopping. Finished jobs are not listed."
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sleepnets sweep",
        description="Run the variants of an experiment file, and compare them in a table.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("experiment", type=Path, nargs="?", metavar="NAME|FILE.yaml")
    add("--jobs", type=int, default=1, metavar="N", help="jobs at once, over the GPUs or cores")
    add("--dry-run", action="store_true", help="print steps, disk and time, and train nothing")
    add("--out", type=Path, metavar="DIR", help="the folder for the runs and the table")
    for flag, value, purpose in (
        ("--root", "NAME=DIR", "where one of the file's datasets is"),
        ("--dataset", "NAME", "run only this dataset; by default all that have a root"),
        ("--variant", "NAME", "run only this variant"),
    ):
        add(flag, action="append", default=[], metavar=value, help=f"{purpose} (repeatable)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--fold", type=int, metavar="I", help="run only this fold, counting from 0")
    add("--job", type=int, metavar="N", help="run only this job of --list, for job arrays")
    add("--list", action="store_true", help="number the jobs, or name the experiments")
    add("--table", action="store_true", help="write the table of what is finished, and run nothing")
    return parser


def _split(argv: list[str]) -> tuple[list[str], Options]:
    """Separate this command's words from the options that go to the runs."""
    own, words = [], iter(argv)
    options: Options = {}
    for word in words:
        name, equals, value = word.removeprefix("--").partition("=")
        if not word.startswith("--") or name in _OWN:
            own.append(word)
            continue
        if not equals and name not in FLAGS and (value := next(words, "--")).startswith("--"):
            raise SleepnetsError(f"{word} needs a value.")
        lists = [key for key in options if key.endswith("+") and name.startswith(f"{key[:-1]}.")]
        if lists:  # It is an argument of the object that was appended last.
            argument = {name.removeprefix(f"{lists[0][:-1]}."): value}
            options[lists[0]] = with_arguments(options[lists[0]], argument)
        else:
            options = merged(options, {name: True if not equals and name in FLAGS else value})
    return own, options


def _root(word: str) -> tuple[str, str]:
    name, _, folder = word.partition("=")
    if not folder:
        raise SleepnetsError(f"--root takes NAME=DIR, such as sleep-edf-20=DIR, not {word!r}.")
    return name, folder

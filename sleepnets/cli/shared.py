"""The options and the output that ``inspect``, ``score`` and ``explain`` share."""

import argparse
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

from sleepnets.arguments import with_labels_joined
from sleepnets.errors import SleepnetsError

READING = (
    *("codes", "scorer", "epoch_s", "offset_s", "check_length", "label", "timezone", "align"),
    *("columns", "skip_lines", "skip_footer", "times", "blank_lines"),
)


def night_parser(command: str, purpose: str, hypnogram: str) -> argparse.ArgumentParser:
    """Return a parser with the shared options. Those that are not given stay absent."""
    parser = argparse.ArgumentParser(
        f"sleepnets {command}",
        None,
        purpose,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="gets a folder for each night")
    add("--weights", metavar="RUN", help="a run folder or weight file (default: the starter)")
    add("--overwrite", action="store_true", help="replace earlier results")
    add_hypnogram_options(parser, hypnogram)
    return parser


def add_hypnogram_options(parser: argparse.ArgumentParser, hypnogram: str) -> None:
    """Add the options that say how to read an expert's stages."""
    add = parser.add_argument_group("an expert's stages").add_argument
    add("--hypnogram", metavar="FILE", help=hypnogram)
    add("--codes", metavar="NAME", help="what integer stages mean, such as yasa or 0=W,1=REM")
    add("--scorer", metavar="NAME", help="whose stages to read, if the file has several")
    add("--epoch-s", type=float, metavar="S", help="the length of its labels")
    add("--offset-s", type=float, metavar="S", help="seconds to add to its onsets")
    add("--no-check-length", dest="check_length", action="store_false", help="allow any length")
    add("--label", action="append", metavar="TEXT=STAGE", help="what a text means, or TEXT=ignore")
    add("--timezone", metavar="ZONE", help="the laboratory's, such as Europe/Berlin")
    add("--align", choices=("auto", "clock", "start"), help="where its times of day go")

    add = parser.add_argument_group("a table that is not read as it is").add_argument
    roles = "stage, onset, end, duration, epoch, date or exclude, as in onset=1,stage=Score"
    times = "seconds, ms, minutes, hours, epochs, 256Hz, clock, elapsed or changes"
    add("--columns", metavar="ROLE=COLUMN,...", help=f"its columns by name or number: {roles}")
    add("--skip-lines", type=int, metavar="N", help="lines to leave out at its top")
    add("--skip-footer", type=int, metavar="N", help="lines to leave out at its end")
    add("--times", metavar="MEANING", help=f"what its times are: {times}")
    add("--blank-lines", choices=("auto", "epochs", "skip"), help="what they are in a plain list")


def say(text: str, stream: TextIO | None = None) -> None:
    """Print text from files, which must not steer the terminal."""
    safe = "".join(each if each.isprintable() or each == "\n" else "?" for each in text)
    print(safe, file=stream, flush=True)


def dataset_of(command: str, words: list[str]) -> Any:
    """Return the dataset that ``--data`` and its options describe."""
    from jsonargparse import ArgumentParser

    from sleepnets import data

    classes = {name: getattr(data, name) for name in data.__all__}
    parser = ArgumentParser(prog=f"sleepnets {command}", exit_on_error=False)
    parser.add_subclass_arguments(classes.pop("SleepData"), "data", required=True)
    try:
        chosen = parser.parse_args(with_labels_joined(words)).data
    except argparse.ArgumentError as error:
        raise SleepnetsError(
            f"{str(error).strip()}\nUse --data NAME --data.root DIR, where NAME is one of "
            f"{', '.join(classes)}. --data.help NAME lists its options."
        ) from None
    return _made(chosen)


def _made(chosen: Any) -> Any:
    module, _, name = chosen["class_path"].rpartition(".")
    given = dict(chosen.get("init_args", {}))
    # Reading and explaining bring their own pipeline.
    options = {key: value for key, value in given.items() if key.partition(".")[0] != "pipeline"}
    if "datasets" in options:
        options["datasets"] = list(map(_made, options["datasets"]))
    return getattr(import_module(module), name)(**options)

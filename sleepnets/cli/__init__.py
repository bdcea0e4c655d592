"""The ``sleepnets`` command. Each subcommand is a module that is imported when it runs."""

import argparse
import errno
import gc
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from sleepnets import __version__
from sleepnets.errors import SleepnetsError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_COMMANDS = {
    "score": "stage recordings, with the starter weights or your own",
    "explain": "show why each stage was chosen",
    "demo": "train, test and explain a network on simulated nights",
    "simulate": "write simulated nights as EDF and hypnogram files",
    "download": "fetch Sleep-EDF, HMC, UCD, CAP or PhysioNet 2018",
    "inspect": "show what is read from a file or a dataset",
    "check": "prove that this machine's devices train every model correctly",
    "fit": "train a model",
    "test": "evaluate weights on a dataset",
    "crossval": "cross-validate a model",
    "sweep": "run the variants of an experiment file and compare them",
    "template": "print a Slurm job script or an experiment file",
    "export": "write weights as ONNX",
}


def main(argv: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="sleepnets",
        usage="sleepnets COMMAND [options]",
        description="Sleep staging from one EEG channel. For research, not diagnosis.\n\n"
        + "\n".join(f"  {name:<10}{purpose}" for name, purpose in _COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sleepnets {__version__}")
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND", help="each has --help")
    command = parser.parse_args(argv[:1] or ["--help"]).command
    try:
        with _notices_on_stderr():
            import_module(f"{__name__}.{command}").main(list(argv[1:]))
    except (SleepnetsError, OSError) as error:
        print(f"sleepnets {command}: error: {_explained(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"sleepnets {command}: interrupted", file=sys.stderr)
        return 130
    return 0


def _explained(error: Exception) -> str:
    if not isinstance(error, OSError) or error.errno not in _NO_ROOM:
        return str(error)
    return (
        f"Cannot write {error.filename or 'a file'}: {error.strerror}. What was saved before is "
        "whole. Make room or raise the limit, and repeat the command, without --overwrite."
    )


def run() -> None:
    """Be the ``sleepnets`` process."""
    from sleepnets.cli.allocator import keep_freed_memory

    keep_freed_memory()
    # Importing torch makes a million lasting objects, which each full collection would walk.
    gc.set_threshold(100_000, 20, 50)
    status = main(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


@contextmanager
def _notices_on_stderr() -> Iterator[None]:
    logger = logging.getLogger("sleepnets")
    handler, level = logging.StreamHandler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)

"""What ``fit``, ``test`` and ``crossval`` share."""

from pathlib import Path

from sleepnets.cli.summary import print_summary
from sleepnets.runs.folder import is_first_rank
from sleepnets.runs.options import Command, parse_run


def run_command(command: Command, argv: list[str]) -> None:
    """Make the call that the words ask for, and print its summary."""
    call = parse_run(command, argv)
    results = call()
    folder = Path(call.keywords["out"])
    if results["command"] != command:  # One fold of several.
        folder /= f"fold-{call.keywords['fold']}"
    if is_first_rank():
        print_summary(results, folder)

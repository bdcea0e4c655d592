"""``sleepnets crossval``."""

from sleepnets.cli.training import run_command


def main(argv: list[str]) -> None:
    """Run the command."""
    run_command("crossval", argv)

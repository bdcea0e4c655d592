"""``sleepnets check``."""

from sleepnets.errors import SleepnetsError
from sleepnets.runs.checking import check
from sleepnets.runs.command_line import parse_check
from sleepnets.runs.folder import is_first_rank

_COLUMNS = {"outputs": ".0e", "gradients": ".0e", "windows_per_s": ",.0f"}


def main(argv: list[str]) -> None:
    """Run the command."""
    result = check(**parse_check(argv))
    if not is_first_rank():
        return
    print(f"\nLargest relative errors against the plain CPU form, at width {result['width']:g}:")
    print(f"  {'Model':<18}{'Outputs':>11}{'Gradients':>11}{'Windows/s':>11}")
    for name, row in result["models"].items():
        cells = (format(row[key], style) if key in row else "-" for key, style in _COLUMNS.items())
        verdict = "FAILED" if row["problems"] else "passed"
        print(f"  {name:<18}{''.join(f'{cell:>11}' for cell in cells)}  {verdict}")
    if not result["passed"]:
        facts = {**result["devices"], **result["versions"]}
        raise SleepnetsError(
            "Do not train on these devices."
            + "".join(
                f"\n- {n}: {p}." for n, row in result["models"].items() for p in row["problems"]
            )
            + "\nFor a bug report: "
            + ", ".join(f"{name} {value}" for name, value in facts.items() if value)
        )

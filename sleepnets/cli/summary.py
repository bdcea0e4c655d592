"""The table that a run ends with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from sleepnets.report.page import model_name


def print_summary(results: Mapping[str, Any], folder: Path) -> None:
    """Print the scores, the notes that go with them, and where the files are."""
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    kind = "simulated EEG" if results["simulated"] else results["dataset"]
    subjects = len(results["subjects"][results["evaluated_on"]])
    console.print(
        f"\n{model_name(results)} on {kind}: {results['epochs']:,} {results['evaluated_on']} "
        f"epochs of {subjects} subject(s)",
        style="bold",
    )
    table = Table("Stage", box=box.SIMPLE_HEAD)
    for title in ("Precision", "Recall", "F1", "Epochs"):
        table.add_column(title, justify="right")
    for stage, scores in results["per_stage"].items():
        fractions = (_number(scores[name]) for name in ("precision", "recall", "f1"))
        table.add_row(stage, *fractions, f"{scores['support']:,}")
    console.print(table)
    titles = {"accuracy": "Accuracy", "kappa": "Kappa", "macro_f1": "Macro F1"}
    overall = (f"{title} {_number(results[key])}" for key, title in titles.items())
    console.print("   ".join(overall) + "\n", style="bold")
    for name, own in results.get("cohorts", {}).items():
        console.print(f"{name}: " + "   ".join(f"{t} {_number(own[k])}" for k, t in titles.items()))
    for name, own in results.get("scorers", {}).items():
        theirs, ours = (_number(own[f"{who}_with_others"]["kappa"]) for who in ("scorer", "model"))
        console.print(f"Kappa with the other scorers: scorer {name} {theirs}, the model {ours}")
    for note in results["notes"]:
        console.print(f"Note: {note}", style="yellow")
    files = {"Report": "report.html", "Figures": "figures", "Results": "results.json"}
    for title, name in {**files, "Weights": "model.safetensors"}.items():
        if (folder / name).exists():
            console.print(f"{title + ':':<9}{folder / name}")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"

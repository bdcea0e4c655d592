"""The page of a run, a test or a cross-validation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sleepnets.report.page import write_page


def write_run_report(results: Mapping[str, Any], heatmaps: Sequence[Path], path: Path) -> None:
    """Write one self-contained page from the content of ``results.json`` and PNG heatmaps."""
    write_page("run.html", path, results=results, notes=results.get("notes", []))

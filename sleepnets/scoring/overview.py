"""``summary.csv``: one row for each night in an output folder."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import as_text, write_csv
from sleepnets.io.edits import set_aside
from sleepnets.io.locks import locked
from sleepnets.scoring.output import STATISTICS, SUMMARY, read_facts, valid_text

_FIRST_COLUMNS = ("night", "file", "channel", "model", "trained_on", "error")
_AGREEMENT = ("accuracy", "kappa", "macro_f1")
_WAIT_S = 600


def is_edited(out: Path) -> bool:
    """Before scoring, tell whether the summary says anything that the nights' folders do not."""
    try:
        with (out / SUMMARY).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
    except FileNotFoundError:
        return False
    except (UnicodeError, csv.Error):
        return True
    stored = (read_facts(file.parent) for file in out.glob(f"[!.]*/{STATISTICS}"))
    ours = {frozenset(_filled(_row(facts)).items()) for facts in stored if facts}
    return any(
        filled.keys() != {"night", "file", "error"} and frozenset(filled.items()) not in ours
        for filled in ({key: str(cell) for key, cell in row.items() if cell} for row in rows)
    )


def _filled(row: dict[str, Any]) -> dict[str, str]:
    return {key: str(as_text(_cell(x))) for key, x in row.items() if x is not None and x != ""}


def write_summary(
    out: Path, failures: Sequence[tuple[str, Path, str]], *, overwrite: bool, edited: bool
) -> Path | None:
    """Tabulate every night in the folder, and the (name, file, error) of those that failed.

    A failure takes the place of the night's earlier row, whose figures are not what was asked for.
    """
    path, failed = out / SUMMARY, {name for name, _, _ in failures}

    def rows() -> Iterator[dict[str, Any]]:
        folders = sorted(file.parent for file in out.glob(f"[!.]*/{STATISTICS}"))
        stored = (read_facts(folder) for folder in folders if folder.name not in failed)
        yield from map(_row, filter(None, stored))
        for name, file, why in failures:
            yield {"night": name, "file": str(file), "error": why}

    if len(list(islice(rows(), 2))) < 2 and not path.exists():
        return None
    with locked(out, _WAIT_S):  # Tasks that share the folder must not drop each other's rows.
        if path.exists() and not overwrite and not _has_our_columns(path):
            raise SleepnetsError(
                f"{path} is not as sleepnets wrote it, so it was left alone. "
                "Move it away, and run the command again for a summary."
            )
        found = list(rows())
        header = list(dict.fromkeys(chain(_FIRST_COLUMNS, *found)))
        if edited and path.exists():
            set_aside(path)
        write_csv(path, header, ([_cell(row.get(key)) for key in header] for row in found))
    return path


def _has_our_columns(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline().startswith(",".join(_FIRST_COLUMNS).encode())


def _row(facts: dict[str, Any]) -> dict[str, Any]:
    weights, agreement = facts["weights"], facts["agreement"]
    return {
        **{key: facts[key] for key in ("night", "file", "channel")},
        "model": weights["architecture"],
        "trained_on": "simulation" if weights["simulated"] else " ".join(weights["datasets"]),
        **{key: value for key, value in facts["statistics"].items() if key != "transitions"},
        **({key: agreement[key] for key in _AGREEMENT} if agreement else {}),
    }


def _cell(value: object) -> object:
    if isinstance(value, str):
        return valid_text(value)
    return round(value, 4) if isinstance(value, float) else value

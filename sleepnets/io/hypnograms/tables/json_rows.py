"""Hypnograms in JSON, as the rows of a table."""

import json
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.io.text import Row


def parse_json(path: Path, text: str) -> Any:
    """Return the content of a JSON file."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SleepnetsError(f"{path}: is cut off or damaged: not valid JSON ({error}).") from None


def json_sheets(path: Path, content: Any) -> dict[str, list[Row]]:
    """Read a list of labels, of rows or of records, or an object with such lists or columns."""
    if isinstance(content, list):
        return {"": _rows(content)}
    lists = {
        name: each for name, each in content.items() if isinstance(each, list) and len(each) > 1
    }
    if not lists:
        raise SleepnetsError(
            f"{path}: is JSON without a list of stages, such as the BIDS sidecar that describes a "
            "table's columns. Give the table itself (*_events.tsv)."
        )
    # A length or a start beside the list would change its meaning, under names that vary.
    for name, value in content.items():
        timing = any(word in name.lower() for word in ("epoch", "offset", "start", "duration"))
        if timing and name not in lists and value not in (0, 30, len(next(iter(lists.values())))):
            raise SleepnetsError(
                f"{path}: has {name!r} beside its list, which may move the labels. Keep only the "
                "list, and give its timing with --epoch-s and --offset-s."
            )
    flat = not any(isinstance(each[0], list | dict) for each in lists.values())
    if flat and len(lists) > 1 and len({*map(len, lists.values())}) == 1:
        return {"": _rows([list(lists), *zip(*lists.values(), strict=True)])}
    return {name: _rows(each) for name, each in lists.items()}


def _rows(items: list[Any]) -> list[Row]:
    if items and all(isinstance(item, dict) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))[:100]
        items = [names, *([item.get(name, "") for name in names] for item in items)]
    cells = (item if isinstance(item, list | tuple) else [item] for item in items)
    rows = (["?" if cell is None else str(cell).strip() for cell in row] for row in cells)
    return [Row(at, row if any(row) else ["?"]) for at, row in enumerate(rows, 1)]

"""A W&B logger that remembers what it has logged, so that a resumed run has whole curves.

An offline run cannot be continued, and syncing a second one under the same id replaces the first.
So each start logs all earlier rows again, and takes the place of the start before it. An
online start continues what the server has, and first sends the rows that never reached it.
"""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import WandbLogger

from sleepnets.io.atomic import atomic_path

log = logging.getLogger(__name__)

_STEP = "trainer/global_step"


class JournalLogger(WandbLogger):
    """Logs each number once for each step, and each picture once, over all starts of a run.

    ``unsynced`` says whether the start before this one was offline, and has not been synced.
    """

    def __init__(self, run: Any, folder: Path, *, offline: bool, unsynced: bool = False) -> None:
        super().__init__(experiment=run, save_dir=folder, offline=offline)
        self._path = folder / "wandb" / "journal.jsonl"
        self._seen: set[tuple[Any, str]] = set()
        self.passes: set[int] = set()
        run.define_metric("*", step_metric=_STEP, step_sync=True)
        journal = list(self._rows())
        rows = [row for row in journal if "offline" not in row]
        for row in rows:
            self._note(row)
        if offline or unsynced:
            for row in rows if offline else _since_last_online(journal):
                self._send(row)
        self._append({"offline": offline, "values": {}})

    def _append(self, row: Mapping[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(row))

    def _rows(self) -> Iterator[dict[str, Any]]:
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with suppress(ValueError):  # A kill may have cut a line short.
                yield json.loads(line)

    def _note(self, row: Mapping[str, Any]) -> None:
        self._seen |= {(row.get("file", row.get("step")), name) for name in row["values"]}
        if "train_loss" in row["values"]:
            self.passes.add(int(row["values"].get("epoch", -1)) + 1)

    def _send(self, row: Mapping[str, Any]) -> None:
        import wandb

        values = row["values"]
        if "file" in row:
            if not (picture := self._path.parent / row["file"]).is_file():
                log.warning("%s is gone, so W&B lacks that picture.", picture)
                return
            values = {name: [wandb.Image(str(picture))] for name in values}
        super().log_metrics(values, row.get("step"))

    def _add(self, row: dict[str, Any]) -> None:
        place, values = row.get("file", row.get("step")), row["values"]
        new = {name: value for name, value in values.items() if (place, name) not in self._seen}
        if new.keys() - {"epoch"}:
            row["values"] = new | ({"epoch": values["epoch"]} if "epoch" in values else {})
            self._append(row)
            self._note(row)
            self._send(row)

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        if step is not None and all(isinstance(value, int | float) for value in metrics.values()):
            self._add({"step": step, "values": dict(metrics)})
        else:
            super().log_metrics(metrics, step)

    def log_image(
        self, key: str, images: list[Any], step: int | None = None, **kwargs: Any
    ) -> None:
        if kwargs or len(images) != 1 or not str(images[0]).endswith(".png"):
            super().log_image(key, images, step, **kwargs)
            return
        content = Path(images[0]).read_bytes()
        name = f"pictures/{hashlib.sha256(content).hexdigest()[:16]}.png"
        with atomic_path(self._path.parent / name) as temporary:
            temporary.write_bytes(content)
        self._add({"step": step, "file": name, "values": {key: None}})


def _since_last_online(journal: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows that offline starts have logged since the last online one."""
    rows: list[dict[str, Any]] = []
    is_offline = True
    for row in journal:
        if "offline" in row:  # A start begins here.
            is_offline = row["offline"]
            if not is_offline:
                rows.clear()
        elif is_offline:
            rows.append(row)
    return rows

"""Run folders: what may be resumed, what is finished, and what must not be overwritten."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from sleepnets.compat.configs import upgraded_config
from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import write_text
from sleepnets.runs.differences import differences
from sleepnets.runs.records import Results
from sleepnets.runs.settings import FORMAT, PATH_ARGUMENTS
from sleepnets.weights.file import load_weights, weights_name

RESULTS_FORMAT = 1
CONFIG_NAME, RESULTS_NAME = "config.yaml", "results.json"

# results.json goes first, so that a folder never looks finished while it is being cleared.
_OURS = (RESULTS_NAME, "model.safetensors", "report.html", "predictions.csv", "model_card.md")
_OUR_FOLDERS = ("checkpoints", "figures", "logs", "wandb", "fold-[0-9]*")

# These do not change the results. Paths may move, because data and weights have digests.
MAY_CHANGE = (
    "format",
    "weights",
    "wandb",
    "heatmaps",
    "lrp",
    "keep_checkpoints",
    *(f"data.{name}" for name in ("workers", "prepare_workers", *PATH_ARGUMENTS)),
    *(f"trainer.{name}" for name in ("enable_progress_bar", "log_every_n_steps", "profiler")),
    # The checkpoint knows its ranks, and says what another count would change.
    *(f"trainer.{name}" for name in ("devices", "num_nodes")),
)


def is_first_rank() -> bool:
    """Whether this process writes the files, under any launcher and before a Trainer exists."""
    if "RANK" in os.environ:
        return os.environ["RANK"] == "0"
    names = ("LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)


def check_folder(folder: Path, config: Mapping[str, Any]) -> None:
    """Refuse a folder that holds another run, or files that this one would replace."""
    remedy = "Choose another --out, or pass --overwrite to discard it."
    if folder.exists() and not folder.is_dir():
        raise SleepnetsError(f"{folder} is a file. --out needs a folder.")
    path = folder / CONFIG_NAME
    if not path.exists():
        if found := [name for name in _OURS if (folder / name).exists()]:
            raise SleepnetsError(f"{folder} already holds {found[0]}. {remedy}")
        return
    if changes := config_changes(_read_config(path), config):
        raise SleepnetsError(
            f"{folder} holds a run with other settings: {'; '.join(changes[:4])}. {remedy}"
        )


def stored_config(folder: Path, overwrite: bool = False) -> dict[str, Any]:
    """Return the config of the run that a folder would resume, which is empty for a new one."""
    path = folder / CONFIG_NAME
    return _read_config(path) if path.is_file() and not overwrite else {}


def _read_config(path: Path) -> dict[str, Any]:
    with suppress(yaml.YAMLError, UnicodeError):
        stored = yaml.safe_load(path.read_text(encoding="utf-8"))
        if isinstance(stored, dict) and "format" in stored:
            return stored
    raise SleepnetsError(f"{path} is not a run's own config. Choose another --out.")


def config_changes(stored: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Describe each difference that would change the results."""
    if stored["format"] not in range(1, FORMAT + 1):
        return [f"its format is {stored['format']}, which needs a later sleepnets"]
    upgraded = upgraded_config(stored, new, lambda path: load_weights(path).digest())
    return [
        f"{each.place.removeprefix('undescribed.').removesuffix('.digest')} has changed"
        if each.place.startswith("undescribed")
        else str(each)
        for each in differences({"undescribed": {}} | upgraded, {"undescribed": {}} | dict(new))
        if not any(f"{each.place}.".startswith(f"{free}.") for free in MAY_CHANGE)
    ]


def starting_weights(weights: str | Path | None, stored: Mapping[str, Any]) -> str | Path | None:
    """Resolve ``starter`` to the starter that a stored run began with, or else to today's."""
    began = weights_name(stored.get("weights"))
    return began if weights == "starter" and isinstance(began, str) else weights_name(weights)


def claim_folder(folder: Path, config: Mapping[str, Any], overwrite: bool) -> None:
    """Write the config, after checking the folder or, if asked, discarding its run."""
    if not overwrite:
        check_folder(folder, config)
    else:
        # Only a run's own folders are removed; a user's "figures" or "logs" could be anything.
        ours = (folder / CONFIG_NAME).exists() and _read_config(folder / CONFIG_NAME)
        for name in _OURS:
            (folder / name).unlink(missing_ok=True)
        for path in (p for name in _OUR_FOLDERS for p in folder.glob(name)) if ours else ():
            shutil.rmtree(path)
    if overwrite or not (folder / CONFIG_NAME).exists():
        text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
        write_text(folder / CONFIG_NAME, text)


@contextmanager
def locked(folder: Path, wait_s: float = 5) -> Iterator[None]:
    """Keep other processes out of a folder. The lock ends with the process, however that dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        raise SleepnetsError(f"Another process is running in {folder}. Wait for it.") from None
    except NotImplementedError:
        pass  # Some cluster file systems have no locks; writes are still atomic.
    try:
        yield
    finally:
        lock.release()


def read_results(folder: Path, digest: str | None = None) -> Results | None:
    """Return a finished run's results, or None. They must be from the data with this digest."""
    path = folder / RESULTS_NAME
    if not path.exists():
        return None
    try:
        results = json.loads(path.read_text(encoding="utf-8"))
        version, stored = results["format"], results["protocol"]["data_digest"]
    except (ValueError, KeyError, TypeError) as error:
        raise SleepnetsError(f"{path} is damaged ({error}). Delete it and run again.") from error
    if version != RESULTS_FORMAT:
        raise SleepnetsError(f"{path} has format {version}. Upgrade sleepnets to read it.")
    if digest not in (None, stored):
        raise SleepnetsError(
            f"The nights or their labels have changed since {path} was written. "
            "Choose another --out, or pass --overwrite to discard the run."
        )
    return results

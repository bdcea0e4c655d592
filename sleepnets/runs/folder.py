"""Run folders: what may be resumed, what is finished, and what must not be overwritten."""

import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import Identity, IdentityError, check_same
from sleepnets.io import edits
from sleepnets.io.atomic import write_text
from sleepnets.io.locks import locked
from sleepnets.runs.differences import config_changes
from sleepnets.runs.records import Results
from sleepnets.weights.file import weights_name

RESULTS_FORMAT = 1
CONFIG_NAME, IDENTITY_NAME, RESULTS_NAME = "config.yaml", "identity.json", "results.json"
DISCARD = "Choose another --out, or pass --overwrite to discard it."

# results.json goes first, so that a folder never looks finished while it is being cleared.
_OURS = (RESULTS_NAME, "model.safetensors", "report.html", "predictions.csv", "model_card.md")
_OUR_OTHERS = ("variant.json", "explained/explanation.json", IDENTITY_NAME, CONFIG_NAME)
_OUR_FIGURES = (
    "confusion.png",
    "gan.png",
    "noise.png",
    "lrp.png",
    "lrp-test.png",
    "lrp-pass-*.png",
)
_OUR_FOLDERS = ("checkpoints", "logs", "wandb")


def is_first_rank() -> bool:
    """Whether this process writes the files, under any launcher and before a Trainer exists."""
    if "RANK" in os.environ:
        return os.environ["RANK"] == "0"
    names = ("LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)


def stored_identity(folder: Path) -> Identity | None:
    """Return the identity of the run in a folder. Earlier releases stored only its config."""
    path = folder / IDENTITY_NAME
    if path.is_file():
        try:
            return Identity.from_stored(json.loads(path.read_bytes()), path)
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise SleepnetsError(
                f"{path} is damaged. If the data and your code are as they were, delete it."
            ) from error
    if not (path := folder / CONFIG_NAME).is_file():
        return None
    with suppress(yaml.YAMLError, UnicodeError):
        config = yaml.safe_load(path.read_text(encoding="utf-8"))
        if isinstance(config, dict) and "format" in config:
            return Identity(config)
    raise SleepnetsError(f"{path} is not a run's own config. Choose another --out.")


def stored_config(folder: Path, overwrite: bool = False) -> dict[str, Any]:
    """Return the config of the run that a folder would resume, which is empty for a new one."""
    stored = None if overwrite else stored_identity(folder)
    return stored.config if stored else {}


def starting_weights(weights: str | Path | None, stored: Mapping[str, Any]) -> str | Path | None:
    """Resolve ``starter`` to the starter that a stored run began with, or else to today's."""
    began = weights_name(stored.get("weights"))
    return began if weights == "starter" and isinstance(began, str) else weights_name(weights)


def check_folder(
    folder: Path, now: Identity, *, accept_code_changes: bool = False, remedy: str = DISCARD
) -> Identity:
    """Return the identity under which a run goes on in a folder, or refuse the folder.

    Every resume, every finished result and every pooled fold passes this check.
    """
    if folder.exists() and not folder.is_dir():
        raise SleepnetsError(f"{folder} is a file. --out needs a folder.")
    if (stored := stored_identity(folder)) is None:
        if found := [name for name in _OURS if (folder / name).exists()]:
            raise SleepnetsError(f"{folder} already holds {found[0]}. {DISCARD}")
        return now
    if not holds_work(folder):  # As after a mistake in the user's code, which they have mended.
        stored = Identity(stored.config)
    try:
        return check_same(stored, now, config_changes, accept_code_changes=accept_code_changes)
    except IdentityError as error:
        if error.only_code:
            remedy = (
                f"If the edit changes no result, pass --accept_code_changes. If it does: {remedy}"
            )
        raise IdentityError(f"{folder} holds another run. {error} {remedy}") from None


def holds_work(folder: Path) -> bool:
    """Tell whether a folder, or a fold in it, has results or a state to resume from."""
    return any(
        (run / name).exists()
        for run in (folder, *folder.glob("fold-*"))
        for name in (RESULTS_NAME, "checkpoints/last.safetensors")
    )


def claim_folder(folder: Path, identity: Identity) -> None:
    """Store the identity that `check_folder` has returned, and the config if there is none yet."""
    # The config that a run began with stays, as its format decides the defaults of later starts.
    identity = replace(identity, config=stored_config(folder) or identity.config)
    if not (folder / CONFIG_NAME).exists():
        text = yaml.safe_dump(identity.config, sort_keys=False, allow_unicode=True)
        write_text(folder / CONFIG_NAME, text)
        edits.record_written(folder, [CONFIG_NAME])
    write_text(folder / IDENTITY_NAME, json.dumps(identity.stored()))


def record_outputs(folder: Path) -> None:
    """Remember a finished run's files, so that `discard_run` can tell the edited ones."""
    edits.record_written(folder, [name for name in _editable(folder) if name != CONFIG_NAME])


def _editable(folder: Path) -> list[str]:
    figures = [path for name in _OUR_FIGURES for path in folder.glob(f"figures/{name}")]
    texts = [name for name in (*_OURS, CONFIG_NAME) if not name.endswith(".safetensors")]
    return [*texts, *(f"figures/{path.name}" for path in figures)]


def discard_run(folder: Path, *, with_folds: bool = True) -> None:
    """Remove what a run has written. A user's own files stay, and so do their edits of ours."""
    # In a folder that is no run's, "figures" and "logs" could be anything.
    is_run = (folder / IDENTITY_NAME).exists() or stored_identity(folder) is not None
    names = [name for name in _editable(folder) if is_run or "/" not in name]
    as_written = _unchanged_since_finishing(folder, names) if is_run else {}
    edits.keep_edited(folder, names, as_written | edits.recorded_digests(folder))
    for name in (*_OURS, *names):
        if name != CONFIG_NAME:
            (folder / name).unlink(missing_ok=True)
    if not is_run:
        return
    for fold in folder.glob("fold-[0-9]*") if with_folds else ():
        with locked(fold):
            discard_run(fold)
        _remove_if_empty(fold)
    for name in _OUR_FOLDERS:
        if (folder / name).exists() and (with_folds or name != "wandb"):
            shutil.rmtree(folder / name)
    for name in _OUR_OTHERS:  # The config goes last: without it, the rest is nobody's.
        (folder / name).unlink(missing_ok=True)
    edits.forget_written(folder)
    _remove_if_empty(folder / "figures")


def _unchanged_since_finishing(folder: Path, names: list[str]) -> dict[str, str]:
    """Judge files without a record, as from a stopped run or an earlier release, by their time."""
    results = folder / RESULTS_NAME
    finished_at = results.stat().st_mtime if results.exists() else float("inf")
    present = [name for name in names if (folder / name).exists()]
    return edits.file_digests(
        folder, [name for name in present if (folder / name).stat().st_mtime <= finished_at]
    )


def _remove_if_empty(folder: Path) -> None:
    (folder / ".lock").unlink(missing_ok=True)  # Earlier releases left it.
    with suppress(OSError):
        folder.rmdir()


def read_results(folder: Path, digest: str | None = None) -> Results | None:
    """Return a finished run's results, or None. They must be from the data with this digest.

    That digest is all that runs of earlier releases know of their data.
    """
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
        raise IdentityError(
            f"The nights or their labels have changed since {path} was written. {DISCARD}"
        )
    return results

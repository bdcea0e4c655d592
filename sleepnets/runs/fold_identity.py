"""Whether the folds of a cross-validation are one result."""

from dataclasses import replace
from pathlib import Path

from sleepnets.data.base import SleepData
from sleepnets.data.identity import data_identity
from sleepnets.identity.record import Identity, IdentityError, check_same
from sleepnets.runs.folder import check_folder, stored_identity
from sleepnets.runs.settings import FORMAT


def of_fold(identity: Identity, index: int) -> Identity:
    """Return the identity that a fold of this cross-validation must have."""
    return replace(identity, config={**identity.config, "fold": index})


def check_fold(
    out: Path, index: int, identity: Identity, accept_code_changes: bool = False
) -> None:
    """Refuse a fold that another config, other data or other code has made."""
    check_folder(
        out / f"fold-{index}",
        of_fold(identity, index),
        accept_code_changes=accept_code_changes,
        remedy=f"Repeat that fold with --fold {index} --overwrite, or choose another --out.",
    )


def check_fold_for(folder: Path, data: SleepData) -> None:
    """Refuse a fold that is not its cross-validation's, or has read these nights differently."""
    whole, stored = stored_identity(folder.parent), stored_identity(folder)
    if not (whole and whole.data and stored and stored.data):
        return  # An earlier release has made it.
    if whole.config["format"] < FORMAT:  # Its config is not in the form that a check needs.
        whole = replace(whole, config=stored.config)
    if stored.config["format"] == FORMAT:
        check_fold(folder.parent, stored.config["fold"], whole)
    now = data_identity(data)
    then = {name: parts for name, parts in stored.data.items() if name in now}
    try:
        check_same(Identity({}, then), Identity({}, {name: now[name] for name in then}))
    except IdentityError as error:
        raise IdentityError(f"{folder} was tested on other data. {error} Give the same.") from None

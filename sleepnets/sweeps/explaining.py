"""The explanation of a sweep's row."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import Identity, IdentityError, check_same
from sleepnets.io.atomic import write_json
from sleepnets.io.locks import locked
from sleepnets.sweeps.experiment import Options

log = logging.getLogger(__name__)

_WAIT_S = 600


def explain_row(options: Options, given: Mapping[str, Any], folder: Path) -> None:
    """Explain a finished cross-validation, unless that has been done with the same options."""
    from sleepnets.runs.explaining import explain_cohort
    from sleepnets.runs.folder import IDENTITY_NAME, stored_identity

    # Its data and code are those of the run, which discards it when they change.
    target, identity = folder / "explained", Identity(dict(options))
    with locked(target, _WAIT_S):
        if (target / "explanation.json").exists() and not given["overwrite"]:
            try:
                check_same(stored_identity(target) or identity, identity)
            except IdentityError as error:
                raise IdentityError(
                    f"{target} holds another explanation. {error} Move that folder away, and "
                    "repeat the command. Nothing is trained again."
                ) from None
            return
        common = {"weights": folder, "wandb": given["wandb"], "overwrite": True}
        try:
            explain_cohort(given["data"], target, **common, **options)
        except SleepnetsError as error:
            log.warning("%s is not explained: %s", folder, error)
            return
        write_json(target / IDENTITY_NAME, identity.stored())
        log.info("Wrote relevance by frequency to %s.", target)

"""What ``fit``, ``test`` and ``crossval`` all do around their work in a run folder."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lightning import seed_everything

from sleepnets.callbacks.checkpoints import LAST_NAME
from sleepnets.data.base import SleepData
from sleepnets.data.identity import data_identity
from sleepnets.identity.code import code_digests
from sleepnets.identity.record import WEIGHTS, Identity
from sleepnets.io.locks import locked
from sleepnets.runs.folder import (
    RESULTS_NAME,
    check_folder,
    claim_folder,
    discard_run,
    holds_work,
    is_first_rank,
    read_results,
    stored_identity,
)
from sleepnets.runs.journal import JournalLogger
from sleepnets.runs.notes import accepted_notes
from sleepnets.runs.records import Results
from sleepnets.runs.results import add_notes
from sleepnets.runs.settings import Settings
from sleepnets.runs.tracking import check_login, tracked
from sleepnets.runs.trainer import build_trainer, quiet_lightning
from sleepnets.seeds import borrowed_random_state
from sleepnets.stopping import stopping_on_signal
from sleepnets.weights.file import WEIGHTS_NAME, Weights
from sleepnets.weights.identity import weights_identity

log = logging.getLogger(__name__)

_WITHOUT_EFFECT = ("logger", "profiler")


@contextmanager
def started(settings: Settings, out: Path, config: dict[str, Any]) -> Iterator[None]:
    """Make the checks that need no data, and set the process up for a run."""
    with seeded(settings.seed, settings.overwrite):
        if not settings.overwrite:
            check_folder(out, Identity(config))
        check_login(settings.wandb)
        build_trainer(settings, out)  # Wrong options must not leave a claimed folder behind.
        yield


@contextmanager
def seeded(seed: int, overwrite: bool = False) -> Iterator[None]:
    """Set the process up for a run, and afterwards give the caller's random state back."""
    with quiet_lightning(), stopping_on_signal(overwrite), borrowed_random_state():
        seed_everything(seed, verbose=False)
        yield


def identity_of(
    config: dict[str, Any],
    settings: Settings,
    module: object,
    data: SleepData,
    weights: Weights | None,
) -> Identity:
    """Return the identity of a run whose nights are loaded, and which starts from ``weights``."""
    trainer = {k: v for k, v in settings.trainer.items() if k not in _WITHOUT_EFFECT}
    chosen = [settings.optimizer, settings.lr_scheduler]
    code = code_digests(module, config.get("model"), data, trainer, chosen)
    inputs = data_identity(data) | ({WEIGHTS: weights_identity(weights)} if weights else {})
    return Identity(config, inputs, code)


def agreed(settings: Settings, out: Path, identity: Identity) -> Identity:
    """Return the identity under which the run goes on in ``out``, or refuse that folder."""
    if settings.overwrite:
        return identity
    return check_folder(out, identity, accept_code_changes=settings.accept_code_changes)


def finished(settings: Settings, out: Path, identity: Identity, data: SleepData) -> Results | None:
    """Return the results of a run that need not be repeated, given what `agreed` has returned."""
    results = None if settings.overwrite else read_results(out, data.data_digest())
    if results is None or not is_first_rank():
        return results
    log.info("%s is already finished. Pass --overwrite to run it again.", out)
    if results["command"] == "fit" and not (out / WEIGHTS_NAME).exists():
        kept = (out / "checkpoints" / LAST_NAME).exists()
        remedy = f"Delete {RESULTS_NAME}, and the same command restores it from the checkpoint."
        log.warning("It has lost its %s. %s", WEIGHTS_NAME, remedy if kept else "")
    stored = stored_identity(out)
    if stored and stored.code is None and identity.code:
        log.warning("An earlier release made it, so changes to your own code cannot be noticed.")
    elif stored and stored.accepted != identity.accepted:
        with locked(out):
            results = add_notes(out, results, accepted_notes(identity))
            claim_folder(out, identity)
    return results


@contextmanager
def opened(
    settings: Settings, out: Path, identity: Identity, job_type: str
) -> Iterator[JournalLogger | None]:
    """On the first rank, take the folder and open its W&B run."""
    with ExitStack() as stack:
        logger = None
        if is_first_rank():
            stack.enter_context(locked(out))
            agreed(settings, out, identity)  # Another process may have come between.
            stored = None if settings.overwrite else stored_identity(out)
            # The logs of a start that saved nothing must not join those of other code or data.
            is_other = stored and (stored.code, stored.data) != (identity.code, identity.data)
            if settings.overwrite or (is_other and not holds_work(out)):
                discard_run(out)
            claim_folder(out, identity)
            config: Mapping[str, Any] = identity.config
            logger = stack.enter_context(tracked(settings.wandb, out, config, job_type))
        yield logger

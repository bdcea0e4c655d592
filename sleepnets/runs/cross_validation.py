"""Cross-validation: a run folder per fold, and their pooled results."""

import logging
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from lightning import LightningModule

from sleepnets.data.base import SleepData
from sleepnets.data.splits import HOLDOUT_SHARE, Folds
from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import Identity, IdentityError
from sleepnets.io.locks import locked
from sleepnets.runs import results as outputs
from sleepnets.runs.cost import check_space, run_bytes
from sleepnets.runs.fold_identity import check_fold, of_fold
from sleepnets.runs.folder import (
    check_folder,
    claim_folder,
    discard_run,
    is_first_rank,
    read_results,
)
from sleepnets.runs.lifecycle import agreed, finished, started
from sleepnets.runs.notes import accepted_notes
from sleepnets.runs.pooling import join_predictions, pool
from sleepnets.runs.records import Results
from sleepnets.runs.settings import Settings
from sleepnets.runs.side_by_side import check_jobs, run_commands
from sleepnets.runs.tracking import stable_id, tracked
from sleepnets.runs.training import Job

log = logging.getLogger(__name__)

_WAIT_S = 600  # Other folds of a job array hold the folder only to claim it or to pool.


def crossval(
    model: LightningModule,
    data: SleepData,
    out: str | Path,
    *,
    folds: Folds = 5,
    fold: int | None = None,
    jobs: int = 1,
    weights: str | Path | None = None,
    freeze: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Train and test a new model in each fold, and return the pooled ``results.json``.

    The same call skips finished folds and resumes an interrupted one.

    Parameters
    ----------
    folds
        Their number, ``"loo"`` for one per subject, ``"cohort"`` for one per cohort of ``Combined``
        data, or ``"holdout"`` for one split by the data's ``test_share``.
    fold
        Run only this fold, counting from 0. Its own results are returned unless it was the last
        to finish, in which case it pools them all.
    jobs
        Folds that run at once, each in a process of its own on one GPU or a share of the cores.
        Your own classes must then be importable. A fold that fails does not stop the rest.
    model, data, out, weights, freeze, **options
        As for ``fit``. With ``fold``, ``overwrite`` discards only that fold.
    """
    settings, out = Settings(**options), Path(out)
    job = Job.continuing(model, data, weights, freeze, out, settings)
    data = job.data
    config = job.config(settings, folds=folds)
    with started(settings, out, config):
        check_jobs(jobs, settings.trainer)
        if jobs > 1 and fold is None and (places := config.get("undescribed")):
            raise SleepnetsError(
                f"Folds that run side by side are made from the config, which cannot describe "
                f"{', '.join(places)}. Leave out jobs."
            )
        job.prepare(out)
        count = _count_folds(data, folds)
        if fold is not None and fold not in range(count):
            raise SleepnetsError(f"--fold must be from 0 to {count - 1}, not {fold}.")
        identity = agreed(settings, out, job.identity(config, settings))
        if results := finished(settings, out, identity, data):
            return dict(results)
        todo = [n for n in range(count) if fold in (None, n)]
        if not settings.overwrite:
            for index in todo:  # The last fold must not be refused after days of work.
                check_fold(out, index, identity, settings.accept_code_changes)
            todo = [n for n in todo if not read_results(out / f"fold-{n}")]
        kept, passing = run_bytes(job.preview)
        check_space(
            out,
            len(todo) * kept
            + passing * (len(todo) if settings.keep_checkpoints else min(jobs, len(todo))),
        )
        if is_first_rank():
            settings = _claim(out, identity, settings, fold)
        if jobs > 1 and fold is None:
            _side_by_side(out, job.config(settings, folds=folds), todo, jobs, settings)
            settings = replace(settings, overwrite=False)
            if results := read_results(out, data.data_digest()):
                return dict(results)
        name = settings.wandb.name or out.resolve().name
        done = []
        for index in range(count) if fold is None else [fold]:
            if is_first_rank():
                log.info("Fold %d (%d of %d)", index, index + 1, count)
            own = replace(settings, wandb=replace(settings.wandb, name=f"{name}-fold-{index}"))
            split, folder = data.choose_split(index, folds), out / f"fold-{index}"
            done.append(job.train(split, folder, own, of_fold(identity, index), "fold"))
        if not is_first_rank():
            return dict(pool(done, folds) if len(done) == count else done[0])
        return dict(
            _pool_if_complete(out, count, data.data_digest(), settings, identity) or done[0]
        )


def _count_folds(data: SleepData, folds: Folds) -> int:
    if data.test_subjects is not None and folds != "holdout":
        raise SleepnetsError("crossval chooses the test subjects: remove data.test_subjects.")
    if data.test_share != HOLDOUT_SHARE and folds != "holdout" and is_first_rank():
        log.warning("data.test_share applies only to folds=holdout. Here each subject is tested.")
    if data.split == "subject":
        return len(data.fold_subjects(folds))
    if folds == "loo" or folds == "cohort" or (folds != "holdout" and folds < 2):
        raise SleepnetsError("The epoch-wise split needs folds of at least 2, or holdout.")
    return 1 if folds == "holdout" else folds


def _side_by_side(
    out: Path, config: dict[str, Any], todo: list[int], jobs: int, settings: Settings
) -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "config.yaml")
        path.write_text(yaml.safe_dump(config), encoding="utf-8")
        words = ["crossval", f"--config={path}", f"--out={out}"]
        words += ["--accept_code_changes"] * settings.accept_code_changes
        commands = {f"fold {index}": [*words, f"--fold={index}"] for index in todo}
        run_commands(commands, jobs)


def _claim(out: Path, identity: Identity, settings: Settings, fold: int | None) -> Settings:
    """Take the folder, and return settings that put the folds into one W&B group."""
    with locked(out, _WAIT_S):
        if settings.overwrite:
            discard_run(out, with_folds=fold is None)
        else:
            agreed(settings, out, identity)  # Another task may have come between.
        claim_folder(out, identity)
        group = settings.wandb.group or f"{out.resolve().name}-{stable_id(out)}"
    return replace(settings, wandb=replace(settings.wandb, group=group))


def _pool_if_complete(
    out: Path, count: int, digest: str, settings: Settings, identity: Identity
) -> Results | None:
    folders, config = [out / f"fold-{index}" for index in range(count)], identity.config
    with locked(out, _WAIT_S):
        # A task with --overwrite may have given the folder to another run since this one began.
        check_folder(out, identity, remedy="The folds of this run are kept, and not pooled.")
        if results := read_results(out, digest):
            return results
        done: list[Results] = []
        for index, folder in enumerate(folders):
            try:
                check_fold(out, index, identity, settings.accept_code_changes)
                done += filter(None, [read_results(folder, digest)])
            except IdentityError as error:
                log.warning("Fold %d is not pooled. %s", index, error)
        if len(done) < count:
            log.info("%d of %d folds are finished. The last one pools them.", len(done), count)
            return None
        results = pool(done, config["folds"], accepted_notes(identity))
        join_predictions(folders, out)
        with tracked(settings.wandb, out, config, "summary") as logger:
            outputs.finish(out, results, logger)
        return results

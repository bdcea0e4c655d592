"""Cross-validation: a run folder per fold, and their pooled results."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np
import yaml
from lightning import LightningModule

from sleepnets.compat.results import upgraded_results
from sleepnets.data.base import SleepData
from sleepnets.data.splits import HOLDOUT_SHARE, Folds
from sleepnets.errors import SleepnetsError
from sleepnets.evaluation.metrics import summarise
from sleepnets.io.atomic import atomic_path
from sleepnets.notes import Note
from sleepnets.runs import results as outputs
from sleepnets.runs.cost import check_space, run_bytes
from sleepnets.runs.folder import claim_folder, is_first_rank, locked, read_results
from sleepnets.runs.records import Results
from sleepnets.runs.settings import Settings
from sleepnets.runs.side_by_side import check_jobs, run_commands
from sleepnets.runs.tracking import stable_id, tracked
from sleepnets.runs.training import Job, finished, started
from sleepnets.stages import STAGES

log = logging.getLogger(__name__)

_WAIT_S = 600  # Other folds of a job array hold the folder only to claim it or to pool.
_OF_EACH_FOLD = (
    *("accuracy", "kappa", "macro_f1", "epochs", "subjects"),
    *("best_pass", "best_validation", "history"),
)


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
        if results := finished(settings, out, data):
            return dict(results)
        todo = [
            n for n in range(count) if fold in (None, n) and not read_results(out / f"fold-{n}")
        ]
        kept, passing = run_bytes(job.preview)
        check_space(
            out,
            len(todo) * kept
            + passing * (len(todo) if settings.keep_checkpoints else min(jobs, len(todo))),
        )
        if is_first_rank():
            settings = _claim(out, config, settings, fold)
        if jobs > 1 and fold is None:
            _side_by_side(out, job.config(settings, folds=folds), count, jobs)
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
            done.append(job.train(split, folder, own, {**config, "fold": index}, "fold"))
        if not is_first_rank():
            return dict(pool(done, folds) if len(done) == count else done[0])
        return dict(_pool_if_complete(out, count, data.data_digest(), settings, config) or done[0])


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


def _side_by_side(out: Path, config: dict[str, Any], count: int, jobs: int) -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "config.yaml")
        path.write_text(yaml.safe_dump(config), encoding="utf-8")
        commands = {
            f"fold {index}": ["crossval", f"--config={path}", f"--out={out}", f"--fold={index}"]
            for index in range(count)
            if not read_results(out / f"fold-{index}")
        }
        run_commands(commands, jobs)


def _claim(out: Path, config: dict[str, Any], settings: Settings, fold: int | None) -> Settings:
    """Take the folder, and return settings that put the folds into one W&B group."""
    with locked(out, _WAIT_S):
        claim_folder(out, config, settings.overwrite and fold is None)
        if settings.overwrite:
            (out / "results.json").unlink(missing_ok=True)
        group = settings.wandb.group or f"{out.resolve().name}-{stable_id(out)}"
    return replace(settings, wandb=replace(settings.wandb, group=group))


def _pool_if_complete(
    out: Path, count: int, digest: str, settings: Settings, config: dict[str, Any]
) -> Results | None:
    folders = [out / f"fold-{index}" for index in range(count)]
    with locked(out, _WAIT_S):
        if results := read_results(out, digest):
            return results
        done = [found for folder in folders if (found := read_results(folder, digest))]
        if len(done) < count:
            log.info("%d of %d folds are finished. The last one pools them.", len(done), count)
            return None
        results = pool(done, config["folds"])
        with atomic_path(out / outputs.PREDICTIONS_NAME) as path, path.open("wb") as file:
            for index, folder in enumerate(folders):
                with (folder / outputs.PREDICTIONS_NAME).open("rb") as own:
                    file.write(own.readline() * (index == 0))
                    shutil.copyfileobj(own, file)
        with tracked(settings.wandb, out, config, "summary") as logger:
            outputs.finish(out, results, logger)
        return results


def pool(stored: Sequence[Results], scheme: Folds) -> Results:
    """Add the folds' confusion matrices, and join their nights."""
    folds = [upgraded_results(fold) for fold in stored]
    confusion = np.sum([fold["confusion"] for fold in folds], 0)
    nights: dict[tuple[str, str], dict[str, Any]] = {}
    for night in (night for fold in folds for night in fold["nights"]):
        key = night["subject"], night["night"]
        nights[key] = _join(nights[key], night) if key in nights else night
    tested = dict(zip(STAGES, confusion.sum(1).tolist(), strict=True))
    notes = _pooled_notes(folds)
    subjects = sorted({subject for subject, _ in nights})
    results = {
        **{
            key: value
            for key, value in folds[0].items()
            if key not in ("best_pass", "history", "trained_on")
        },
        "command": "crossval",
        "channel": ", ".join(sorted({c for fold in folds for c in fold["channel"].split(", ")})),
        "notes": list(map(str, notes)),
        "note_codes": [note.code for note in notes],
        "best_validation": _mean_scores([fold["best_validation"] for fold in folds]),
        **summarise(confusion),
        "epochs": int(confusion.sum()),
        # Who trained and validated differs from fold to fold, and is listed there.
        "subjects": {"train": [], "validation": [], "test": subjects},
        "protocol": {**folds[0]["protocol"], "folds": scheme, "counts": {"test": tested}},
        **outputs.by_group(list(nights.values())),
        "nights": [nights[key] for key in sorted(nights)],
        "folds": [
            {"fold": index, **{key: fold[key] for key in _OF_EACH_FOLD}}
            for index, fold in enumerate(folds)
        ],
    }
    return cast(Results, results)


def _pooled_notes(folds: Sequence[Mapping[str, Any]]) -> list[Note]:
    codes = {
        text: code
        for fold in folds
        for text, code in zip(fold["notes"], fold["note_codes"], strict=True)
    }
    notes = []
    for text, code in codes.items():
        own = [str(index) for index, fold in enumerate(folds) if text in fold["notes"]]
        notes.append(
            Note(code, text if len(own) == len(folds) else f"Fold {', '.join(own)}: {text}")
        )
    if len(ranks := sorted({fold["protocol"]["ranks"] for fold in folds})) > 1:
        text = f"The folds ran on {ranks} ranks, so their effective batches differ."
        notes.append(Note("ranks-differ", text))
    return notes


def _mean_scores(scores: Sequence[Any]) -> dict[str, float | None] | None:
    """Average the folds' validation scores. A mean that would lack a fold is None."""
    if None in scores:
        return None
    columns = {name: [each[name] for each in scores] for name in scores[0]}
    return {name: None if None in own else float(np.mean(own)) for name, own in columns.items()}


def _join(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Merge two parts of a night, which the epoch-wise split tests in different folds."""
    joined = {**one, "confusion": np.add(one["confusion"], other["confusion"]).tolist()}
    for name, own in one.get("scorers", {}).items():
        added = {k: np.add(m, other["scorers"][name][k]).tolist() for k, m in own.items()}
        joined["scorers"] = {**joined["scorers"], name: added}
    for key in ("expert", "predicted"):
        joined[key] = "".join(
            b if a == "?" else a for a, b in zip(one[key], other[key], strict=True)
        )
    return joined

"""Running the variants of an experiment file."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import write_json
from sleepnets.io.locks import locked
from sleepnets.stopping import stopping_on_signal
from sleepnets.sweeps import plan as plans
from sleepnets.sweeps.experiment import Experiment, Options, Row, checked_options, read_experiment
from sleepnets.sweeps.explaining import explain_row

log = logging.getLogger(__name__)

RECORD_NAME, RECORD_FORMAT = "variant.json", 1

_WAIT_S = 600

# The table lists the options that a user has changed, but for these, which leave results alone.
_NOT_LISTED = (
    *("data.root", "data.cache_dir", "data.workers", "data.prepare_workers", "overwrite"),
    *(
        "accept_code_changes",
        "wandb",
        "heatmaps",
        "lrp",
        "keep_checkpoints",
        "trainer.enable_progress_bar",
        "trainer.log_every_n_steps",
    ),
)


def sweep(
    experiment: str | Path,
    out: str | Path,
    *,
    roots: Mapping[str, str | Path] | None = None,
    datasets: Sequence[str] = (),
    variants: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    fold: int | None = None,
    job: int | None = None,
    jobs: int = 1,
    dry_run: bool = False,
) -> list[dict[str, Any]]:
    """Run the variants of an experiment file, and return the rows of ``table.csv``.

    The same call skips what is finished and resumes what was interrupted.

    Parameters
    ----------
    experiment
        The YAML file, or the name of a packaged one.
    out
        The folder for the tables, and for a run folder ``DATASET/VARIANT`` per row.
    roots
        The folder of each of the file's datasets.
    datasets, variants
        Run only these. By default all variants run on all datasets that have a root.
    options
        Options of ``crossval`` for all variants, such as ``{"trainer.max_epochs": 5}``.
        ``data`` replaces the file's datasets.
    fold
        Run only this fold of each variant, counting from 0.
    job
        Run only the job with this number in ``sleepnets sweep --list``.
    jobs
        How many of those jobs run at once, as in `sleepnets.crossval`.
    dry_run
        Train nothing, and return each training's ``folds``, ``steps``, ``bytes`` and ``seconds``.

    Returns
    -------
    list of dict
        One for each finished variant, dataset and metric, with metrics as fractions.
    """
    file, out = read_experiment(Path(experiment)), Path(out)
    overrides = checked_options(options, "options")
    planned = _jobs(file, roots, datasets, variants, overrides)
    numbered = list(plans.by_fold(planned))
    if job is not None:
        if fold is not None or job not in range(len(numbered)):
            raise SleepnetsError(
                f"--job must be from 0 to {len(numbered) - 1}, and without --fold."
            )
        planned = [numbered[job]]
    elif fold is not None:
        planned = [plans.one_fold(steps, fold) for steps in planned]
    steps = [step for steps in planned for step in steps]
    calls = _calls(file, steps, out)

    from sleepnets.runs.side_by_side import check_jobs, run_commands
    from sleepnets.sweeps.estimate import estimate

    if dry_run:
        return estimate(steps, [call.keywords for call in calls], out)
    check_jobs(jobs, calls[0].keywords["trainer"] if calls else {})
    _check_space(steps, calls, out)
    overwrite = any(call.keywords["overwrite"] for call in calls)
    _discard_overwritten(steps, calls, out)
    if jobs > 1 and job is None:
        words = [f"--root={name}={root}" for name, root in (roots or {}).items()]
        words += [*(f"--dataset={x}" for x in datasets), *(f"--variant={x}" for x in variants)]
        words += plans.option_words(overrides | {"overwrite": overwrite and fold is not None})
        commands = {
            plans.describe(each): [
                "sweep",
                str(file.path),
                f"--out={out}",
                f"--job={number}",
                *words,
            ]
            for number, each in enumerate(numbered)
            if fold in (None, each[0].options.get("fold", 0))
        }
        with stopping_on_signal(overwrite):
            run_commands(commands, jobs)
        return _tabulate(file, out)
    with stopping_on_signal(overwrite):
        return _run(file, steps, calls, overrides, out)


def list_jobs(
    experiment: Path,
    *,
    roots: Mapping[str, str | Path],
    datasets: Sequence[str],
    variants: Sequence[str],
    options: Mapping[str, Any],
) -> list[str]:
    """Name the jobs that can run side by side, in the order of their numbers."""
    overrides = checked_options(options, "options")
    jobs = _jobs(read_experiment(experiment), roots, datasets, variants, overrides)
    return [plans.describe(job) for job in plans.by_fold(jobs)]


def tabulate(experiment: Path, out: Path) -> list[dict[str, Any]]:
    """Write the tables of what is finished."""
    if not (rows := _tabulate(read_experiment(experiment), out)):
        raise SleepnetsError(f"{out} holds no finished variant of {experiment}.")
    return rows


def _jobs(
    experiment: Experiment,
    roots: Mapping[str, str | Path] | None,
    datasets: Sequence[str],
    variants: Sequence[str],
    overrides: Options,
) -> list[plans.Job]:
    with _blaming(str(experiment.path)):
        return plans.plan(
            experiment, roots=roots or {}, datasets=datasets, variants=variants, overrides=overrides
        )


def _calls(experiment: Experiment, steps: list[plans.Step], out: Path) -> list[partial[Any]]:
    """Check every step: a mistake in the last must not wait for days of training to be found."""
    from sleepnets.runs.command_line import parse_run

    calls, found = [], set()
    for step in steps:
        with _blaming(f"{experiment.path}: {step.variant} on {step.dataset}"):
            calls.append(parse_run(step.command, step.words(out)))
            if step.dataset not in found:
                calls[-1].keywords["data"].chosen_sources()
                found.add(step.dataset)
    return calls


def _check_space(steps: list[plans.Step], calls: list[partial[Any]], out: Path) -> None:
    from sleepnets.runs.cost import check_space, run_bytes
    from sleepnets.runs.trainee import preview

    kept = passing = 0
    for step, call in zip(steps, calls, strict=True):
        if "model" in call.keywords and not (step.folder(out) / "results.json").exists():
            folds = call.keywords.get("folds")
            sizes = run_bytes(preview(call.keywords["model"], call.keywords["data"]))
            count = folds if isinstance(folds, int) and "fold" not in step.options else 1
            count = max(count - len([*step.folder(out).glob("fold-*/results.json")]), 1)
            kept, passing = kept + count * sizes[0], max(passing, sizes[1])
    check_space(out, kept + passing)


def _discard_overwritten(steps: list[plans.Step], calls: list[partial[Any]], out: Path) -> None:
    """Discard at once, so that a stopped sweep goes on without --overwrite and keeps no old row."""
    from sleepnets.runs.folder import discard_run, is_first_rank

    for step, call in zip(steps, calls, strict=True):
        folder = step.folder(out)
        if call.keywords["overwrite"] and folder.is_dir() and is_first_rank():
            if "fold" in step.options:
                continue  # Other tasks are at work in the folder.
            with locked(folder):
                discard_run(folder)


def _run(
    experiment: Experiment,
    steps: list[plans.Step],
    calls: list[partial[Any]],
    overrides: Options,
    out: Path,
) -> list[dict[str, Any]]:
    from sleepnets.runs.folder import is_first_rank

    rows: list[dict[str, Any]] = []
    for number, step in enumerate(steps, 1):
        if is_first_rank():
            log.info("%s on %s (%d of %d)", step.variant, step.dataset, number, len(steps))
        call = calls.pop(0)  # Taken out, so that its nights and model are freed.
        results = call()
        if not is_first_rank():
            continue
        # One fold of several returns the results of its own fit.
        if results["command"] == step.command != "fit":
            _record(experiment, step, call.keywords, overrides, out)
        rows = _tabulate(experiment, out)
        if results["command"] == "crossval" and experiment.explain is not None:
            explain_row(experiment.explain, call.keywords, step.folder(out))
    return rows


def _record(
    experiment: Experiment,
    step: plans.Step,
    given: Mapping[str, Any],
    overrides: Options,
    out: Path,
) -> None:
    """Mark a row as finished, with what the table must say about how it came about."""
    planned = _listed(plans.file_options(experiment, step.dataset, step.variant))
    changed = {key: word for key, word in _listed(overrides).items() if planned.get(key) != word}
    record: dict[str, Any] = {"format": RECORD_FORMAT, "planned": planned, "changed": changed}
    if experiment.costs and "model" in given:
        from sleepnets.runs.cost import epochs_per_s, parameters
        from sleepnets.runs.trainee import preview

        trainee = preview(given["model"], given["data"])
        record["costs"] = {"parameters": parameters(trainee), "epochs_per_s": epochs_per_s(trainee)}
    write_json(step.folder(out) / RECORD_NAME, record)


def _listed(options: Options) -> dict[str, str]:
    return {
        key: plans.as_word(value)
        for key, value in options.items()
        if key not in _NOT_LISTED and key.partition(".")[0] not in _NOT_LISTED
    }


def _tabulate(experiment: Experiment, out: Path) -> list[dict[str, Any]]:
    from sleepnets.runs.folder import read_results, stored_identity
    from sleepnets.sweeps.compare import write_tables

    if not out.is_dir():
        return []
    # Jobs of an array end together, and the last table must hold the rows of all.
    with locked(out, _WAIT_S):
        begun = sorted({path.parts[-3] for path in out.glob("*/*/config.yaml")})
        finished: dict[Row, dict[str, Any]] = {}
        waiting: list[Row] = []
        for dataset in filter(begun.__contains__, dict.fromkeys([*experiment.datasets, *begun])):
            for variant, planned in experiment.variants.items():
                folder = out / dataset / variant
                if (folder / RECORD_NAME).exists() and (results := read_results(folder)):
                    notes = _departures(experiment, (dataset, variant), folder / RECORD_NAME)
                    finished[dataset, variant] = {**results, "notes": results["notes"] + notes}
                    finished[dataset, variant]["costs"] = json.loads(
                        (folder / RECORD_NAME).read_bytes()
                    ).get("costs")
                    finished[dataset, variant]["identity"] = stored_identity(folder)
                elif not planned.train_on or dataset in {*experiment.datasets} - {planned.train_on}:
                    waiting.append((dataset, variant))
        return write_tables(experiment, finished, waiting, out) if finished else []


def _departures(experiment: Experiment, row: Row, path: Path) -> list[str]:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, planned, changed = record["format"], record["planned"], record["changed"]
    except (ValueError, KeyError, TypeError) as error:
        raise SleepnetsError(f"{path} is damaged. Delete it and run the sweep again.") from error
    if version != RECORD_FORMAT:
        raise SleepnetsError(f"{path} has format {version}. Upgrade sleepnets to read it.")
    notes = []
    if changed:
        words = " ".join(f"--{key} {word}" for key, word in sorted(changed.items()))
        notes.append(f"Run with {words}, which the experiment file does not say.")
    if planned != _listed(plans.file_options(experiment, *row)):
        notes.append("The experiment file has changed since this ran.")
    return notes


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except SleepnetsError as error:
        raise SleepnetsError(f"{place}: {error}") from None

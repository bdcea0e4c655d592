"""From an experiment file and a user's choices to the commands that have to run."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from sleepnets.errors import SleepnetsError
from sleepnets.sweeps.experiment import Experiment, Options, check_known

log = logging.getLogger(__name__)

ROOT = "data.root"
FLAGS = ("freeze", "overwrite", "accept_code_changes")
"""The options of a run that take no value."""

# Saved weights bring their model, and a test has no split.
_NOT_FOR_TEST = ("model", "folds", "weights", "freeze", "optimizer", "lr_scheduler")


@dataclass(frozen=True)
class Step:
    """One command, which writes into the folder ``OUT/DATASET/VARIANT``."""

    command: Literal["fit", "test", "crossval"]
    dataset: str
    variant: str
    options: Options

    def folder(self, out: Path) -> Path:
        """Return the run folder."""
        return out / self.dataset / self.variant

    def words(self, out: Path) -> list[str]:
        """Return the command's arguments."""
        options = {"wandb.name": f"{self.dataset}-{self.variant}", **self.options}
        if self.command == "test":
            options["weights"] = out / options["weights"]
        return [*option_words(options), f"--out={self.folder(out)}"]


def option_words(options: Options) -> list[str]:
    """Spell options as on the command line. A class comes before the options that it takes."""
    order = sorted(
        options.keys() - {*FLAGS}, key=lambda key: (key.count("."), [*options].index(key))
    )
    words = [f"--{key}={as_word(value)}" for key in order for value in _values(key, options[key])]
    return words + [f"--{flag}" for flag in FLAGS if options.get(flag)]


def _values(key: str, value: Any) -> list[Any]:
    """Return what an option is given, one value at a time. ``NAME+`` can append several."""
    return value if key.endswith("+") and isinstance(value, list) else [value]


def merged(*layers: Options) -> Options:
    """Let later options replace earlier ones, except that what ``NAME+`` appends adds up."""
    options: Options = {}
    for layer in layers:
        # A whole new list also replaces what was appended to the old one.
        options = {
            key: value
            for key, value in options.items()
            if key.rstrip("+") == key or key[:-1] not in layer
        }
        for key, value in layer.items():
            appends = key.endswith("+") and key in options
            options[key] = _values(key, options[key]) + _values(key, value) if appends else value
    return options


Job = list[Step]
"""Steps that must run in their order. Jobs can run side by side."""


def as_word(value: Any) -> str:
    """Spell a value as on the command line."""
    return str(value) if isinstance(value, str | Path) else json.dumps(value, default=str)


def file_options(experiment: Experiment, dataset: str, variant: str) -> Options:
    """Return what the file itself says about a variant on a dataset."""
    own = experiment.datasets.get(dataset, {})
    return merged(experiment.options, own, experiment.variants[variant].options)


def plan(
    experiment: Experiment,
    *,
    roots: Mapping[str, str | Path],
    datasets: Sequence[str],
    variants: Sequence[str],
    overrides: Options,
) -> list[Job]:
    """Return a job for each chosen variant on each chosen dataset."""
    for name in (*roots, *datasets):
        check_known(name, experiment.datasets, "dataset")
    for name in variants:
        check_known(name, experiment.variants, "variant")
    if "data" in overrides:
        if roots or datasets:
            raise SleepnetsError("--data replaces the file's datasets. Drop --root and --dataset.")
        experiment = _on_other_data(experiment, overrides["data"])
    elif ROOT in overrides and len(datasets or experiment.datasets) > 1:
        raise SleepnetsError("--data.root cannot serve several datasets. Use --root NAME=DIR.")
    if not experiment.datasets:
        raise SleepnetsError("the file names no dataset. Add `datasets`, or give --data.")

    def options(dataset: str, variant: str) -> Options:
        given = merged(file_options(experiment, dataset, variant), overrides)
        if experiment.format == 1:
            given.setdefault("format", 1)
        if dataset in roots:
            given[ROOT] = roots[dataset]
        if given.get(ROOT) is not None:
            given[ROOT] = root = Path(str(given[ROOT])).expanduser()
            if isinstance(cohorts := given.get("data.datasets"), list):
                # Combined has no root of its own. Its cohorts name theirs as {root}/NAME.
                text = json.dumps(cohorts).replace("{root}", json.dumps(str(root))[1:-1])
                given["data.datasets"] = json.loads(text)
                del given[ROOT]
        return given

    first = next(iter(experiment.variants))
    rootless = [name for name in experiment.datasets if options(name, first).get(ROOT, "") is None]
    chosen = [name for name in experiment.datasets if name in datasets or not datasets]
    usable = [name for name in chosen if name not in rootless]
    if missing := [name for name in chosen if name in rootless]:
        hint = " ".join(f"--root {name}=DIR" for name in missing)
        if datasets or not usable:
            raise SleepnetsError(f"say where the data is, with one or more of: {hint}")
        log.info("Leaving out %s. To include: %s", ", ".join(missing), hint)

    jobs, transfers = [], []
    for name, variant in experiment.variants.items():
        if variants and name not in variants:
            continue
        if (source := variant.train_on) is None:
            jobs += [[Step("crossval", data, name, options(data, name))] for data in usable]
        elif source in rootless or source not in experiment.datasets:
            if variants:
                raise SleepnetsError(f"{name} trains on {source}. Give --root {source}=DIR.")
            log.info("Leaving out %s, which trains on %s.", name, source)
        elif targets := {data: options(data, name) for data in usable if data != source}:
            transfers.append(_transfer(name, source, options(source, name), targets))
    if not jobs and not transfers:
        raise SleepnetsError("the chosen variants have no dataset to be tested on. Add a --root.")
    return sorted(jobs, key=lambda job: usable.index(job[0].dataset)) + transfers


def by_fold(jobs: Sequence[Job]) -> Iterator[Job]:
    """Split jobs into their folds, where the number of folds is known without the data."""
    for job in jobs:
        folds = str(job[0].options.get("folds"))
        if folds.isdecimal() and int(folds) > 1:
            yield from (one_fold(job, fold) for fold in range(int(folds)))
        else:
            yield job


def one_fold(job: Job, fold: int) -> Job:
    """Limit a cross-validation to a fold. Training on another dataset counts as fold 0."""
    if job[0].command != "crossval":
        return [] if fold else job
    return [replace(job[0], options={**job[0].options, "fold": fold})]


def describe(job: Job) -> str:
    """Name a job in a line of text."""
    text = f"{job[0].variant} on {', '.join(s.dataset for s in job if s.command != 'fit')}"
    return f"{text}, fold {job[0].options['fold']}" if "fold" in job[0].options else text


def _transfer(variant: str, source: str, options: Options, targets: dict[str, Options]) -> Job:
    """Train on all subjects of one dataset, then test on all subjects of the others."""
    training = {"data.test_share": 0, **{k: v for k, v in options.items() if k != "folds"}}
    job = [Step("fit", source, variant, training)]
    for dataset, given in targets.items():
        testing = {k: v for k, v in given.items() if k.partition(".")[0] not in _NOT_FOR_TEST}
        job.append(Step("test", dataset, variant, {**testing, "weights": Path(source, variant)}))
    return job


def _on_other_data(experiment: Experiment, data: Any) -> Experiment:
    """Replace the datasets by one whose name no published figure can have."""
    path = data.get("class_path", "") if isinstance(data, Mapping) else data
    name = str(path).rpartition(".")[2]
    if not name.isidentifier():
        raise SleepnetsError(f"--data takes the name of a dataset class, not {data!r}.")
    if name.lower() in map(str.lower, experiment.datasets):
        name += "-own"
    return replace(experiment, datasets={name: {}})

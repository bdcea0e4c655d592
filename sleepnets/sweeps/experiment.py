"""Experiment files: variants, datasets and the published figures to set beside them."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sleepnets.errors import SleepnetsError
from sleepnets.evaluation.metrics import all_scores
from sleepnets.io.files import first_bytes
from sleepnets.sweeps.packaged import find_experiment

FORMAT = 2
"""The options of a file of format 1 have the defaults of that format: see ``sleepnets.compat``."""

Options = dict[str, Any]
"""Command-line options without their dashes, such as ``{"model.width": 0.5}``."""

Row = tuple[str, str]
"""A dataset and a variant."""

_KEYS = (
    *("format", "title", "source", "notes", "metrics"),
    *("options", "datasets", "variants", "published", "explain", "costs"),
)
_NAME = re.compile(r"[A-Za-z0-9]([\w.+-]{0,78}[\w+])?", re.ASCII)
_OPTION = re.compile(r"[A-Za-z_]\w*(\.\w+)*\+?", re.ASCII)
_MAX_BYTES = 1_000_000


@dataclass(frozen=True)
class Variant:
    """Options, the variant to compare with, and the dataset to train on if it is another."""

    options: Options
    against: str | None
    train_on: str | None


@dataclass(frozen=True)
class Experiment:
    """An experiment file. ``published`` maps (dataset, variant, metric) to per cent.

    With ``explain``, the options of ``explain_cohort``, each cross-validation ends with that. With
    ``costs``, the table gives each model's size and speed.
    """

    path: Path
    format: int
    title: str
    source: str
    notes: list[str]
    metrics: list[str]
    options: Options
    datasets: dict[str, Options]
    variants: dict[str, Variant]
    published: dict[tuple[str, str, str], float]
    explain: Options | None = None
    costs: bool = False


def read_experiment(name: str | Path) -> Experiment:
    """Read a file or a packaged experiment. The commands that take its options check those."""
    path = find_experiment(name)
    first_bytes(path)
    try:
        return _experiment(path, _load(path))
    except SleepnetsError as error:
        raise SleepnetsError(f"{path}: {error}") from None


def checked_options(value: Any, where: str) -> Options:
    """Check the names of options, and spell ``trainer: {devices: 2}`` as ``trainer.devices``."""
    options = {}
    for key, setting in _mapping(value, where).items():
        if "." not in key and isinstance(setting, Mapping) and "class_path" not in setting:
            options.update({f"{key}.{name}": inner for name, inner in setting.items()})
        else:
            options[key] = setting
    options = _with_arguments_attached(options)
    for key in options:
        if not _OPTION.fullmatch(key):
            raise SleepnetsError(f"{where}: {key!r} is not an option. Write `model.width: 0.5`.")
        if key in ("out", "fold", "config", "help", "print_config"):
            raise SleepnetsError(f"{where}: a sweep cannot pass {key} to its runs. Remove it.")
    return options


def _with_arguments_attached(options: Options) -> Options:
    """Move ``NAME.ARGUMENT`` into the object that ``NAME+`` appends, so no other can get it."""
    for key in [key for key in options if key.endswith("+")]:
        prefix, value = f"{key[:-1]}.", options[key]
        if names := [name for name in options if name.startswith(prefix)]:
            arguments = {name.removeprefix(prefix): options.pop(name) for name in names}
            options[key] = with_arguments(value, arguments)
    return options


def with_arguments(appended: Any, arguments: Options) -> list[Any]:
    """Return the objects that an option appends, with these arguments given to the last."""
    *others, last = appended if isinstance(appended, list) else [appended]
    last = last if isinstance(last, Mapping) else {"class_path": last}
    own = {name.removeprefix("init_args."): value for name, value in arguments.items()}
    return [*others, {**last, "init_args": {**last.get("init_args", {}), **own}}]


def check_known(name: object, known: Collection[str], what: str) -> None:
    """Refuse a name that is not among the known ones, and suggest one that is."""
    if not isinstance(name, str) or name not in known:
        close = difflib.get_close_matches(str(name), known, 1) if len(known) > 10 else []
        hint = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."
        raise SleepnetsError(f"there is no {what} {name!r}. {hint}")


class _Loader(yaml.SafeLoader):
    """Keeps keys as they were typed (``30``, ``off``), and refuses one that is repeated."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        typed = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if not isinstance(key, yaml.ScalarNode) or key.value in typed[:index]:
                problem = "this key is repeated, or is not a plain name"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}


# A folder may be called 2024-01-31.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def _load(path: Path) -> Any:
    if path.stat().st_size > _MAX_BYTES:
        raise SleepnetsError("is too large to be an experiment file. Give a short YAML file.")
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise SleepnetsError(
            f"line {line} is not valid YAML: {error.problem}. Check that it and the line before "
            "use plain spaces, not tabs or no-break spaces, and quote text that has a colon."
        ) from None
    except yaml.YAMLError:
        raise SleepnetsError("is not UTF-8 text. Save it as UTF-8.") from None


def _experiment(path: Path, content: Any) -> Experiment:
    if not isinstance(content, dict) or "variants" not in content:
        raise SleepnetsError(
            "has no `variants`, so it is not an experiment file. "
            "The settings of one run go to `sleepnets fit --config`."
        )
    version = content.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise SleepnetsError(f"has format {version}. Upgrade sleepnets to read it.")
    if str(version) not in map(str, range(1, FORMAT + 1)):
        raise SleepnetsError(f"needs the line `format: {FORMAT}`.")
    for key in content:
        check_known(key, _KEYS, "section")
    metrics = _texts(content.get("metrics") or ["accuracy", "kappa", "macro_f1"], "metrics")
    for metric in metrics:
        check_known(metric, all_scores(np.eye(5)), "metric")
    datasets = _named_options(content.get("datasets"), "datasets")
    variants = _variants(_named_options(content["variants"], "variants"), datasets)
    if not variants:
        raise SleepnetsError("`variants` is empty. Add one, such as `baseline: {}`.")
    return Experiment(
        path=path,
        format=int(str(version)),
        title=" ".join(_texts(content.get("title"), "title")) or path.stem,
        source=" ".join(_texts(content.get("source"), "source")),
        notes=_texts(content.get("notes"), "notes"),
        metrics=metrics,
        options=checked_options(content.get("options"), "options"),
        datasets=datasets,
        variants=variants,
        published=_published(content.get("published"), datasets, variants, metrics),
        explain=_explain(content["explain"]) if "explain" in content else None,
        costs=content.get("costs") is True,
    )


def _explain(value: Any) -> Options:
    for key in _mapping(value, "explain"):
        check_known(
            key,
            ("method", "rule", "strength", "reference", "contrast", "shifts", "bands", "per_stage"),
            "option of explain",
        )
    return dict(_mapping(value, "explain"))


def _variants(named: dict[str, Options], datasets: Collection[str]) -> dict[str, Variant]:
    variants = {}
    for name, options in named.items():
        against, train_on = (
            None if value is None else str(value)
            for value in (options.pop("against", next(iter(named))), options.pop("train_on", None))
        )
        if against is not None:
            check_known(against, named, "variant")
        if train_on is not None:
            check_known(train_on, datasets, "dataset")
        variants[name] = Variant(options, None if against == name else against, train_on)
    return variants


def _published(
    value: Any, datasets: Collection[str], variants: Collection[str], metrics: list[str]
) -> dict[tuple[str, str, str], float]:
    published = {}
    for dataset, rows in _mapping(value, "published").items():
        check_known(dataset, datasets, "dataset")
        for variant, figures in _mapping(rows, f"published.{dataset}").items():
            check_known(variant, variants, "variant")
            if not (
                isinstance(figures, list)
                and len(figures) == len(metrics)
                and all(x is None or (type(x) in (int, float) and abs(x) <= 100) for x in figures)
            ):
                raise SleepnetsError(
                    f"published.{dataset}.{variant} must be [{', '.join(metrics)}] in per cent, "
                    f"with decimal points and null for a missing figure, but is {figures!r}."
                )
            for metric, figure in zip(metrics, figures, strict=True):
                if figure is not None:
                    published[dataset, variant, metric] = float(figure)
    return published


def _named_options(value: Any, where: str) -> dict[str, Options]:
    named = _mapping(value, where)
    for name in named:
        if not _NAME.fullmatch(name) or sum(name.lower() == n.lower() for n in named) > 1:
            raise SleepnetsError(
                f"{where}: {name!r} cannot name a folder. Use letters, digits and . _ + -, "
                "and names that differ in more than letter case."
            )
    return {name: checked_options(options, f"{where}.{name}") for name, options in named.items()}


def _mapping(value: Any, where: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SleepnetsError(f"{where} must hold `name: value` lines, but is {value!r}.")
    return value or {}


def _texts(value: Any, where: str) -> list[str]:
    items = [] if value is None else value if isinstance(value, list) else [value]
    if any(isinstance(item, dict | list) for item in items):
        raise SleepnetsError(f"{where} must be text. Put quotes around text that has a colon.")
    return [" ".join(str(item).split()) for item in items]

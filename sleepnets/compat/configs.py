"""Configs of formats 1 and 2."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from pydoc import locate
from typing import Any

import yaml

from sleepnets.compat.defaults import format_1_defaults, ignored_data_options
from sleepnets.errors import SleepnetsError


def format_1_options(class_paths: Mapping[str, str]) -> Iterator[str]:
    """Yield options that restore the defaults of format 1, for the user's own to override.

    ``class_paths`` names the classes of ``model`` and ``data``.
    """
    yield from ("--lrp.rule=epsilon-plus", "--keep_checkpoints=true")
    for group, path in class_paths.items():
        if arguments := _format_1_arguments(path):
            yield f"--{group}={json.dumps({'class_path': path, 'init_args': arguments})}"


def _format_1_arguments(class_path: str) -> dict[str, Any]:
    cls = locate(class_path)
    defaults = format_1_defaults(cls) if isinstance(cls, type) else {}
    return json.loads(json.dumps(defaults, default=asdict))


def upgraded_config(
    stored: Mapping[str, Any], new: Mapping[str, Any], digest_of: Callable[[str], str]
) -> dict[str, Any]:
    """Return a run's stored config as it would be stored today, to compare it with a new one.

    ``digest_of`` hashes the weights at a path.
    """
    config = json.loads(json.dumps(stored, default=str))
    if stored["format"] > 2:
        return config
    if config.get("weights") and "weights_digest" not in config:
        config["weights_digest"] = f"that of {config['weights']}"
        with suppress(SleepnetsError):
            config["weights_digest"] = digest_of(config["weights"])
    for group in {"model", "data"} & config.keys() & new.keys() if stored["format"] == 1 else ():
        arguments = config[group].setdefault("init_args", {})
        for name, default in _format_1_arguments(new[group].get("class_path", "")).items():
            given = arguments.get(name, default)
            arguments[name] = default | given if isinstance(default, dict) else given
    for name, in_effect in ignored_data_options(stored).items():
        if name in config.get("data", {}).get("init_args", {}):
            config["data"]["init_args"][name] = in_effect
    return _with_lost_arguments(config, new) | {"undescribed": new.get("undescribed", {})}


def _with_lost_arguments(was: Any, now: Any) -> Any:
    """Those formats kept only the class of most objects, so take its arguments to be the same."""
    if isinstance(was, dict) and was.keys() == {"class_path"}:
        other = now.get("class_path", was["class_path"]) if isinstance(now, dict) else None
        same = other is None or other.split(".")[-1] == was["class_path"].split(".")[-1]
        return now if same and now is not None else was
    if isinstance(was, dict) and isinstance(now, dict):
        return {key: _with_lost_arguments(value, now.get(key)) for key, value in was.items()}
    if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        return [_with_lost_arguments(*pair) for pair in zip(was, now, strict=True)]
    return was


def recipe_beside(weights: str | Path | None) -> dict[str, Any] | None:
    """Return the model of the run that made weights which do not name their recipe."""
    if not isinstance(weights, Path):  # Packaged weights have a name instead.
        return None
    folder = weights if weights.is_dir() else weights.parent
    with suppress(OSError, ValueError, yaml.YAMLError, KeyError, TypeError):
        config = yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))
        if config["format"] in (1, 2) and (folder / "results.json").exists():
            return {"class_path": config["model"]["class_path"], "init_args": {}}
    return None

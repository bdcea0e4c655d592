"""Self-contained HTML pages from the templates in ``templates/``.

A page extends ``base.html``, which holds the style sheet and forbids scripts and outside requests.
"""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sleepnets import __version__
from sleepnets.io.atomic import write_text

MISSING = "\N{EN DASH}"


def write_page(template: str, path: Path, /, **values: Any) -> None:
    """Fill a template, escaping all text, and write it atomically."""
    page = _environment().get_template(template).render(version=__version__, **values)
    # A file name that is not valid Unicode arrives with lone surrogates.
    write_text(path, page.encode("utf-8", "replace").decode("utf-8"))


def number(value: float | None, digits: int = 2) -> str:
    """Format a number with thousands separators, and an undefined one as a dash."""
    return MISSING if value is None or math.isnan(value) else f"{value:z,.{digits}f}"


def percent(fraction: float | None, digits: int = 1) -> str:
    """Format a fraction in per cent, without the sign."""
    return number(None if fraction is None else 100 * fraction, digits)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sleepnets.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent)
    return environment


def model_name(results: Mapping[str, Any]) -> str:
    """Name a run's network, and the user's class that trained it if that is another."""
    trained_by = (results.get("recipe") or {}).get("class_path", "sleepnets.")
    if trained_by.startswith("sleepnets.") or trained_by == results["model"]:
        return results["model"]
    return f"{trained_by} ({results['model']})"


def recipe_settings(results: Mapping[str, Any]) -> dict[str, str]:
    """Return the class and the arguments that trained a run's weights, each as a short text."""
    if not (recipe := results.get("recipe")):
        return {}
    arguments = {k: v for k, v in recipe.get("init_args", {}).items() if v is not None}
    arguments.pop("pipeline", None)  # The protocol has it.
    return {"class": recipe["class_path"], **{k: _as_call(v) for k, v in arguments.items()}}


def _as_call(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_call, value))}]"
    if not isinstance(value, Mapping):
        return str(value)
    name, arguments = value.get("class_path", ""), value
    if name:
        arguments = value.get("init_args", {})
    given = ", ".join(f"{k}={_as_call(v)}" for k, v in arguments.items() if v is not None)
    return f"{name}({given})" if name else given

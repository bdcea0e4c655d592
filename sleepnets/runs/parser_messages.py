"""Making jsonargparse's errors and help pages readable."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from difflib import get_close_matches
from typing import NoReturn

import torch

from sleepnets import balance, models, transforms
from sleepnets import data as datasets
from sleepnets.errors import SleepnetsError

_BOILERPLATE = (
    "Does not validate",
    "Subtypes:",
    "Errors:",
    "Expected a <class 'NoneType'>",
    "Given value type:",
    "Given value: NestedArg",
    "Expected a path but",
)
_GROUPS = {"model": (models, "Stager"), "data": (datasets, "SleepData")}
_LONGEST_LIST = 2000


def refuse(command: str, error: Exception) -> NoReturn:
    """Keep the lines of jsonargparse's account that say what is wrong."""
    lines = dict.fromkeys(line.strip(" -") for line in str(error).splitlines())
    message = " ".join(line for line in lines if line and not line.startswith(_BOILERPLATE))
    keys = re.findall(r'Parser key "([\w.]+)"', message)
    unknown = re.search(r"import path string: (\S+)", message)
    missing = re.search(r"(?:required:|,) (model|data)(?:,|$)", message)
    option = missing[1] if missing else ".".join(keys)
    hint = f"--{keys[0]}.help NAME" if keys and keys[0] in _GROUPS else "--help"
    if option in _GROUPS and (unknown or missing):
        package, base = _GROUPS[option]
        names = ", ".join(name for name in package.__all__ if name != base)
        message = f"--{option} must be one of {names}, or the import path of your own class."
        hint = "--help"
    elif unknown:
        message = f"--{option}: there is no class {unknown[1]}. {_suggestion(unknown[1])}"
    message = re.sub(r"""Parser key "(\w+)": Problem .*?\.(\w+)':""", r"--\1 \2:", message)
    raise SleepnetsError(f"{message}\nSee sleepnets {command} {hint}.") from None


def _suggestion(name: str) -> str:
    packages = (transforms, balance, torch.nn, torch.optim, torch.optim.lr_scheduler)
    known = [each for package in packages for each in dir(package) if each[0].isupper()]
    if close := get_close_matches(name, known, 1, 0.75):
        return f"Did you mean {close[0]}?"
    return "Give your own by its import path, as in mymodule.MyClass."


@contextmanager
def shortened_help() -> Iterator[None]:
    """Leave out the hundreds of subclasses that a help page lists for any ``nn.Module``."""
    page = io.StringIO()
    try:
        with redirect_stdout(page):
            yield
    finally:
        long_list = rf",\s+known\s+subclasses:[^)]{{{_LONGEST_LIST},}}"
        sys.stdout.write(re.sub(long_list, "", page.getvalue()))

"""The identity of a result, and the one check that decides whether a stored result is this one."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from sleepnets.errors import SleepnetsError

FORMAT = 1
WEIGHTS = "the weights"
"""The name under which stored weights stand among a result's inputs."""
_MOST_NAMED = 4

Parts = dict[str, str]
"""A digest of each part of one input, such as a night's ``signal`` and its ``labels``."""
ConfigChanges = Callable[[Mapping[str, Any], Mapping[str, Any]], list[str]]


def digest(*values: Any) -> str:
    """Hash bytes, arrays and plain values."""
    hashed = hashlib.sha256()
    for value in values:
        hashed.update(value.tobytes() if hasattr(value, "tobytes") else ascii(value).encode())
    return hashed.hexdigest()[:16]


@dataclass(frozen=True)
class Identity:
    """All that a result depends on.

    Attributes
    ----------
    config
        The options.
    data
        The parts of each input, by its name. None where an earlier release did not record them.
    code
        A digest of each file of the user's own code, or None likewise.
    accepted
        For each such file, the other digests that the user has declared to give the same results.
    """

    config: dict[str, Any]
    data: dict[str, Parts] | None = None
    code: dict[str, str] | None = None
    accepted: dict[str, list[str | None]] = field(default_factory=dict)

    def stored(self) -> dict[str, Any]:
        """Return it as a file holds it."""
        return {"format": FORMAT, **asdict(self)}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], path: Path) -> "Identity":
        """Return the identity that the file at ``path`` holds."""
        if stored["format"] != FORMAT:
            raise SleepnetsError(f"{path} is from a later release. Upgrade sleepnets.")
        return cls(stored["config"], stored["data"], stored["code"], stored["accepted"])


class IdentityError(SleepnetsError):
    """A folder holds another result than the one that is asked for.

    Attributes
    ----------
    only_code
        Whether nothing but the user's code differs.
    """

    def __init__(self, changes: str, only_code: bool = False) -> None:
        super().__init__(changes)
        self.only_code = only_code


def check_same(
    stored: Identity,
    now: Identity,
    config_changes: ConfigChanges | None = None,
    *,
    accept_code_changes: bool = False,
) -> Identity:
    """Return the identity under which a stored result goes on, or raise an `IdentityError`."""
    if changes := (config_changes or _changed_values)(stored.config, now.config):
        raise IdentityError(f"It has other settings: {_listed(changes, '; ')}.")
    if stored.data is not None and now.data is not None:
        _check_data(stored.data, now.data)
    accepted = {name: list(digests) for name, digests in (stored.accepted | now.accepted).items()}
    if stored.code is not None and now.code is not None:
        edited = changed_files(stored.code, now.code)
        unknown = [
            name for name in edited if stored.code.get(name) not in now.accepted.get(name, ())
        ]
        if unknown and not accept_code_changes:
            verb = "have" if unknown[1:] else "has"
            raise IdentityError(f"{_listed(unknown)} {verb} changed.", only_code=True)
        for name in unknown:
            accepted.setdefault(name, []).append(stored.code.get(name))
    return replace(now, accepted=accepted)


def _check_data(was: Mapping[str, Parts], now: Mapping[str, Parts]) -> None:
    if not (changes := list(data_changes(was, now))):
        return
    if all(change.endswith(WEIGHTS) for change in changes):
        raise IdentityError(f"It is from other weights: {_listed(changes)} differ.")
    raise IdentityError(f"The nights or their labels have changed: {_listed(changes)}.")


def changed_files(was: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Name the files of the user's code that differ, or that only one side uses."""
    return [name for name in sorted({*was, *now}) if was.get(name) != now.get(name)]


def data_changes(was: Mapping[str, Parts], now: Mapping[str, Parts]) -> Iterator[str]:
    """Name each input that differs, with its parts that do."""
    for name in {**was, **now}:
        if name not in now or name not in was:
            yield f"{name} is {'new' if name in now else 'gone'}"
        elif parts := changed_files(was[name], now[name]):
            yield f"the {' and '.join(parts)} of {name}"


def _changed_values(was: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    now = json.loads(json.dumps(now))
    return [
        f"{name} was {was.get(name)} and is now {now.get(name)}"
        for name in {**was, **now}
        if was.get(name) != now.get(name)
    ]


def _listed(items: list[str], separator: str = ", ") -> str:
    more = len(items) - _MOST_NAMED
    return separator.join(items[:_MOST_NAMED]) + (f"{separator}and {more} more" if more > 0 else "")

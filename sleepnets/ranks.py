"""Agreeing among the processes of a distributed run."""

from typing import TypeVar

from torch import distributed

_T = TypeVar("_T")


def from_all_ranks(value: _T) -> list[_T]:
    """Return every rank's value, in the order of the ranks. All ranks must call this."""
    if not _is_distributed():
        return [value]
    values = [value] * distributed.get_world_size()
    distributed.all_gather_object(values, value)
    return values


def any_rank(decision: bool) -> bool:
    """Tell whether any rank has decided so. All ranks must call this."""
    return any(from_all_ranks(decision))


def own_part(values: list[_T]) -> _T:
    """Return this rank's value among those that `from_all_ranks` once gathered."""
    return values[(distributed.get_rank() if _is_distributed() else 0) % len(values)]


def _is_distributed() -> bool:
    return distributed.is_available() and distributed.is_initialized()

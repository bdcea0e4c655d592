"""What a format's reader finds, and the stages per epoch that become of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleepnets.io.hypnograms.timeline import Origin
from sleepnets.stages import EPOCH_S

SLACK_S = 0.1
"""Exporters round onsets and durations. Times that are this close count as equal."""


class Event(NamedTuple):
    """A label as the file has it.

    A duration of 0 means that the file gives none. With ``open_end``, the format says that the
    stage lasts until the next one, or else to the end.
    """

    onset_s: float
    duration_s: float
    label: str
    where: str
    open_end: bool = False


@dataclass
class Events:
    """What a format's reader found.

    Attributes
    ----------
    layout
        The name of the format, for people.
    timed
        Whether the file gives times, or only an order.
    mixed
        Whether other events, such as arousals, may stand among the stages.
    codes
        What the file, its format or its side file says that the integer codes mean.
    notes
        What the reader assumed or left out.
    origin
        The time of day from which the onsets count, if that is not the recording's start.
    end_s
        Where an open end stops, if the file says so. Otherwise it stops with the signal.
    """

    layout: str
    rows: list[Event]
    timed: bool = True
    mixed: bool = False
    codes: dict[int | str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    origin: Origin | None = None
    end_s: float | None = None


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """A stage for each 30 s epoch, counted from the start of the recording.

    Attributes
    ----------
    stages
        Shape (epochs,): 0 to 4, or -1 for unscored. Epoch ``i`` starts at ``start_s + 30 * i``.
        Epochs before a late first label are unscored.
    start_s
        Where the scorer's grid of epochs begins: at least 0 and below 30.
    labelled
        Shape (epochs,): whether the file has any label there, be it "unscored" or "movement".
    timed
        Whether the file gives times, or only an order.
    layout
        The name of the file's format.
    notes
        What was assumed, converted or ignored.
    before
        The scored epochs that lie before the recording's start, and are left out.
    by_clock
        Whether times of day placed the labels.
    own, own_epoch_s
        The stages on the scorer's own epochs, from ``start_s``, if those are not 30 s long.
    """

    stages: NDArray[np.int8]
    start_s: float
    labelled: NDArray[np.bool_]
    timed: bool
    layout: str
    notes: tuple[str, ...]
    before: int = 0
    by_clock: bool = False
    own: NDArray[np.int8] | None = None
    own_epoch_s: float = EPOCH_S

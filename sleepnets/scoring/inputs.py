"""A night to be scored, from a file or from an MNE ``Raw``."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.placing import Align
from sleepnets.io.recording import Recording
from sleepnets.io.signals.channels import choose_channel, each_eeg_channel
from sleepnets.io.signals.file import SignalFile
from sleepnets.io.signals.opening import open_recording
from sleepnets.io.signals.signal import find_signal
from sleepnets.io.source import FileSource, Survey
from sleepnets.stages import EPOCH_S
from sleepnets.weights.file import Weights

Channels = str | Sequence[str] | None
ALL = "all"


@dataclass(frozen=True)
class Expert(Layout):
    """An expert's hypnogram and how to read it, as in `sleepnets.io.read_recording`."""

    hypnogram: Path
    codes: str | None = None
    scorer: str | None = None
    epoch_s: float = EPOCH_S
    offset_s: float | None = None
    check_length: bool = True
    label: str | Sequence[str] | None = None
    timezone: str | None = None
    align: Align = "auto"

    @classmethod
    def of(cls, hypnogram: str | PathLike[str] | None, *args: Any, **kwargs: Any) -> Self | None:
        """Return None without a hypnogram."""
        expert = cls(Path(hypnogram or "").expanduser(), *args, **kwargs)
        return None if hypnogram is None else expert


@dataclass(frozen=True, eq=False)
class Input:
    """A recording, and what reading it showed."""

    recording: Recording
    survey: Survey

    @property
    def gaps(self) -> NDArray[np.bool_]:
        """The recording's epochs that touch an interruption."""
        return self.survey.gaps()[self.recording.numbers]

    @property
    def clock_s(self) -> float | None:
        """The time of day of the file's first sample."""
        return self.survey.signal.file.clock_s


def trained_channels(weights: Weights) -> list[str]:
    """Return the derivations that the weights know from real recordings."""
    return [] if weights.trained_on.simulated else list(filter(None, weights.channel.split(", ")))


def file_source(path: Path, channel: str | None, expert: Expert | None) -> FileSource:
    """Return the reader of a file and its hypnogram."""
    labels = vars(expert) if expert else {}
    return FileSource(path=path, subject=path.stem, night=str(path), channel=channel, **labels)


def opened(recording: Any) -> SignalFile:
    """Open a file, or wrap an MNE ``Raw``, which is left as it is."""
    if isinstance(recording, str | PathLike):
        return open_recording(Path(recording).expanduser())
    from mne.io import BaseRaw

    from sleepnets.io.signals.mne_file import MneFile

    if not isinstance(recording, BaseRaw):
        raise SleepnetsError(
            f"Give the path of one recording or an mne.io.Raw, not {type(recording).__name__}. "
            "mne.io.RawArray makes a Raw of an array."
        )
    return MneFile(recording, Path(next(iter(recording.filenames), None) or "raw"))


def named_channels(file: SignalFile, channels: Channels) -> list[str | None]:
    """Return each channel that is asked for, after checking that the recording has them."""
    names = [channels] if channels is None or isinstance(channels, str) else list(channels)
    if len(names) < 2 and names != [ALL]:
        return list(names) or [None]
    labels = [each.label for each in file.channels]
    good = [
        each.label * (each.kind != "other" and "ohm" not in each.unit.lower())
        for each in file.channels
    ]
    wanted = [
        each for name in names for each in (each_eeg_channel(good) if name == ALL else [name])
    ]
    try:
        found = [choose_channel(labels, name) for name in wanted]
    except SleepnetsError as error:
        raise SleepnetsError(f"{file.path}: {error}") from None
    distinct = {(each.plus, each.minus): name for each, name in zip(found, wanted, strict=True)}
    return list(distinct.values()) or [None]


def read(file: SignalFile, weights: Weights, channel: str | None, expert: Expert | None) -> Input:
    """Read one channel, on the expert's grid of epochs if there is one."""
    source = file_source(file.path, channel or _preferred_channel(file, weights), expert)
    survey = source.survey(file)
    return Input(survey.read(source.subject, source.night), survey)


def _preferred_channel(file: SignalFile, weights: Weights) -> str | None:
    """Return a channel that the weights were trained on, if the file has it in working order."""
    for name in trained_channels(weights):
        with suppress(SleepnetsError):
            if not find_signal(file, name, asked=False)[0].is_flat():
                return name
    return None

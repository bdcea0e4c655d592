"""Recordings in the formats that MNE reads, and an MNE ``Raw`` in memory."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration, counted, first_bytes
from sleepnets.io.signals.file import Annotation, Channel, SignalFile

# MNE calls every EEG channel volts, even one whose file gave no unit.
_CREDIBLE_MICROVOLTS = (0.5, 5000)
_PROBES, _PROBE_S = 9, 4
_CHUNK_SAMPLES = 1 << 18
# MNE's log level and Python's warning filters belong to the whole process.
_LOCK = threading.RLock()


@contextmanager
def guarded(path: Path, name: str) -> Iterator[None]:
    """Silence MNE, and turn whatever it raises into a message that names the file."""
    with _LOCK, warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        try:
            yield
        except SleepnetsError:
            raise
        except Exception as error:  # Its readers raise many types for a damaged file.
            cause = " ".join(str(error).split()).rstrip(".")[:300] or type(error).__name__
            remedy = "Check that it is one whole, continuous recording, or export it as EDF"
            if isinstance(error, FileNotFoundError):
                remedy = "Keep the files of a recording together, under the names that it gives"
            elif isinstance(error, ImportError) or "install" in cause:
                remedy = "Install the package that MNE needs for it"
            elif "HDF" in cause:
                remedy = "MNE reads MATLAB 7.3 files after `pip install pymatreader`"
            raise SleepnetsError(f"{path}: cannot be read as {name}: {cause}. {remedy}.") from None


class MneFile(SignalFile):
    """A ``Raw``, which is left as it is. Channels of a credible size are in microvolts."""

    def __init__(self, raw: Any, path: Path, name: str = "Raw") -> None:
        self._raw, self.path, self._name = raw, path, name
        self.records, self.record_s = int(raw.n_times), 1 / float(raw.info["sfreq"])
        check_duration(path, self.records * self.record_s, "the signal")
        self.cropped_s = float(raw.first_time)
        if (start := raw.info["meas_date"]) is not None:
            start += timedelta(seconds=self.cropped_s)
            midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
            self.clock_s, self.day = (start - midnight).total_seconds(), start.date()
        with guarded(path, name):
            self.channels = self._channels() if self.records else []
        joint = re.compile(r"(?i)(bad )?boundary|new segment/.*")
        joints = [x for x in self.annotations() if joint.fullmatch(x.text) and x.onset_s > 1]
        if joints:
            self.spliced = True
            self.notes = [
                f"it was paused or cut in {counted(len(joints), 'place')}, first at "
                f"{joints[0].onset_s:g} s, and its times count only the signal that is there"
            ]

    @classmethod
    def open(cls, path: Path, name: str) -> Self:
        """Read a file's header."""
        with guarded(path, name):
            read = mne.io.read_raw_egi if name == "EGI" else mne.io.read_raw
            options = {"ch_type": "eeg"} if name == "Nicolet" else {}
            if name == "Nihon Kohden" and not _is_nihon_kohden(first_bytes(path)):
                raise SleepnetsError(
                    f"{path}: holds samples without their header. Keep {path.stem}.vhdr beside it "
                    "if it is from BrainVision, or export it as EDF."
                )
            return cls(read(path, **options), path, name)

    @property
    def format(self) -> str:
        """The name of the format."""
        return self._name

    @property
    def filenames(self) -> list[Path]:
        """The files that hold the samples, in order."""
        return [Path(name) for name in self._raw.filenames]

    @cached_property
    def segments(self) -> list[tuple[int, int, float]]:
        """The stretches between those in which acquisition was skipped."""
        found, first = [], 0
        for each in self.annotations():
            if each.text.upper() == "BAD_ACQ_SKIP" and each.duration_s:
                stop = min(max(first, round(each.onset_s / self.record_s)), self.records)
                found.append((first, stop - first, first * self.record_s))
                end = round((each.onset_s + each.duration_s) / self.record_s)
                first = min(max(stop, end), self.records)
        return [*found, (first, self.records - first, first * self.record_s)]

    def read(self, channel: Channel, first: int, stop: int) -> NDArray[np.float32]:
        """Return samples ``first`` to ``stop`` of a channel."""
        signal = np.empty(min(stop, self.records) - first, np.float32)
        # In parts, because some readers load every channel to return one.
        with guarded(self.path, self._name):
            for at in range(0, len(signal), _CHUNK_SAMPLES):
                part = signal[at : at + _CHUNK_SAMPLES]
                values = self._raw.get_data([channel.position], first + at, first + at + len(part))
                part[:] = (values[0] + channel.offset) * channel.gain
        return signal

    def annotations(self) -> list[Annotation]:
        """Return the annotations, timed from the first sample."""
        return annotations_of(self._raw.annotations, self.cropped_s, self.record_s)

    def _channels(self) -> list[Channel]:
        info, length = self._raw.info, min(self.records, max(2, round(_PROBE_S / self.record_s)))
        firsts = np.linspace(0, self.records - length, _PROBES).astype(int)
        everything = np.arange(len(info["chs"]))
        probes = np.stack([self._raw.get_data(everything, at, at + length) for at in firsts], 1)
        levels = np.nan_to_num(np.nanmedian(probes, (1, 2)))
        spreads = 1e6 * np.ptp(np.nanpercentile(probes, [5, 95], axis=2), axis=0)
        channels, (least, most) = [], _CREDIBLE_MICROVOLTS
        for at, (each, kind) in enumerate(zip(info["chs"], info.get_channel_types(), strict=True)):
            varying = spreads[at][spreads[at] > 0]
            spread = np.median(varying) if len(varying) else None
            volts = each["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V and kind != "stim"
            unit = "uV" if volts and (spread is None or least < spread < most) else ""
            # Single precision would lose the EEG on top of a large offset.
            offset = -levels[at] if spread and 1e6 * abs(levels[at]) > 100 * spread else 0.0
            bad = each["ch_name"] in info["bads"]
            kind = "other" if bad else {"eeg": "eeg", "misc": ""}.get(kind, "other")
            channels.append(Channel(each["ch_name"], unit, 1e6, offset, 1, at, kind))
        return channels


def annotations_of(annotations: Any, first_s: float = 0, sample_s: float = 0) -> list[Annotation]:
    """Convert ``mne.Annotations``. A marker is one sample long, which is no duration."""
    return [
        Annotation(
            float(onset - first_s), float(length if length > 1.5 * sample_s else 0), str(text)
        )
        for onset, length, text in zip(
            annotations.onset,
            np.nan_to_num(annotations.duration),
            annotations.description,
            strict=True,
        )
    ]


def _is_nihon_kohden(start: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        return start[:16].decode("ascii").isprintable()
    return False

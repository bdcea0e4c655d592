"""A night on disk: a recording and its hypnogram, lined up."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from hashlib import sha256
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, fingerprint
from sleepnets.io.hypnograms.events import Hypnogram
from sleepnets.io.hypnograms.formats.function import result_digest
from sleepnets.io.hypnograms.layout import Layout, LayoutOptions
from sleepnets.io.hypnograms.placing import Align
from sleepnets.io.hypnograms.reading import read_hypnogram
from sleepnets.io.hypnograms.tables.side_files import side_files
from sleepnets.io.recording import Recording, count_epochs
from sleepnets.io.signals.channels import each_eeg_channel
from sleepnets.io.signals.file import SignalFile
from sleepnets.io.signals.opening import files_of, header_of, open_recording
from sleepnets.io.signals.signal import Signal, find_signal
from sleepnets.io.times import clock_text, since
from sleepnets.io.trimming import Trim, kept_epochs
from sleepnets.stages import EPOCH_S, UNSCORED

logger = logging.getLogger(__name__)

# Part of every cache key. Raise it when the same files and settings would be read differently.
_READER_VERSION = 3
RANDOM = "random"
"""As a channel: one of each night's EEG channels, drawn by the night's name."""
_MOST_EPOCHS_LOST = 10
_LONGEST_FILLED_EPOCHS, _KEPT_OF_A_GAP = 1440, 20


@dataclass(frozen=True, eq=False)
class Survey:
    """All that is known of a night before its signal is read."""

    signal: Signal
    first_sample: int
    stop_sample: int
    stages: NDArray[np.int8]
    notes: list[str]
    hypnogram: Hypnogram | None = None

    @property
    def start_s(self) -> float:
        """The time of the first sample that is kept."""
        return self.first_sample / self.signal.rate_hz

    def gaps(self) -> NDArray[np.bool_]:
        """Return the epochs that touch an interruption."""
        return _gaps(len(self.stages), self.signal, self.first_sample)

    def read(self, subject: str, night: str) -> Recording:
        """Read the samples."""
        signal, gaps, positions = self.signal, self.gaps(), None
        signal.refuse_flat()
        parts = [(self.first_sample, self.stop_sample)]
        if gaps.sum() > _LONGEST_FILLED_EPOCHS:
            near = np.convolve(~gaps, np.ones(2 * _KEPT_OF_A_GAP + 1), "same") > 0
            positions, per_epoch = np.flatnonzero(near), signal.rate_hz * EPOCH_S
            cuts = [0, *np.flatnonzero(np.diff(positions) > 1) + 1, len(positions)]
            firsts = [self.first_sample + round(positions[at] * per_epoch) for at in cuts[:-1]]
            sizes = np.diff(np.round(np.array(cuts) * per_epoch)).astype(int).tolist()
            parts = [(first, first + size) for first, size in zip(firsts, sizes, strict=True)]

        def samples(of: Signal) -> NDArray[np.float32]:
            read = [of.read(*part) for part in parts]
            return np.concatenate(read) if len(read) > 1 else read[0]

        active = samples(replace(signal, minus=None)) if signal.minus else None
        stages = self.stages if positions is None else self.stages[positions]
        facts = subject, night, signal.name, signal.unit, self.start_s
        return Recording(samples(signal), signal.rate_hz, stages, *facts, active, positions)


@dataclass(frozen=True, kw_only=True)
class FileSource(Layout):
    """A night in a file, with its hypnogram.

    Attributes
    ----------
    path, hypnogram, channel, codes, scorer, epoch_s, offset_s, check_length, label, timezone, align
        As in :func:`read_recording`.
    columns, skip_lines, skip_footer, times, blank_lines, reader
        As in `sleepnets.data.Folder`.
    subject, night
        Who was recorded, and a name for the recording that is unique in its dataset.
    trim
        Which wake to keep at the ends: ``sleep``, ``non-wake``, ``in-bed`` or ``none``.
    lights_off_clock_s
        The time of day of lights-off in seconds, which ``in-bed`` needs.
    same_start
        The hypnogram's onsets count from the recording's start, whatever its own header says.
    stored_as
        Labels to try in turn, for a dataset whose files have other names for ``channel``.
    """

    path: Path
    subject: str
    night: str
    hypnogram: Path | None = None
    channel: str | None = None
    codes: str | None = None
    scorer: str | None = None
    epoch_s: float = EPOCH_S
    offset_s: float | None = None
    check_length: bool = True
    trim: Trim = "none"
    lights_off_clock_s: float | None = None
    same_start: bool = False
    stored_as: tuple[str, ...] = ()
    label: str | Sequence[str] | None = None
    timezone: str | None = None
    align: Align = "auto"

    def key(self) -> str:
        """Return text that changes with the settings and with any file that is read."""
        files = files_of(Path(self.path))
        if self.hypnogram:
            files += [Path(self.hypnogram), *side_files(Path(self.hypnogram))]
        values = [getattr(self, each.name) for each in fields(self) if each.name != "reader"]
        settings = [value for value in values if not isinstance(value, Path)]
        if self.reader and self.hypnogram:
            settings.append(result_digest(Path(self.hypnogram), self.reader))
        return repr([_READER_VERSION, settings, [fingerprint(file) for file in files]])

    def read(self) -> Recording:
        """Read the night, or raise a ``SleepnetsError`` that names the file and the cause."""
        survey = self.survey()
        recording = survey.read(self.subject, self.night)
        for note in survey.notes:
            logger.warning("%s", note)
        return recording

    def survey(self, file: SignalFile | None = None) -> Survey:
        """Read the header and the labels, and work out which samples belong to which epoch."""
        file = file or open_recording(Path(self.path))
        signal, remarks = self._find_signal(file)
        notes = [f"{self.path}: {remark}." for remark in (*file.notes, *remarks)]
        rate_hz, first, stop = signal.rate_hz, 0, signal.samples
        if count_epochs(stop, rate_hz) < 1:
            raise SleepnetsError(
                f"{self.path}: the signal lasts {file.duration_s:g} s, which is shorter than one "
                "epoch of 30 s."
            )
        if self.hypnogram is None:
            stages = np.full(count_epochs(stop, rate_hz), UNSCORED, np.int8)
            return Survey(signal, first, stop, stages, notes)

        hypnogram = self.read_labels(file)
        first = round(hypnogram.start_s * rate_hz)
        epochs = count_epochs(stop - first, rate_hz)
        remarks = [*hypnogram.notes, *self._compare_lengths(hypnogram, epochs, file)]
        notes += [f"{self.hypnogram}: {remark}." for remark in remarks]
        missing = (0, max(0, epochs - len(hypnogram.stages)))
        stages = np.pad(hypnogram.stages[:epochs], missing, constant_values=UNSCORED)
        stages[_gaps(epochs, signal, first)] = UNSCORED
        if (stages == UNSCORED).all():
            raise SleepnetsError(
                f"{self.hypnogram}: no epoch of {self.path} has a stage. "
                "Check that the files belong together, and the offset."
            )
        if self.trim != "none":
            labelled = np.pad(hypnogram.labelled[:epochs], missing)
            kept = self._trim(stages, labelled, file, hypnogram.start_s)
            first = round((hypnogram.start_s + kept.start * EPOCH_S) * rate_hz)
            stop = min(stop, first + math.ceil(len(kept) * EPOCH_S * rate_hz))
            stages = stages[kept.start : kept.stop][: count_epochs(stop - first, rate_hz)]
        return Survey(signal, first, stop, stages, notes, hypnogram)

    def read_labels(self, file: SignalFile) -> Hypnogram:
        """Read the hypnogram, with its times counted from the file's first sample."""
        assert self.hypnogram is not None
        inside = header_of(Path(self.hypnogram)).resolve() == header_of(Path(self.path)).resolve()
        # A Raw can have been cropped since its file was written.
        cropped = bool(file.cropped_s) and (file.format == "Raw" or not inside)
        by_offset = cropped and self.offset_s is not None
        hypnogram = read_hypnogram(
            self.hypnogram,
            codes=self.codes,
            scorer=self.scorer,
            epoch_s=self.epoch_s,
            offset_s=self.offset_s or 0,
            label=self.label,
            timezone=self.timezone,
            align=self.align,
            clock_s=None if self.same_start or inside or by_offset else file.clock_s,
            day=file.day,
            duration_s=file.duration_s,
            **self.layout_options(),
        )
        if cropped and not (by_offset or hypnogram.by_clock or self.align == "start"):
            raise SleepnetsError(
                f"{self.hypnogram}: {Path(self.path).name} begins {file.cropped_s:g} s into its "
                "recording, so it is unclear where the labels start. Say --offset-s "
                f"{-file.cropped_s:g} (offset_s={-file.cropped_s:g}) if they count from the "
                "recording's start, or --align start if from its own first sample "
                "(--data.offset_s, --data.align)."
            )
        if file.spliced and hypnogram.timed and not inside and self.align == "auto":
            raise SleepnetsError(
                f"{self.path}: was paused or cut, so the times in {self.hypnogram} may not be "
                "those of its samples. Say --align start if they skip the pauses too."
            )
        return hypnogram

    def _find_signal(self, file: SignalFile) -> tuple[Signal, list[str]]:
        for label in self.stored_as:
            with suppress(SleepnetsError):
                signal, remarks = find_signal(file, label)
                return replace(signal, name=self.channel or label), remarks
        if self.channel == RANDOM:
            names = each_eeg_channel([each.label for each in file.channels])
            for name in sorted(names, key=lambda x: sha256(f"{self.night} {x}".encode()).digest()):
                with suppress(SleepnetsError):
                    if not (found := find_signal(file, name))[0].looks_flat():
                        return found
            return find_signal(file, None)
        return find_signal(file, next(iter(self.stored_as), self.channel))

    def _trim(
        self,
        stages: NDArray[np.int8],
        labelled: NDArray[np.bool_],
        file: SignalFile,
        start_s: float,
    ) -> range:
        lights_off = 0
        if self.trim == "in-bed":
            if self.lights_off_clock_s is None or file.clock_s is None:
                raise SleepnetsError(
                    f"{self.path}: trimming to in-bed needs the times of lights-off and of the "
                    "recording's start, and one is unknown. Choose another trimming rule."
                )
            after_s = since(file.clock_s, self.lights_off_clock_s, near_s=0)
            # Tsinalis et al. count the epoch that ends at lights-off.
            lights_off = math.ceil((after_s - start_s) / EPOCH_S) - 1
        kept = kept_epochs(stages, labelled, self.trim, lights_off)
        if not kept:
            raise SleepnetsError(
                f"{self.hypnogram}: the trimming rule {self.trim} finds no sleep to keep. "
                "Use the rule none."
            )
        return kept

    def _compare_lengths(self, hypnogram: Hypnogram, epochs: int, file: SignalFile) -> list[str]:
        """Refuse labels that cannot be this signal's, and mention a smaller difference."""
        scored = np.flatnonzero(hypnogram.stages != UNSCORED)
        if not len(scored):
            return []
        over, short = int(np.sum(scored >= epochs)), epochs - len(hypnogram.stages)
        left_out = f"{counted(over, 'scored epoch')} past the signal's end are left out"
        if not self.check_length:
            return [left_out] * (over > 0)
        labelled = np.flatnonzero(hypnogram.labelled)
        span = labelled[-1] + 1 - labelled[0]
        allowed = max(2, epochs // 10)
        # Labels with onsets are in their place even if they cover only the night of a whole day.
        recorded = min(epochs, file.records * file.record_s / EPOCH_S)
        too_short = (
            2 * span < recorded and not hypnogram.by_clock if hypnogram.timed else short > allowed
        )
        # An offset that the user gave may well cut labels off, and so does a file that was cut.
        early = hypnogram.before if hypnogram.by_clock or not self.offset_s else 0
        lost = early + over * (not file.cut_off or 2 * over > len(scored))
        if hypnogram.by_clock and lost > min(allowed, _MOST_EPOCHS_LOST):
            raise SleepnetsError(
                f"{self.hypnogram}: by its times of day and the recording's start time, "
                f"{clock_text(file.clock_s or 0)}, {lost:,} scored epochs lie outside the signal. "
                "One of the clocks may be anonymised or in another time zone. Say --align start if "
                "the labels begin with the signal, move them with --offset-s, or allow the loss "
                "with --no-check-length (--data.align, --data.offset_s, --data.check_length)."
            )
        lengths = (
            f"the labels span {span} epochs, from {labelled[0] * EPOCH_S} s to "
            f"{(labelled[-1] + 1) * EPOCH_S} s, and the signal in {Path(self.path).name} has "
            f"{epochs} epochs ({epochs * EPOCH_S} s)"
        )
        if lost > min(allowed, _MOST_EPOCHS_LOST) or too_short:
            raise SleepnetsError(
                f"{self.hypnogram}: the hypnogram is much "
                f"{'shorter' if too_short else 'longer'} than the signal: {lengths}. Check that "
                "the files belong together. Set --epoch-s if a label lasts other than 30 s, "
                "--offset-s if the labels start elsewhere, or --no-check-length if all is right "
                "(--data.epoch_s, --data.offset_s, --data.check_length). If a table was misread, "
                "describe it with --columns, --skip-lines and --times."
            )
        if over:
            return [f"{lengths}. {left_out}"]
        return [f"{lengths}. The rest is unscored"] if short > 1 else []


@dataclass(frozen=True)
class BadSource:
    """A night that was found but cannot be read, so that it is reported with the others."""

    subject: str
    night: str
    problem: str

    def key(self) -> str:
        """Return the problem, which is all there is to this night."""
        return self.problem

    def read(self) -> Recording:
        """Raise the problem."""
        raise SleepnetsError(self.problem)


def read_recording(
    path: str | PathLike[str],
    *,
    channel: str | None = None,
    hypnogram: str | PathLike[str] | None = None,
    codes: str | None = None,
    scorer: str | None = None,
    epoch_s: float = EPOCH_S,
    offset_s: float | None = None,
    check_length: bool = True,
    label: str | Sequence[str] | None = None,
    timezone: str | None = None,
    align: Align = "auto",
    **layout: Unpack[LayoutOptions],
) -> Recording:
    """Read one channel of a recording at its own rate, with its stages.

    Parameters
    ----------
    path
        The recording: EDF, EDF+ or BDF under any name, or a format that MNE reads.
    channel
        A label or a derivation, as in :func:`choose_channel`. None takes the most suitable EEG
        channel that is neither flat nor damaged.
    hypnogram
        The file with the stages, which is ``path`` itself for annotations inside the recording.
        Without one, every epoch is unscored.
    codes, scorer, epoch_s, offset_s, label, timezone, align, **layout
        As in :func:`read_hypnogram`. A cropped FIF file needs ``offset_s`` or ``align="start"``.
    check_length
        Refuse labels that are much longer or shorter than the signal.

    Returns
    -------
    Recording
        Named after the file. If the scorer's epochs do not start at a multiple of 30 s, the
        signal before the first whole epoch is dropped and ``start_s`` says how much. The gaps of
        an interrupted recording are constant, and epochs that touch one are unscored. Gaps of
        more than 12 hours in all are cut short, and ``positions`` then numbers the epochs.
    """
    path = Path(path)
    source = FileSource(path=path, subject=path.stem, night=path.stem, channel=channel)
    if hypnogram is not None:
        source = replace(source, hypnogram=Path(hypnogram), codes=codes, scorer=scorer)
    source = replace(source, label=label, timezone=timezone, align=align, **layout)
    return replace(source, epoch_s=epoch_s, offset_s=offset_s, check_length=check_length).read()


def _gaps(epochs: int, signal: Signal, first_sample: int) -> NDArray[np.bool_]:
    touched = np.zeros(epochs, bool)
    stretches, per_epoch = signal.stretches, signal.rate_hz * EPOCH_S
    for (_, begin), (end, _) in pairwise(stretches):
        # A recorder's clock can slip by a few samples, which is no interruption.
        if end > max(begin + signal.rate_hz / 10, first_sample):
            first = max(0, math.floor((begin - first_sample) / per_epoch))
            touched[first : math.ceil((end - first_sample) / per_epoch)] = True
    return touched

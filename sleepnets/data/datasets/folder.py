"""A folder of the user's own recordings and hypnograms."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from sleepnets.data.base import SleepData
from sleepnets.data.datasets import grouping
from sleepnets.data.datasets.cohort import check_choice
from sleepnets.data.datasets.pairing import listed, pair_files
from sleepnets.errors import SleepnetsError
from sleepnets.io.files import split_suffix
from sleepnets.io.hypnograms.labels import parse_codes
from sleepnets.io.hypnograms.layout import BlankLines, Layout, Reader
from sleepnets.io.hypnograms.placing import Align
from sleepnets.io.recording import Source
from sleepnets.io.source import BadSource, FileSource
from sleepnets.io.trimming import TrimByLabels
from sleepnets.simulation.files import is_simulated
from sleepnets.stages import EPOCH_S

log = logging.getLogger(__name__)


class Folder(SleepData):
    """Your own recordings, in EDF, BDF or another format that MNE reads, with their hypnograms.

    ``NAME.edf`` goes with ``NAME.txt``, ``NAME_hypnogram.csv`` and the like, or else with the
    annotations inside it. Nights are grouped into subjects by a manifest, by a pattern or by
    BIDS names. Failing those, each night is its own subject.

    Parameters
    ----------
    root
        A folder with the files anywhere below it.
    channel
        A label or a derivation, such as ``C4-M1``. By default each file's most suitable EEG.
    codes
        What integer stages mean: a scheme such as ``yasa``, or a list such as ``0=W,1=REM``.
    scorer
        The column, sheet or rater to read, where a hypnogram holds several.
    epoch_s
        How long each label lasts, where the hypnogram does not say.
    offset_s
        Seconds to add to every label's onset.
    check_length
        Refuse labels that are much longer or shorter than the signal.
    timezone
        The laboratory's, such as ``Europe/Berlin``, for times in UTC and a change of the clock.
    align
        For hypnograms with times of day: ``auto``, by the ``clock`` alone, or from the ``start``.
    columns
        A table's columns by name or by number from 1, as in ``onset=1,stage=Score``. The roles
        are ``stage``, ``onset``, ``end``, ``duration``, ``epoch``, ``date`` and ``exclude``.
    skip_lines
        Lines to leave out at the top of each hypnogram.
    skip_footer
        Lines to leave out at its end.
    times
        What a table's times are: ``seconds``, ``ms``, ``minutes``, ``hours``, ``epochs``, or
        samples as in ``256Hz``; ``clock`` or ``elapsed`` for hh:mm:ss; ``changes`` if each stage
        lasts until the next, and the last to the end. Commas join them, as in ``ms,changes``.
    blank_lines
        In a list without times they are unscored ``epochs``, or lines to ``skip``. With ``auto``
        the signal's length decides, or else the list is refused.
    reader
        A function that reads a hypnogram's path, for any other format. It returns a stage for
        each epoch, or rows of ``(onset, duration, stage)`` in seconds.
    hypnogram_pattern
        The hypnogram's name, or its path from the recording's folder, as in ``{name}_2.txt``.
    subject_pattern
        A regular expression whose first group finds the subject in the recording's name, or in
        its path if the expression has a slash.
    manifest
        A table with the columns recording and subject, and optionally hypnogram, channel and
        offset_s. Only its nights are read. By default ``manifest.csv`` in ``root``, if present.
    trim
        Which wake to keep at the ends of a night: ``sleep``, ``non-wake`` or ``none``.
    """

    def __init__(
        self,
        root: str | Path,
        *,
        channel: str | None = None,
        codes: str | None = None,
        scorer: str | None = None,
        epoch_s: float = EPOCH_S,
        offset_s: float = 0.0,
        check_length: bool = True,
        timezone: str | None = None,
        align: Align = "auto",
        columns: str | None = None,
        skip_lines: int = 0,
        skip_footer: int = 0,
        times: str | None = None,
        blank_lines: BlankLines = "auto",
        reader: Reader | None = None,
        hypnogram_pattern: str | None = None,
        subject_pattern: str | None = None,
        manifest: str | Path | None = None,
        trim: TrimByLabels = "none",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        check_choice("trim", trim, get_args(TrimByLabels))
        if codes:
            parse_codes(codes)
        if manifest and subject_pattern:
            raise SleepnetsError("Set data.manifest or data.subject_pattern, not both.")
        self.root, self.channel, self.trim = Path(root).expanduser(), channel, trim
        self.codes, self.scorer, self.check_length = codes, scorer, check_length
        self.epoch_s, self.offset_s = epoch_s, offset_s
        self.timezone, self.align = timezone, align
        self.layout = Layout(
            columns=columns,
            skip_lines=skip_lines,
            skip_footer=skip_footer,
            times=times,
            blank_lines=blank_lines,
            reader=reader,
        )
        self.hypnogram_pattern = hypnogram_pattern
        self.manifest = None if manifest is None else Path(manifest).expanduser()
        self._pattern = grouping.compile_pattern(subject_pattern) if subject_pattern else None
        self._told: set[str] = set()

    def sources(self) -> list[Source]:
        """Pair the files, group them by subject, and say how."""
        if not self.root.is_dir():
            raise SleepnetsError(
                f"{self.root}: no such folder. Set data.root to the folder with the recordings."
            )
        pairs = pair_files(self.root, self.hypnogram_pattern, any_suffix=bool(self.layout.reader))
        manifest = self._manifest()
        if manifest:
            entries = grouping.read_manifest(manifest, self.root)
            method = f"grouped by {manifest}"
        elif pairs.hypnograms:
            entries, method = self._group(list(pairs.hypnograms))
        else:
            raise SleepnetsError(
                f"{self.root}: holds no recording in a known format. "
                "Set data.root to the folder with the recordings."
            )
        if manifest or self._pattern or "names" in method:
            entries = grouping.with_one_spelling(entries)
        self.simulated = all(is_simulated(entry.recording) for entry in entries)
        candidates = {path.resolve(): found for path, found in pairs.hypnograms.items()}
        names = self._night_names([entry.recording for entry in entries])
        sources = [
            self._source(entry, name, candidates.get(entry.recording.resolve(), []))
            for entry, name in zip(entries, names, strict=True)
        ]
        if manifest or self._pattern:
            grouping.refuse_lookalikes(manifest or self.root, (x.subject for x in entries))
        self._tell(grouping.describe([(x.subject, x.night) for x in sources], method))
        used = {manifest, *(path for x in entries for path in (x.recording, x.hypnogram))}
        if unused := [
            path for path in (*pairs.hypnograms, *pairs.unknown, *pairs.unused) if path not in used
        ]:
            self._tell(f"Not used: {listed(unused)}.")
        return _without_shared_hypnograms(sources)

    def protocol(self) -> dict[str, Any]:
        """Return the trimming rule."""
        return {"trim": self.trim}

    def _manifest(self) -> Path | None:
        if self.manifest:
            inside = self.root / self.manifest
            return inside if inside.exists() and not self.manifest.exists() else self.manifest
        usual = self.root / "manifest.csv"
        return usual if usual.exists() and not self._pattern else None

    def _group(self, recordings: list[Path]) -> tuple[list[grouping.Entry], str]:
        paths = [path.relative_to(self.root) for path in recordings]
        if self._pattern:
            subjects = [grouping.subject_by_pattern(path, self._pattern) for path in paths]
            method = f"grouped by the pattern {self._pattern.pattern}"
            if strays := [str(x) for x, who in zip(paths, subjects, strict=True) if not who]:
                raise SleepnetsError(
                    f"{self.root}: data.subject_pattern finds no subject in "
                    f"{', '.join(strays[:10])}. Widen the pattern, or use a manifest."
                )
        else:
            subjects = [grouping.subject_by_name(path) for path in paths]
            method = "grouped by their names" if any(subjects) else "each night its own subject"
            alone = [x for x, who in zip(paths, subjects, strict=True) if not who]
            if repeats := grouping.likely_repeats(alone):
                self._tell(
                    f"{repeats[0]} and {repeats[1]} count as different subjects. If they are one "
                    "person, test results will be too good: set data.subject_pattern or "
                    "data.manifest.",
                    logging.WARNING,
                )
        names = self._night_names(recordings)
        return [
            grouping.Entry(path, subject or name, None, None, None)
            for path, subject, name in zip(recordings, subjects, names, strict=True)
        ], method

    def _night_names(self, paths: list[Path]) -> list[str]:
        """Name each night after its file, with its folders and suffix where that is needed."""
        full = [
            path.relative_to(self.root) if self.root in path.parents else path for path in paths
        ]
        names = [split_suffix(path)[0] for path in full]
        for longer in (["_".join(x.with_suffix("").parts) for x in full], map(str, full)):
            counts = Counter(names)
            names = [a if counts[a] == 1 else b for a, b in zip(names, longer, strict=True)]
        return names

    def _source(self, entry: grouping.Entry, night: str, candidates: list[Path]) -> Source:
        source = FileSource(
            path=entry.recording,
            subject=entry.subject,
            night=night,
            hypnogram=entry.hypnogram or next(iter(candidates), entry.recording),
            channel=entry.channel or self.channel,
            codes=self.codes,
            scorer=self.scorer,
            epoch_s=self.epoch_s,
            offset_s=(self.offset_s or None) if entry.offset_s is None else entry.offset_s,
            check_length=self.check_length,
            trim=self.trim,
            label=self.label,
            timezone=self.timezone,
            align=self.align,
            **self.layout.layout_options(),
        )
        if entry.hypnogram or (len(candidates) == 1 or (candidates and _agree(source, candidates))):
            return source
        if candidates:
            problem = (
                f"{', '.join(path.name for path in candidates)} could each be its hypnogram, and "
                "they do not give the same stages. Choose with data.hypnogram_pattern, as in "
                f"'{{name}}{candidates[0].suffix}'."
            )
        elif self.hypnogram_pattern:
            wanted = self.hypnogram_pattern.replace("{name}", entry.recording.stem)
            problem = f"its hypnogram {wanted} is not there. Add it, or change the pattern."
        else:
            return source
        return BadSource(entry.subject, night, f"{entry.recording}: {problem}")

    def _tell(self, message: str, level: int = logging.INFO) -> None:
        if message not in self._told:
            self._told.add(message)
            log.log(level, "%s", message)


def _agree(source: FileSource, hypnograms: list[Path]) -> bool:
    """Tell whether several exports hold one scoring, or all fail for the recording's sake."""
    results = set()
    for path in hypnograms:
        try:
            survey = replace(source, hypnogram=path).survey()
            results.add(repr((survey.first_sample, survey.stages.tobytes())))
        except SleepnetsError:
            results.add("unreadable")
    return len(results) == 1


def _without_shared_hypnograms(sources: list[Source]) -> list[Source]:
    """Refuse one hypnogram for two subjects, who must be one person or be paired wrongly."""
    owners: dict[Path | None, set[str]] = {}
    for source in sources:
        if isinstance(source, FileSource):
            owners.setdefault(source.hypnogram, set()).add(source.subject)
    return [
        BadSource(
            each.subject,
            each.night,
            f"{each.path}: shares the hypnogram {each.hypnogram} with another subject. "
            "Remove one recording, or pair and group them in a manifest.",
        )
        if isinstance(each, FileSource) and len(owners[each.hypnogram]) > 1
        else each
        for each in sources
    ]

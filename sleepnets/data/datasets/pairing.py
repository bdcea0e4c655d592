"""Which files in a user's folder are recordings, and which hypnogram goes with each."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sleepnets.data.datasets import sleep_edf_files
from sleepnets.data.datasets.listing import files_below
from sleepnets.errors import SleepnetsError
from sleepnets.io.files import first_bytes, split_suffix
from sleepnets.io.signals.edf import holds_annotations_only
from sleepnets.io.signals.opening import (
    EDF_SUFFIXES,
    FOLDER_FORMATS,
    MNE_FORMATS,
    files_of,
    header_of,
    later_parts,
)

_LABELS = (
    *(".txt", ".csv", ".tsv", ".xlsx", ".xls", ".json", ".xml"),
    *(".hyp", ".annot", ".eannot", ".rml", ".vis"),
)
_JSON_STAGES = re.compile(rb'(?i)^\W{0,3}\s*\[|"(hypno\w*|\w*stages?|labels?)"\s*:\s*\[')
_LISTED = 20
_NAMELESS = ("hypnogram", "hypno", "stages", "scoring", "labels", "annotations")
_SIGNAL_ENDING = re.compile(r"(_split-\d+)?[-_. ](psg|eeg|raw)$")
_LABEL_ENDING = re.compile(
    r"(\.(edf|bdf|rec))?([-_. ](sleep[-_ ]?)?(hypno(gram)?|hyp|stages?|staging|scoring|scores?|"
    r"annotations?|annot|events|labels?|nsrr|profusion|base)(_30s)?)?$"
)


@dataclass(frozen=True)
class Pairs:
    """Each recording with the hypnograms that could be its own, and the files left over.

    Of those, ``unused`` could be hypnograms, and ``unknown`` have no format that is read.
    """

    hypnograms: dict[Path, list[Path]]
    unused: list[Path]
    unknown: list[Path]


def listed(paths: Sequence[Path]) -> str:
    """Name files, and count the rest by their suffix."""
    rest = Counter(split_suffix(path)[1] or "without suffix" for path in paths[_LISTED:])
    more = "".join(f", {count:,} more {suffix}" for suffix, count in rest.most_common())
    return ", ".join(path.name for path in paths[:_LISTED]) + more


def pair_files(root: Path, pattern: str | None, *, any_suffix: bool = False) -> Pairs:
    """Pair by name, in the recording's own folder first and then anywhere below ``root``.

    With ``any_suffix``, or if the pattern names its suffix, a hypnogram can have an unknown one.
    """
    # A few formats are folders, which count as one file.
    inside = (
        [path, *path.parents[: len(path.relative_to(root).parts) - 1]] for path in files_below(root)
    )
    files = list(
        {next((p for p in own if p.suffix in FOLDER_FORMATS), own[0]): 0 for own in inside}
    )
    if (root / "dataset_description.json").exists():
        # BIDS keeps other versions of the same recordings in these folders.
        copies = ("derivatives", "sourcedata")
        files = [path for path in files if path.relative_to(root).parts[0] not in copies]
    recordings = dict.fromkeys(filter(_is_recording, files))
    parts = {part for path in recordings for part in files_of(path)}
    continuations = {part.resolve() for path in recordings for part in later_parts(path)}
    recordings = {path: None for path in recordings if path.resolve() not in continuations}
    left = [path for path in files if path not in parts and path not in recordings]
    named = split_suffix(Path(pattern or ""))[1] or None
    others = [x for x in left if any_suffix or split_suffix(x)[1] == named or _may_hold_labels(x)]
    unknown = [path for path in left if split_suffix(path)[1] not in (*_LABELS, *EDF_SUFFIXES)]
    by_key, in_folder = defaultdict(list), defaultdict(list)
    for path in others:
        for key in {path.name.casefold(), *_label_keys(path)}:
            by_key[key].append(path)
            in_folder[path.parent, key].append(path)

    namesakes = Counter(_stem(path) for path in recordings)
    neighbours = Counter(path.parent for path in recordings)
    stems = {(path.parent, _stem(path)) for path in recordings}
    pairs = {}
    for path in recordings:
        found: list[Path] = []
        if pattern and "/" in pattern:
            found = [(path.parent / pattern.replace("{name}", path.stem)).resolve()]
        keys = [pattern.replace("{name}", path.stem).casefold()] if pattern else _keys(path, stems)
        for key in keys:
            found = found or in_folder[path.parent, key]
        for key in keys if namesakes[_stem(path)] == 1 else []:
            found = found or by_key[key]
        if not pattern and not found and neighbours[path.parent] == 1:
            found = [x for key in _NAMELESS for x in in_folder[path.parent, key]]
        pairs[path] = [path] if keys == [path.name.casefold()] else found
    used = {each.resolve() for found in pairs.values() for each in found}
    others = [path for path in others if not path.name.endswith("_description.txt")]
    unused = [path for path in others if path.resolve() not in used]
    candidates = set(others)
    return Pairs(pairs, unused, [path for path in unknown if path not in candidates])


def _is_recording(path: Path) -> bool:
    suffix = split_suffix(path)[1]
    if suffix not in EDF_SUFFIXES:
        annotations = re.search(r"[-_](annot|eve|epo|ica|ave|trans)\.fif", path.name)
        return suffix in MNE_FORMATS and header_of(path) == path and not annotations
    try:
        return not holds_annotations_only(path)
    except SleepnetsError:
        # A damaged file is reported when it is read. Until then its name says what it is.
        return len(set(_label_keys(path))) == 1


def _may_hold_labels(path: Path) -> bool:
    suffix = split_suffix(path)[1]
    if suffix != ".json":
        return suffix in (*_LABELS, *EDF_SUFFIXES)
    try:
        return bool(_JSON_STAGES.search(first_bytes(path, 4000)))
    except SleepnetsError:
        return False


def _stem(path: Path) -> str:
    """Return a file's name as it compares, whichever system has spelt its accents."""
    return unicodedata.normalize("NFC", split_suffix(path)[0]).casefold()


def _label_keys(path: Path) -> list[str]:
    stem = _stem(path)
    if night := re.fullmatch(sleep_edf_files.HYPNOGRAM, path.name, re.IGNORECASE):
        return [stem, night[1].casefold()]
    # In sub-1_task-sleep_events the word sleep belongs to the name, and in 1_sleep_stages not.
    return [stem, _LABEL_ENDING.sub("", stem, count=1), stem.removesuffix("_events")]


def _keys(path: Path, stems: set[tuple[Path, str]]) -> list[str]:
    """Return the names that a recording's hypnogram may have, the most exact first."""
    stem = _stem(path)
    keys = [_SIGNAL_ENDING.sub("", stem)]
    if night := re.fullmatch(sleep_edf_files.RECORDING, path.name, re.IGNORECASE):
        keys.append(night[1].casefold())
    if path.suffix.lower() == ".rec" and (path.parent, f"{stem}_1") not in stems:
        keys.append(f"{stem}_1.txt")  # ISRUC's first scorer.
    return [stem, *(key for key in keys if (path.parent, key) not in stems)]

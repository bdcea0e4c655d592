"""Telling a recording's format, and opening it."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import first_bytes, split_suffix
from sleepnets.io.signals.edf import EdfFile, is_edf
from sleepnets.io.signals.file import SignalFile
from sleepnets.io.signals.research import DreemFile, WfdbFile

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
MNE_FORMATS = {
    **dict.fromkeys((".vhdr", ".ahdr"), "BrainVision"),
    ".set": "EEGLAB",
    ".fif": "FIF",
    ".gdf": "GDF",
    ".cnt": "CNT",
    ".eeg": "Nihon Kohden",
    ".mff": "EGI",
    ".lay": "Persyst",
    ".cdt": "Curry",
    ".nedf": "NEDF",
    ".nxe": "eXimia",
    ".ns3": "Blackrock",
    ".mefd": "MEF",
    ".ds": "CTF",
    **dict.fromkeys((".sqd", ".con"), "KIT"),
}
# Many other files have these suffixes too, so only a file that is named by itself is tried.
VAGUE_FORMATS = {
    ".data": "Nicolet",
    ".raw": "EGI",
    ".mat": "FieldTrip",
    ".bin": "Artemis or FIL",
    **dict.fromkeys((".dat", ".dap", ".rs3", ".cef"), "Curry or BCI2000"),
}
RESEARCH_FORMATS: dict[str, Callable[[Path], SignalFile]] = {".hea": WfdbFile, ".h5": DreemFile}
FOLDER_FORMATS = (".mff", ".mefd", ".ds")
# A file that holds the samples or the markers, and the headers that can describe it.
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay", ".hea"),
    ".mat": (".hea",),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
}


def open_recording(path: Path) -> SignalFile:
    """Open a recording. The content tells EDF and BDF, and the suffix the formats of MNE."""
    path = header_of(path)
    suffix = split_suffix(path)[1]
    if not (suffix in FOLDER_FORMATS and path.is_dir()) and is_edf(first_bytes(path)):
        return EdfFile(path)
    if suffix in RESEARCH_FORMATS:
        return RESEARCH_FORMATS[suffix](path)
    if name := (MNE_FORMATS | VAGUE_FORMATS).get(suffix):
        from sleepnets.io.signals.mne_file import MneFile

        return MneFile.open(path, name)
    return EdfFile(path)  # It says what the file seems to be.


def has_signal_format(path: Path) -> bool:
    """Tell whether a file has a recording's format, though it may hold only annotations."""
    suffix = split_suffix(header_of(path))[1]
    if suffix in MNE_FORMATS | RESEARCH_FORMATS:
        return True
    start = first_bytes(path)
    if start.startswith(b"MATLAB 7.3"):
        return False
    return is_edf(start) or (suffix in VAGUE_FORMATS and b"\0" in start[2:] and not _is_wide(start))


def header_of(path: Path) -> Path:
    """Return the header that describes a file of samples or markers, or else the file itself."""
    for suffix in _HEADERS.get(path.suffix.lower(), ()):
        for header in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if header.exists():
                return header
    return path


def files_of(path: Path) -> list[Path]:
    """Return the files that a recording is made of."""
    path = header_of(path)
    name, suffix = split_suffix(path)
    if suffix not in (*MNE_FORMATS, *VAGUE_FORMATS, ".hea"):
        return [path]
    if path.is_dir():
        return sorted(each for each in path.rglob("*") if each.is_file())
    parts = {path}
    with suppress(OSError, SleepnetsError):
        if suffix == ".fif":
            start = re.escape(re.sub(r"_split-\d+_[a-z]+$", "", name))
            pattern = rf"{start}(-\d+|_split-\d+_[a-z]+)\.fif(\.gz)?"
        else:
            own = "eeg|dat|mat|[av]mrk|fdt|pnt|log|21e|head|dap|rs3|ce[fo]|cdt\\.\\w+"
            pattern = rf"{re.escape(name)}\.(?i:{own})"
        parts |= {each for each in path.parent.iterdir() if re.fullmatch(pattern, each.name)}
        if suffix in (".vhdr", ".ahdr", ".lay"):
            text = first_bytes(path, 10_000).decode(errors="replace")
            named = re.findall(r"(?im)^(?:data|marker)?file=([^\r\n\0]+)", text)
            parts |= {path.parent / each for each in named}
    return sorted(parts)


def later_parts(path: Path) -> list[Path]:
    """Return the files in which a split FIF file goes on. Each part names the next."""
    if split_suffix(path)[1] != ".fif" or len(namesakes := files_of(path)) == 1:
        return []
    from sleepnets.io.signals.mne_file import MneFile

    try:
        return MneFile.open(path, "FIF").filenames[1:]
    except SleepnetsError:  # It is reported when it is read. Until then the names must do.
        return [each for each in namesakes if (len(each.name), each) > (len(path.name), path)]


def _is_wide(start: bytes) -> bool:
    """Tell whether the zeros in a file's first bytes are those of UTF-16 text."""
    return start.startswith((b"\xff\xfe", b"\xfe\xff"))

"""Reading a hypnogram, whatever its format."""

import math
import re
from collections.abc import Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Unpack, get_args

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import first_bytes, shown
from sleepnets.io.hypnograms.epochs import to_epochs
from sleepnets.io.hypnograms.events import Events, Hypnogram
from sleepnets.io.hypnograms.formats.annotations import annotation_events
from sleepnets.io.hypnograms.formats.elan import elan_events, is_elan
from sleepnets.io.hypnograms.formats.elements import parse_xml
from sleepnets.io.hypnograms.formats.function import function_events
from sleepnets.io.hypnograms.formats.hdf5 import hdf5_events
from sleepnets.io.hypnograms.formats.nsrr import nsrr_events
from sleepnets.io.hypnograms.formats.profusion import profusion_events
from sleepnets.io.hypnograms.formats.rml import rml_events
from sleepnets.io.hypnograms.formats.scoring_hero import hero_epochs, hero_events
from sleepnets.io.hypnograms.formats.wfdb import wfdb_events
from sleepnets.io.hypnograms.formats.wonambi import wonambi_events
from sleepnets.io.hypnograms.formats.zurich import is_zurich, zurich_events
from sleepnets.io.hypnograms.labels import parse_codes, parse_labels
from sleepnets.io.hypnograms.layout import Layout, LayoutOptions
from sleepnets.io.hypnograms.placing import Align, Placing
from sleepnets.io.hypnograms.tables.advice import advising
from sleepnets.io.hypnograms.tables.json_rows import json_sheets, parse_json
from sleepnets.io.hypnograms.tables.reading import one_sheet, table_events
from sleepnets.io.signals.opening import has_signal_format, open_recording
from sleepnets.io.signals.research import HDF5_MARK
from sleepnets.io.text import Row, is_workbook, read_sheets, read_text, split_rows
from sleepnets.stages import EPOCH_S

_JSON = re.compile(r'\s*(\{|\[\s*([-\d"{[]|null))')


def read_hypnogram(
    path: str | PathLike[str],
    *,
    codes: str | None = None,
    scorer: str | None = None,
    epoch_s: float = EPOCH_S,
    offset_s: float = 0,
    label: str | Sequence[str] | None = None,
    timezone: str | None = None,
    align: Align = "auto",
    clock_s: float | None = None,
    day: date | None = None,
    duration_s: float | None = None,
    **layout: Unpack[LayoutOptions],
) -> Hypnogram:
    """Read sleep stages and place them, by their onsets, on epochs of 30 s.

    Labels of another length are converted: an epoch takes the stage that covers more than half
    of it, and is unscored if none does. Stages 3 and 4 become N3, and movement is unscored.

    Parameters
    ----------
    path
        XML, JSON, a list or table in text, a workbook, or a recording's annotations. The content
        decides the format.
    codes
        What integer codes mean, unless the file says so itself: the name of a scheme, such as
        ``yasa`` or ``profusion``, or a list such as ``0=W,1=REM,deep=N3``.
    scorer
        The column, sheet or rater to read, where a file holds several.
    epoch_s
        How long each label lasts, where the file does not say.
    offset_s
        Seconds to add to every onset: 60 if the scoring begins a minute into the recording.
    label
        What other texts mean, each as ``TEXT=STAGE`` or ``TEXT=ignore``.
    timezone
        The laboratory's, such as ``Europe/Berlin``, for times in UTC and for a change of the clock.
    align
        For a file with times of day: ``auto`` weighs its dates and times against the recording's
        and refuses a conflict, ``clock`` goes by the times of day alone, and ``start`` lets them
        begin with the signal.
    clock_s, day, duration_s
        The recording's start, as seconds since midnight and as a date, and its length. Without
        ``clock_s``, times of day count from the first. The length also decides whether the blank
        lines of a list are epochs, and where an open last stage ends.
    **layout
        For a file that is not read as it is: ``columns``, ``skip_lines``, ``skip_footer``,
        ``times``, ``blank_lines`` and ``reader``, as in `sleepnets.data.Folder`.

    Raises
    ------
    SleepnetsError
        If the file cannot be read, or could mean two things.
    """
    path = Path(path)
    if not (0 < epoch_s < math.inf and math.isfinite(offset_s)):
        raise SleepnetsError(
            f"{path}: epoch_s must be above 0 and offset_s finite, not {epoch_s} and {offset_s}."
        )
    if align not in get_args(Align):
        raise SleepnetsError(f"align must be auto, clock or start, not {align!r}.")
    recording = {"clock_s": clock_s, "day": day, "duration_s": duration_s}
    placing = Placing(path=path, offset_s=offset_s, zone=timezone, align=align, **recording)  # type: ignore[arg-type]
    said = parse_labels(label)
    described = Layout(**layout)

    def placed(events: Events) -> Hypnogram:
        return to_epochs(events, placing, codes=codes, said=said, epoch_s=epoch_s)

    if described.reader:
        return placed(function_events(path, described.reader, epoch_s))
    if events := _binary_events(path, duration_s):
        return placed(events)
    text = "" if is_workbook(first_bytes(path)) else read_text(path)
    text = described.without_skipped_lines(text)
    if text.lstrip().startswith("<"):
        return placed(_xml_events(placing, text, scorer, epoch_s))
    if is_zurich(text) and not described.columns:
        return placed(zurich_events(placing, text, epoch_s))
    sheets: dict[str, list[Row]]
    if _JSON.match(text):
        content = parse_json(path, text)
        if (epochs := hero_epochs(content)) and not described.columns:
            return placed(hero_events(path, epochs))
        sheets, lines = json_sheets(path, content), 0
    elif text:
        sheets, lines = {"": split_rows(path, text)}, len(text.removesuffix("\n").split("\n"))
    else:
        sheets = {name: described.without_skipped_rows(x) for name, x in read_sheets(path).items()}
        lines = 0
    rows, scorer = one_sheet(path, sheets, scorer)
    if is_elan(rows):
        return placed(elan_events(placing, rows, described))
    explained = (parse_codes(codes) if codes else {}) | said
    with advising(rows, described, placing.labels_in_signal(epoch_s)):
        return placed(
            table_events(
                rows,
                lines,
                described,
                explained=explained,
                scorer=scorer,
                epoch_s=epoch_s,
                placing=placing,
            )
        )


def _binary_events(path: Path, duration_s: float | None) -> Events | None:
    if path.suffix == ".arousal":
        return wfdb_events(path, duration_s)
    if path.is_file() and HDF5_MARK in first_bytes(path, 520) and path.suffix != ".set":
        return hdf5_events(path)
    return annotation_events(open_recording(path)) if has_signal_format(path) else None


def _xml_events(placing: Placing, text: str, scorer: str | None, epoch_s: float) -> Events:
    """Return the labels of an XML file, whose root element tells the dialect."""
    path = placing.path
    root = parse_xml(path, text)
    if root.tag == "cmpstudyconfig":
        return profusion_events(path, root, epoch_s)
    if root.tag == "psgannotation":
        return nsrr_events(path, root)
    if root.tag == "annotations" and root.find("rater") is not None:
        return wonambi_events(path, root, scorer)
    if root.tag == "patientstudy":
        return rml_events(placing, root, scorer)
    raise SleepnetsError(
        f"{path}: XML with the root {shown(root.tag)} is not a Profusion, NSRR, Wonambi or Philips "
        "hypnogram. Export the stages as CSV, or give a reader function in Python."
    )

"""Elan's ``.hyp`` files."""

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration, shown
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.labels import parse_codes
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.lists import one_row_per_epoch
from sleepnets.io.hypnograms.tables.table import Table
from sleepnets.io.hypnograms.timeline import Timeline
from sleepnets.io.text import Row
from sleepnets.io.times import number


def is_elan(rows: list[Row]) -> bool:
    """Tell whether a text begins with Elan's header."""
    return bool(rows) and rows[0].text.lower().startswith("time_base")


def elan_events(placing: Timeline, rows: list[Row], layout: Layout) -> Events:
    """Read one code for each ``time_base`` seconds."""
    path = placing.path
    step_s = number("".join(rows[0].text.split()[1:]))
    if not step_s or step_s < 0:
        raise SleepnetsError(f"{path}: {shown(rows[0].text)} gives no time. Correct the line.")
    # The count in epoch_nb is often wrong, so the values decide.
    names = ("time_base", "sampling_period", "epoch_nb", "epoch_list")
    values = [row for row in rows if not row.text.lower().startswith(names)]
    check_duration(path, len(values) * step_s, "the labels")
    table = Table(values, 0, {})
    values = one_row_per_epoch(path, table, rows, 0, layout, (), placing.labels_in_signal(step_s))
    events = [
        Event(at * step_s, step_s, row.text or "?", f"line {row.line}")
        for at, row in enumerate(values)
    ]
    return Events("Elan", events, timed=False, codes=parse_codes("elan"), notes=table.notes)

"""Which rows of a table are its titles, its header, its labels and its footer."""

import re
from pathlib import Path

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import counted, shown
from sleepnets.io.hypnograms.labels import is_mark, named_stage
from sleepnets.io.hypnograms.layout import Layout
from sleepnets.io.hypnograms.tables.described import as_described, described_header
from sleepnets.io.hypnograms.tables.headerless import by_content
from sleepnets.io.hypnograms.tables.headers import by_name, role_of, unit_s
from sleepnets.io.hypnograms.tables.table import IsLabel, Table, is_time
from sleepnets.io.text import Row

_PREAMBLE_ROWS = 200


def find_table(
    path: Path, rows: list[Row], layout: Layout, *, scorer: str | None, is_label: IsLabel
) -> Table:
    """Find the labels below any titles and header."""
    body, columns = [row for row in rows if not row.is_comment], layout.named_columns()
    header = described_header(path, rows, columns) or _find_header(rows, body, scorer, is_label)
    if header:
        body = [row for row in body if row.line > header.line]
        if body and all(re.fullmatch(r"(\[.*\])?", cell) for cell in body[0].cells):
            units = body.pop(0)  # Noxturnal gives them a row of their own.
            names = [f"{name} {units.cell(at)}" for at, name in enumerate(header.cells)]
            header = Row(header.line, [name.removesuffix("[]").strip() for name in names])
    elif scorer and not columns:
        raise SleepnetsError(f"{path}: has no column {shown(scorer)}. Leave out the scorer.")
    first, stop = _without_titles(body, is_label)
    if header and first < stop and len(header.cells) == 1:
        first = 0  # Below its header, each line of a list is an epoch.
    if first >= stop:
        raise SleepnetsError(
            f"{path}: holds no sleep stages that can be recognised"
            + (f"; it begins with {shown(rows[0].text)}" if rows else "")
            + ". Give a file with one stage per line, or a table with a column called stage."
        )
    data = body[first:stop]
    if columns:
        table = as_described(path, header, data, columns)
    elif header:
        table = by_name(path, header, data, scorer)
    else:
        table = by_content(path, data, is_label)
    table.titles = body[:first]
    table.preamble = [row.text for row in rows if row.is_comment or row.line < data[0].line]
    if titles := body[:first] + body[stop:]:
        listed = ", ".join(f"{shown(row.text)} (line {row.line})" for row in titles[:3])
        table.notes.append(f"left out {counted(len(titles), 'title or footer line')}: {listed}")
    return table


def _find_header(
    rows: list[Row], body: list[Row], scorer: str | None, is_label: IsLabel
) -> Row | None:
    """Return the row with the most known names. Of two such rows, the first is a title."""
    width = max((len(row.cells) for row in body[-3:]), default=0)
    best, best_score, seen = None, 0, False
    for row in rows[:_PREAMBLE_ROWS]:
        if row.is_comment:
            first = row.cells[0].lstrip("#* ")
            if len(row.cells) > width and not first:
                row = Row(row.line, row.cells[1:])
            elif first:
                row = Row(row.line, [first, *row.cells[1:]])
            if seen or width < 2 or len(row.cells) != width:
                continue
        if any(map(is_label, row.cells)) and not _names_a_flag(row, is_label):
            # RemLogic lists the names of the stages above its header, one to a line.
            seen |= sum(map(bool, row.cells)) > 1 or width < 2
            continue
        roles = [role_of(cell) for cell in row.cells]
        score = sum(map(bool, roles)) + 2 * _has(row, scorer)
        if sum(map(bool, row.cells)) == 1 and sum(map(bool, body[-1].cells if body else [])) > 2:
            continue
        if score and (score >= max(2, best_score + 1) if seen else score >= best_score):
            if seen and sum(any(map(is_label, r.cells)) for r in body if r.line < row.line) > 10:
                break
            best, best_score = row, score
    return best


def _names_a_flag(row: Row, is_label: IsLabel) -> bool:
    """Tell a header such as ``stage,artefact`` from a row with the label artefact."""
    only_marks = all(is_mark(cell) for cell in row.cells if is_label(cell) or is_time(cell))
    return only_marks and "stage" in map(role_of, row.cells)


def _has(row: Row, name: str | None) -> bool:
    return bool(name) and str(name).casefold() in map(str.casefold, row.cells)


def _without_titles(body: list[Row], is_label: IsLabel) -> tuple[int, int]:
    """Return the range of rows between titles and footers.

    Dropping a misspelt label would shift all the others, so a single word is never a title.
    """

    def is_title(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        if any(named_stage(cell) is not None for cell in filled) or is_label(row.text):
            return False
        if len(filled) > 1 and re.match(r"(?i)(grand )?total|sum", filled[0]):
            return True
        if len(filled) > 1 and (is_time(filled[0]) or sum(map(is_time, filled)) > 1):
            return False
        if any(is_time(a) and is_time(b) for a, b in zip(row.cells, usual, strict=False)):
            return False
        if (
            len(filled) > 1
            and all(len(x.split()) == 1 for x in filled)
            and any(unit_s(f"x {x}") != 1 for x in filled)
        ):
            return False  # A row of units, which must not be lost.
        if len(filled) > 1 and is_label(filled[0]):
            return False
        if re.fullmatch(r"[-=_ +|]{3,}", row.text):
            return True
        words = len(row.text.split())
        like_a_stage = re.fullmatch(r"(?i)(sleep )?stage \S+", row.text)
        repeated = sum(other.cells == row.cells for other in body[:2000]) > 1
        return (words > 1 or width > 1) and not like_a_stage and not repeated

    usual = body[len(body) // 2].cells if body else []
    width = sum(map(bool, usual))
    first, stop = 0, len(body)
    while first < min(stop, _PREAMBLE_ROWS) and is_title(body[first]):
        first += 1
    while stop > max(first, len(body) - _PREAMBLE_ROWS) and is_title(body[stop - 1]):
        stop -= 1
    return first, stop

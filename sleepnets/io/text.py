"""Text files and workbooks as people save them, reduced to rows of trimmed cells."""

import codecs
import csv
import datetime
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from io import BytesIO, StringIO
from pathlib import Path
from typing import NamedTuple

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import (
    MAX_ANNOTATION_BYTES,
    MAX_DURATION_S,
    check_annotation_size,
    first_bytes,
    is_gzip,
    unpack,
)

# A label for every second of the longest recording, and a preamble.
_MAX_ROWS = MAX_DURATION_S + 1000
_MAX_COLUMNS = 2000
_MAX_LINE = 130_000
_ONE_COLUMN = "\x1f"  # A separator that no file uses.
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x1A]) | {
    0xA0: " ",
    0x202F: " ",
    0x2212: "-",
}
# What a terminal or a web page leaves around a text that was copied from it.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|</?(?:b|i|u|em|strong|span|br ?/?)>|&nbsp;")
_WORD = re.compile(r"(?i)(?:sleep )?stage [w\dnr?]\S{0,2}(?: sleep)?(?!\S)|\S+ [ap]m\b|\S+")
# A spreadsheet's "#N/A" stands in the place of a value, and so do a lone and a starred mark.
_COMMENT = re.compile(r"""\s*"?(?!#[A-Z/0]+[!?]|#N/A|\*\s*$|\*+\w+\*+\s*$)[#*]""")


class Row(NamedTuple):
    """The cells of a row that is not blank, and its line number from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    def with_cell(self, column: int, cell: str) -> "Row":
        """Return a copy in which one cell is another."""
        return Row(self.line, [*map(self.cell, range(column)), cell, *self.cells[column + 1 :]])

    @property
    def text(self) -> str:
        """The row as one line."""
        return " ".join(filter(None, self.cells))

    @property
    def is_comment(self) -> bool:
        """Whether the row starts with ``#`` or ``*``."""
        return bool(_COMMENT.match(self.text))


def plain(text: str) -> str:
    """Return text in lower case, without accents and other differences of form."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, Chinese GBK, and anything else as Windows-1252."""
    first_bytes(path)
    check_annotation_size(path, path.stat().st_size)
    data = path.read_bytes()
    if is_gzip(path):
        if not unpack(path, unpacked := BytesIO(), MAX_ANNOTATION_BYTES):
            raise SleepnetsError(f"{path}: is cut off. Copy or download it again.")
        data = unpacked.getvalue()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8":
        even, odd = data[:400:2].count(0), data[1:400:2].count(0)
        if abs(even - odd) > len(data[:400]) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise SleepnetsError(
                f"{path}: is not valid {encoding.upper()} text, so it is cut off or is no text. "
                "Save it again."
            ) from None
        text = _decoded_by_guess(data.removeprefix(codecs.BOM_UTF8))
    text = text.rstrip("\0")
    if "\0" in text:
        raise SleepnetsError(
            f"{path}: holds binary data in an unknown format. Export it as text, CSV or xlsx."
        )
    return re.sub("\r+\n|\r", "\n", text).translate(_INVISIBLE)


def _decoded_by_guess(data: bytes) -> str:
    # Chinese has two high bytes for each character, and no accented letters within Latin words.
    pairs = all(len(run) % 2 == 0 for run in re.findall(rb"[\x80-\xff]+", data))
    if pairs and not re.search(rb"[a-z][\x80-\xff]+[a-z]", data):
        with suppress(UnicodeDecodeError):
            return data.decode("gb2312")
    # Line by line, since files that were joined or edited can hold both.
    return "".join(_utf8_or_windows(line) for line in data.splitlines(keepends=True))


def _utf8_or_windows(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def is_workbook(start: bytes) -> bool:
    """Tell whether a file's first bytes are those of an Excel workbook."""
    return start.startswith((_XLSX, _XLS))


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Return the rows of each sheet of a workbook, or of a text file as one nameless sheet."""
    start = first_bytes(path)
    if not is_workbook(start):
        return {"": split_rows(path, read_text(path))}
    check_annotation_size(path, path.stat().st_size)
    read = _xlsx_sheets if start.startswith(_XLSX) else _xls_sheets
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which hold no values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return {name: _sheet_rows(path, values) for name, values in read(path)}
    except SleepnetsError:
        raise
    except Exception as error:  # Both libraries raise many types for a damaged file.
        raise SleepnetsError(
            f"{path}: is not a readable Excel workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def split_rows(path: Path, text: str) -> list[Row]:
    """Split text at the separator that most of its lines have."""
    _check_rows(path, text.count("\n"))
    lines = text.split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise SleepnetsError(
            f"{path}: has a line of more than {_MAX_LINE:,} characters. Save one label per line."
        )
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    cells: Iterable[tuple[int, list[str]]]
    if separator == " ":
        cells = ((at, _WORD.findall(line)) for at, line in enumerate(lines, 1))
    else:
        if separator == _ONE_COLUMN:
            # pandas writes a missing value in a single column as two quotes.
            lines = ["?" if line == '""' else line for line in lines]
        cells = _parse_csv(path, lines, separator)
    rows = (Row(at, [_trimmed(cell) for cell in row]) for at, row in cells)
    return [row for row in rows if any(row.cells)]


def _trimmed(cell: str) -> str:
    if "<" in cell or "\x1b" in cell or "&" in cell:
        cell = _DECORATION.sub("", cell)
    cell = cell.strip()
    quoted = re.fullmatch(r"""=?(["'])(.*)\1""", cell) if cell.endswith(("'", '"')) else None
    return quoted[2].strip() if quoted else cell


def _separator(lines: list[str]) -> str:
    body = [line.strip() for line in lines[-500:] if line.strip() and not _COMMENT.match(line)]
    body = [re.sub(r'"[^"]*"', "x", line) for line in body if line.strip(",;")] or [""]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) > len(body)

    if all(re.fullmatch(r"-?\d,0+|[^,]*", line) for line in body[1:]) and most(r"^-?[1-9],0+$"):
        return _ONE_COLUMN
    for separator in "\t;,|":
        if most(re.escape(separator)):
            return separator
    # Words alone are one label, such as "REM sleep". Columns have a number or a time.
    spaced = sum(
        len(words := _WORD.findall(line)) > 1 and any(re.match(r"[+-]?\d", w) for w in words)
        for line in body
    )
    return " " if 2 * spaced > len(body) else _ONE_COLUMN


def _parse_csv(path: Path, lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    def reader(source: list[str], *, strict: bool) -> Iterator[tuple[int, list[str]]]:
        parsed = csv.reader(
            (f"{line}\n" for line in source),
            delimiter=separator,
            skipinitialspace=True,
            strict=strict,
        )
        return ((parsed.line_num, row) for row in parsed)

    try:
        rows = list(reader(lines, strict=True))
        # Two stray quotes would swallow the rows between them as one cell.
        if len(rows) == len(lines) or separator != _ONE_COLUMN:
            return rows
    except csv.Error:
        pass
    try:
        return [(at, next(reader([line], strict=False))[1]) for at, line in enumerate(lines, 1)]
    except csv.Error as error:
        raise SleepnetsError(f"{path}: is not a table of text: {error}.") from None


def _check_rows(path: Path, count: int) -> None:
    if count > _MAX_ROWS:
        raise SleepnetsError(
            f"{path}: has more rows than the limit of {_MAX_ROWS:,}. Save one label per epoch."
        )


def _sheet_rows(path: Path, values: Iterable[Iterable[object]]) -> list[Row]:
    rows = []
    for line, row in enumerate(values, 1):
        _check_rows(path, line)
        cells = [_cell_text(value) for value, _ in zip(row, range(_MAX_COLUMNS), strict=False)]
        if any(cells):
            rows.append(Row(line, cells))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).translate(_INVISIBLE).strip()


def _xlsx_sheets(path: Path) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_annotation_size(path, sum(member.file_size for member in archive.infolist()))
    # From memory, because openpyxl judges a path by its suffix.
    book = openpyxl.load_workbook(BytesIO(path.read_bytes()), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # The size that a sheet declares can be wrong in either direction.
        sheet.reset_dimensions()
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls_sheets(path: Path) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        return xlrd.xldate_as_datetime(cell.value, book.datemode)

    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


def read_named_rows(
    path: Path, columns: Mapping[str, Sequence[str]], *, required: Sequence[str]
) -> list[tuple[int, dict[str, str]]]:
    """Return each row below a table's header, as its line number and its cells by column.

    ``columns`` gives the names that each column may have, in lower case without punctuation.
    """
    rows = max(read_sheets(path).values(), key=len, default=[])

    def positions(row: Row) -> dict[str, int]:
        names = [re.sub(r"[\W_]", "", cell.casefold()) for cell in row.cells]
        return {
            column: names.index(name)
            for column, spellings in columns.items()
            for name in (spelling.replace("_", "") for spelling in reversed(spellings))
            if name in names
        }

    header = max(rows[:50], key=lambda row: len(positions(row)), default=Row(0, []))
    found = positions(header)
    if missing := [name for name in required if name not in found]:
        raise SleepnetsError(
            f"{path}: has no column {', '.join(missing)}. Its header must name "
            f"{', '.join(required)}."
        )
    body = [row for row in rows if row.line > header.line and not row.is_comment]
    check_widths(path, header, body)
    return [(row.line, {name: row.cell(at) for name, at in found.items()}) for row in body]


def check_widths(path: Path, header: Row, rows: Iterable[Row]) -> None:
    """Refuse a row that is wider than its header, since its cells have moved."""
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise SleepnetsError(
                f"{path}: line {row.line} has more cells than the header on line {header.line}. "
                "Put a cell that holds the separator in quotes, or save the file with semicolons."
            )

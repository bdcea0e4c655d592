"""Tables of text, with notes, as Markdown and LaTeX. All text stays text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{EN DASH}": "--",
    "\N{MINUS SIGN}": "$-$",
}


@dataclass(frozen=True)
class Table:
    """A table whose first ``labels`` columns are set left, and the figures right."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int


def markdown(title: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    """Return a Markdown document whose columns also line up in a terminal."""
    parts = [f"# {_markdown(title)}"]
    for table in tables:
        cells = [[_markdown(cell) for cell in row] for row in (table.header, *table.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        left = [index < table.labels for index in range(len(widths))]
        cells.insert(1, ["-" * (w - 1) + ("-" if left[i] else ":") for i, w in enumerate(widths)])
        lines = (
            " | ".join(
                c.ljust(widths[i]) if left[i] else c.rjust(widths[i]) for i, c in enumerate(row)
            )
            for row in cells
        )
        parts += [_markdown(table.caption), "\n".join(f"| {line} |" for line in lines)]
    parts.append("\n".join(f"- {_markdown(note)}" for note in notes))
    return "\n\n".join(filter(None, parts)) + "\n"


def latex(title: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    """Return floats to include in a document that loads booktabs and graphicx."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for table in tables:
        header, *rows = (
            " & ".join(map(_latex, row)) + r" \\" for row in (table.header, *table.rows)
        )
        columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
        lines += [
            r"\begin{table*}",
            rf"\caption{{{_latex(title)}. {_latex(table.caption)}}}",
            r"\centerline{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}}\smallskip",
            *(rf"{{\footnotesize {_latex(note)}\par}}" for note in notes if table is tables[0]),
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _markdown(text: str) -> str:
    # An underscore inside a word has no meaning in Markdown.
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    return _one_line(text).translate(str.maketrans(_LATEX))

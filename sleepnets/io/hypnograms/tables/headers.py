"""What the names in a table's header mean."""

import re
from pathlib import Path
from statistics import mode

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.hypnograms.labels import integer_code, is_log, is_mark, named_stage
from sleepnets.io.hypnograms.tables.table import Table, is_time
from sleepnets.io.text import Row, check_widths, plain
from sleepnets.io.times import numbers

_UNITS_S = {"ms|msec|millisec(ond)?s?": 1e-3, "s|secs?|seconds?|sek|sekunden|secondes|seg|秒": 1.0}
_UNITS_S |= {"mins?|minutes?|minuten|minutos|分钟": 60.0, "h|hrs?|hours?": 3600.0}
# In English, German, French, Spanish, Italian, Dutch, Portuguese and Chinese, without accents.
_TIME = "(?:time|zeit|uhrzeit|heure|temps|hora|tiempo|ora|orario|tempo|tijd|时间|時間)"


def _timed(words: str) -> str:
    return f"({_TIME}(de|di|du|del)?)?({words})s?{_TIME}?"


_ROLES = {
    "onset": "(recording|epoch|stage)?"
    + _timed("onset|start|beginn?|anfang|debut|inicio|inicial|inizio|开始|起始|開始")
    + "|elapsed(time)?|from",
    "time": f"(clock|date)?(start)?time(stamp|ofday)?|clock|{_TIME}|tijdstip|zeitstempel|t|",
    "date": "(start)?(date|datum|fecha|data|日期)",
    "end": "(epoch|stage)?"
    + _timed("ende?|stopp?|fin|final|fine|fim|termino|einde?|结束|結束")
    + "|to",
    "duration": "(epoch|stage)?(duration|dur|length)|dauer|duree|duracion|durata|duur|duracao|"
    "持续时间|持續時間|时长",
    "epoch": "epoche?s?(number|num|no|nr|index|idx|id)?|index|idx|epoque|epoca|帧",
    "stage": "(?!.*(prob|conf)).*(stage|staging|stadium|hypno|scorer|rater|expert|分期|阶段).*"
    "|(sleep|schlaf|slaap)?(score|scoring|state|stade|phase|fase|e?stadio|etapa|estagio)"
    "((de|di|del|du|do)?(sommeil|sueno|sonno|sono))?",
    "event": "annotations?|events?(concept|name)?|class|trialtype|description|labels?|value|"
    "evenement|ereignis|evento|gebeurtenis|事件",
}
_REMLOGIC = re.compile(r"(?i)(sleep|schlaf|sommeil|sue.o|sonno|slaap|sono)-")
_AUTOMATIC = re.compile(r"(?<![a-z])(ai|auto\w*|pred\w*|model)(?![a-z])", re.IGNORECASE)


def unit_s(name: str) -> float:
    """Return the seconds in the unit that a name such as ``Onset (ms)`` ends with, or 1."""
    return _split_unit(name)[1] or 1.0


def role_of(name: str) -> str | None:
    """Return what a column of this name holds, such as ``onset``, if the name is known."""
    word, unit = _split_unit(name)
    if name.strip() == "#":
        return "epoch"
    if (not word and not unit) or named_stage(name) is not None or len(word) > 30:
        return None
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, word)), None)


def by_name(path: Path, header: Row, rows: list[Row], scorer: str | None) -> Table:
    """Give each column the meaning that its name has."""
    found: dict[str, list[int]] = {role: [] for role in _ROLES}
    for position, name in enumerate(header.cells):
        if role := role_of(name):
            found[role].append(position)
    table = Table(rows, 0, {}, header)
    # Seconds are safer than a clock, which needs the recording's start.
    starts = found["onset"] + found["time"]
    starts.sort(key=lambda at: numbers([rows[0].cell(at)])[0] is None)
    if starts:
        table.roles["onset" if starts[0] in found["onset"] else "time"] = starts[0]
    if not starts:
        found["date"] = []
    table.roles |= {
        role: found[role][0] for role in ("end", "duration", "epoch", "date") if found[role]
    }
    if not header.cells[0] and all(cell.isdigit() for cell in table.column(0)):
        table.roles.setdefault("epoch", 0)

    def named(position: int) -> int:
        return sum(named_stage(cell) is not None for cell in table.column(position))

    names = ", ".join(shown(name) for name in header.cells if name)
    remlogic = [at for at in found["event"] if any(map(_REMLOGIC.match, table.column(at)))]
    unnamed = [at for at in range(len(header.cells)) if 2 * named(at) > len(rows)]
    choices = remlogic or found["stage"] or [at for at in found["event"] if named(at)][:1]
    choices = (
        choices
        or unnamed
        or sorted(found["event"], key=lambda at: integer_code(rows[0].cell(at)) is None)[:1]
    )
    if scorer:
        choices = [at for at, x in enumerate(header.cells) if x.casefold() == scorer.casefold()]
    if not choices:
        raise SleepnetsError(
            f"{path}: has no column {shown(scorer) if scorer else 'of stages'} among {names}. "
            "Name it with --scorer (--data.scorer for a dataset)."
        )
    check_widths(path, header, [row for row in rows if not _is_remark(row, header)])
    table.label = _one_scorer(path, table, choices)
    is_placed_log = bool(starts or found["epoch"]) and is_log(table.column(table.label))
    table.mixed = is_placed_log or (table.label in found["event"] and bool(starts))
    if table.mixed:
        _qualify_other_kinds(table)
    return table


def _qualify_other_kinds(table: Table) -> None:
    """Where a column calls some rows stages, make sure that the position R is none."""
    for at in range(len(table.rows[0].cells)):
        kinds = [
            row.cell(at) for row in table.rows if named_stage(row.cell(table.label)) is not None
        ]
        usual = mode(kinds or [""])
        if at != table.label and 2 * kinds.count(usual) > len(kinds) and role_of(usual) == "stage":
            table.rows = [
                row
                if role_of(row.cell(at)) == "stage" or is_mark(row.cell(table.label))
                else row.with_cell(table.label, f"{row.cell(at)}: {row.cell(table.label)}")
                for row in table.rows
            ]


def _is_remark(row: Row, header: Row) -> bool:
    """Tell whether a row ends in the free text of a log, which may hold the separator."""
    text = row.cell(len(header.cells) - 1)
    in_log = role_of(header.cells[-1]) == "event" and not is_time(text)
    return in_log and all(named_stage(x) is None for x in row.cells[len(header.cells) - 1 :])


def _recodes(table: Table, codes: int, names: int) -> bool:
    """Tell whether one column holds integers that stand for the names in another."""
    pairs = set(zip(table.column(codes), table.column(names), strict=True))
    integers = {integer_code(code) for code, _ in pairs}
    return None not in integers and len(pairs) == len(integers) == len({x for _, x in pairs})


def _one_scorer(path: Path, table: Table, choices: list[int]) -> int:
    named = [at for at in choices if named_stage(table.rows[0].cell(at)) is not None]
    if len(named) == 1:
        # The same scoring as names and as numbers is one scoring.
        choices = [at for at in choices if at in named or not _recodes(table, at, named[0])]
    if len(choices) == 1:
        if _AUTOMATIC.search(table.name(choices[0])):
            table.notes.append(f"the stages come from the column {shown(table.name(choices[0]))}")
        return choices[0]
    names = ", ".join(shown(table.name(at)) for at in choices)
    human = [at for at in choices if not _AUTOMATIC.search(table.name(at))]
    if len(human) != 1:
        raise SleepnetsError(
            f"{path}: has several columns of stages: {names}. "
            "Choose one with --scorer (--data.scorer for a dataset)."
        )
    table.notes.append(f"read the column {shown(table.name(human[0]))} (of {names})")
    return human[0]


def _split_unit(name: str) -> tuple[str, float | None]:
    words = re.findall(r"[^\W_]+", re.sub(r"hh.mm.ss\S*", "", plain(name)))
    for pattern, seconds in _UNITS_S.items():
        if words and re.fullmatch(pattern, words[-1]) and (words[:-1] or len(words[-1]) > 2):
            return "".join(word for word in words[:-1] if word != "in"), seconds
    return "".join(words), None

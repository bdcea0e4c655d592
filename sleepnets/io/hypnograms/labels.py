"""What the names and integer codes in a hypnogram mean."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.text import plain
from sleepnets.io.times import number
from sleepnets.stages import N1, N2, N3, REM, UNSCORED, W, stage_name

_COMMON = {0: W, 1: N1, 2: N2, 3: N3}


def _unscored(*codes: int) -> dict[int, int]:
    return dict.fromkeys(codes, UNSCORED)


SCHEMES = {
    "yasa": _COMMON | {4: REM} | _unscored(-1, -2),
    "deepsleepnet": _COMMON | {4: REM} | _unscored(5, 6),
    "boas": _COMMON | {4: REM} | _unscored(8, -2),
    "profusion": _COMMON | {4: N3, 5: REM} | _unscored(6, 9, 10),
    "elan": _COMMON | {4: N3, 5: REM} | _unscored(-1, -2),
    "sleeptrip": _COMMON | {4: N3, 5: REM} | _unscored(-1, 8),
    "isruc": _COMMON | {5: REM},
    "mne": {1: W, 2: N1, 3: N2, 4: N3, 5: REM},
    "deltamed": {1: W, 2: REM, 3: N1, 4: N2, 5: N3},
}
_OTHER_NAMES = {
    "visbrain": "yasa",
    "spisop": "sleeptrip",
    "nsrr": "profusion",
    "compumedics": "profusion",
}

IGNORE = -2
"""What a user's ``TEXT=ignore`` makes of a label: an event that is no stage."""

# Without accents, and without the words for "sleep" and "stage".
_MARKS = (
    "m mt mvt movement movementtime art artifact artefact artefakt artefacto artefatto artefato "
    "bewegung bewegungszeit mouvement tempsmouvement movimiento movimento beweging "
    "体动 體動 伪迹 伪差 运动"
)
_NAMES = {
    name: stage
    for stage, names in {
        W: "w wake awake wakefulness wk s0 n0 wach wachzustand eveil eveille veille vigilia "
        "despierto veglia sveglio wakker waak waken acordado desperto 清醒 觉醒 覺醒 醒 覚醒",
        N1: "n1 s1 nrem1 nonrem1 nr1",
        N2: "n2 s2 nrem2 nonrem2 nr2",
        N3: "n3 s3 nrem3 nonrem3 nr3 n4 s4 nrem4 nonrem4 nr4 sws n3/n4 s3/s4 s3/4 n3/4",
        REM: "r rem paradoxal paradoxaal paradojico paradosso paradoxer sp mor 快速眼动 快速眼動 "
        "快动眼 快速動眼 快眼动",
        UNSCORED: "? u uns unscored unscorable notscored unstaged unknown undefined inconclusive "
        "l na n/a #n/a nan none null disconnected disconnection psgdisconnection unbekannt "
        "nichtbewertet unbewertet inconnu nonscore noncote desconocido sconosciuto onbekend "
        f"desconhecido 未知 未分 未评分 {_MARKS}",
    }.items()
    for name in names.split()
}
_SLEEP_OR_STAGE = re.compile(
    "sleep|stage|schlaf|stadium|sommeil|stade|sueno|e?stadio|etapa|fase|phase|sonno|slaap|estagio|"
    "sono|睡眠|阶段|階段|期|第"
)
# Events that are surely no stage, wherever they stand.
_NO_STAGE = re.compile(
    "light.?.?(on|off|out)|licht|lumiere|luces|luci|luz|灯|arousal|micro|apn|hypopn|ipopn|desat|snor|"
    "schnarch|ronfl|spindle|k.?compl|limb|leg|plm|position|supine|prone|impedan|calib|bio.?cal|"
    "recording|segment|boundary|montage|stimul|trigger|marker|eyes|^bad|^edge|^start|^end|^stop"
)
_PREFIX = re.compile(r"(sleep[ _-]*)?stage|sleep[_-]")
_NUMERALS = {"0": 0} | {
    word: value
    for words in ("1 2 3 4", "i ii iii iv", "一 二 三 四")
    for value, word in enumerate(words.split(), 1)
}


def _word(label: str) -> tuple[str, bool]:
    """Return what is left of a label without "sleep" and "stage", and whether it had those."""
    text = re.sub(r"\b(de|du|di|del|do|van)\b|[\s_\-.:]", "", plain(re.sub(r"\|\d+$", "", label)))
    word = _SLEEP_OR_STAGE.sub("", text.removeprefix("stage/").removeprefix("comment/"))
    return re.sub("^(非快速眼[动動]|nmor)", "nrem", word), word != text


@lru_cache(maxsize=4096)
def named_stage(label: str) -> int | None:
    """Return the stage that a name such as ``Sleep stage 2``, ``Éveil`` or ``REM|5`` stands for."""
    word, worded = _word(label)
    if worded and word in _NUMERALS:
        # Stage 4 of Rechtschaffen and Kales is deep sleep; only bare numbers are in doubt.
        return _NAMES[f"s{_NUMERALS[word]}"]
    return UNSCORED if worded and word == "no" else _NAMES.get(word)


def is_mark(label: str) -> bool:
    """Tell whether a label marks an artefact or a movement."""
    return _word(label)[0] in _MARKS.split()


def is_other_event(label: str) -> bool:
    """Tell whether a text, such as ``Arousal`` or ``Lights off``, is surely no stage."""
    return named_stage(label) is None and bool(_NO_STAGE.search(plain(label)))


def stage_prefix(labels: Iterable[str]) -> str:
    """Return the words, such as ``stage``, with which all of a file's stages begin, or nothing."""
    stages = [label for label in set(labels) if named_stage(label) not in (None, UNSCORED)]
    starts = {match[0] if (match := _PREFIX.match(label.casefold())) else "" for label in stages}
    # Where only the numbered stages are known, an unknown word may well be wake.
    return starts.pop() if len(starts) == 1 and W in map(named_stage, stages) else ""


def has_prefix(label: str, prefix: str) -> bool:
    """Tell whether a text is worded like stages with this prefix, even if it is misspelt."""
    return label.casefold().startswith(prefix) or "stage" in label.casefold()


def is_log(labels: Iterable[str]) -> bool:
    """Tell whether a column evidently holds other events among its stages."""
    texts = set(labels)
    prefix, others = stage_prefix(texts), [x for x in texts if x and named_stage(x) is None]
    return any(is_other_event(text) or not has_prefix(text, prefix) for text in others)


def integer_code(label: str) -> int | None:
    """Return the integer that a cell holds, also as ``2.0`` or NumPy's ``2.000e+00``."""
    value = number(label)
    return int(value) if value is not None and value.is_integer() else None


def label_key(label: str) -> int | str:
    """Return the form in which a label is looked up in a table of codes."""
    code = integer_code(label.strip())
    return " ".join(plain(label).split()) if code is None else code


def parse_codes(codes: str) -> dict[int | str, int]:
    """Return the stages of a named scheme, or of a list such as ``0=W,1=REM,deep=N3``."""
    name = codes.strip().lower()
    if scheme := SCHEMES.get(_OTHER_NAMES.get(name, name)):
        return dict(scheme.items())
    table = {}
    for pair in codes.split(","):
        label, equals, meaning = pair.rpartition("=")
        stage = named_stage(meaning)
        if not equals or stage is None:
            raise SleepnetsError(
                f"Unknown codes {shown(codes)}. Use one of {', '.join(SCHEMES)}, "
                "or a list such as 0=W,1=N1,2=N2,3=N3,4=REM,9=?"
            )
        table[label_key(label)] = stage
    return table


def parse_labels(labels: str | Iterable[str] | None) -> dict[int | str, int]:
    """Return what each ``TEXT=STAGE`` or ``TEXT=ignore`` says. Commas may join several."""
    table = {}
    for given in [labels] if isinstance(labels, str) else labels or ():
        for pair in re.findall(r"[^=]*=[^=,]*(?:,|$)|.+", given) or [""]:
            text, _, meaning = pair.removesuffix(",").rpartition("=")
            stage = IGNORE if meaning.strip().lower() == "ignore" else named_stage(meaning)
            if not text.strip() or stage is None:
                raise SleepnetsError(
                    f"The label {shown(pair)} must be TEXT=STAGE, where STAGE is W, N1, N2, N3, "
                    "REM, ? or ignore."
                )
            table[label_key(text)] = stage
    return table


def legend(lines: Iterable[str]) -> dict[int | str, int]:
    """Return the codes that comments such as ``0: Wake, 1: N1`` or ``W=0`` explain."""
    text = "\n".join(lines)
    code, name = r"(?<![\w.])(-?\d{1,3})\b", r"((?:stage ?)?[a-z?][\w?]{0,20})"
    for pairs in (
        re.findall(rf"{code} ?[:=] ?{name}", text, re.IGNORECASE),
        [pair[::-1] for pair in re.findall(rf"{name} ?[:=] ?{code}", text, re.IGNORECASE)],
    ):
        table = stated_codes(dict(pairs))
        # Fewer could be chance, and counts such as "W: 120" are no legend either.
        if len(table) >= 4 and all(abs(int(each)) <= 10 for each in table):
            return table
    return {}


def stated_codes(names: Mapping[str, str]) -> dict[int | str, int]:
    """Return the stage of each code whose description is the name of one."""
    stages = {label_key(code): named_stage(name) for code, name in names.items()}
    return {code: stage for code, stage in stages.items() if stage is not None}


def evident_codes(labels: Iterable[str]) -> dict[int | str, int]:
    """Return the meaning of digits that stand among names, as in ``W 1 2 3 4 R``.

    Raises
    ------
    SleepnetsError
        If the names do not settle it. The message lists the schemes that fit.
    """
    distinct = set(labels)
    codes = {code for label in distinct if (code := integer_code(label)) is not None}
    named = set(map(named_stage, distinct))
    if not codes:
        return {}
    if W in named and codes <= ({1, 2, 3, 4} if REM in named else {1, 2, 3}):
        return {1: N1, 2: N2, 3: N3, 4: N3}
    values = sorted(codes)
    fitting = [
        f"\n  {name}: " + ", ".join(f"{code}={stage_name(scheme[code])}" for code in values)
        for name, scheme in SCHEMES.items()
        if codes <= scheme.keys()
    ]
    listed = ", ".join(map(str, values[:12])) + (", ..." if len(values) > 12 else "")
    raise SleepnetsError(
        f"the stages are integer codes ({listed}), which mean different stages in different "
        "programs. State the scheme with --codes (--data.codes for a dataset), as a list such as "
        "0=W,1=N1,2=N2,3=N3,4=REM,9=? "
        + (
            "or by name. These fit:" + "".join(fitting)
            if fitting
            else f"since none of {', '.join(SCHEMES)} has these values."
        )
    )

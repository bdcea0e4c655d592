"""Labels with dates, zones and other events: the result is the truth, or a refusal."""

import json
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from edf_files import NAMES, Trace, write_edf
from hypothesis import Phase, event, given, settings
from hypothesis import strategies as st

import sleepnets
from sleepnets import SleepnetsError
from sleepnets.io import read_hypnogram, read_recording

LONG = np.repeat([0, 1, 2, 3, 0, 2, 4], [120, 40, 200, 160, 80, 80, 120])
SHORT = np.repeat([0, 1, 2, 3, 0, 2, 4], [6, 2, 10, 8, 4, 4, 6])
BERLIN = ZoneInfo("Europe/Berlin")
EVENING = datetime(2021, 3, 1, 22, 45)
# Headers of start, end, duration and event, then the five stages and an event that is none.
LANGUAGES = {
    "en": "Start Time,End Time,Duration,Event,Wake,N1,N2,N3,REM,Arousal",
    "fr": "Heure de début,Heure de fin,Durée,Événement,Éveil,Stade 1,Stade 2,Stade 3,"
    "Sommeil paradoxal,Micro-éveil",
    "de": "Startzeit,Endzeit,Dauer,Ereignis,Wach,Stadium I,Stadium II,Stadium IV,REM-Schlaf,Weckreaktion",
    "es": "Hora de inicio,Hora de fin,Duración,Evento,Vigilia,Fase 1,Fase 2,Fase 3,Sueño MOR,Ronquido",
    "it": "Ora di inizio,Ora di fine,Durata,Evento,Veglia,Stadio 1,Stadio 2,Stadio 3,Sonno REM,Russamento",
    "nl": "Starttijd,Eindtijd,Duur,Gebeurtenis,Wakker,Slaapstadium 1,N2,N3,REM-slaap,Snurken",
    "pt": "Hora de início,Hora de término,Duração,Evento,Vigília,Estágio 1,N2,N3,Sono REM,Ronco",
    "zh": "开始时间,结束时间,持续时间,事件,清醒期,N1期,2期,三期,快速眼动期,微觉醒",
}  # fmt: skip
FORMS = {
    "iso": lambda t: f"{t:%Y-%m-%d %H:%M:%S}",
    "day first": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "month first": lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}",
    "month by name": lambda t: f"{t:%d-%b-%Y %H:%M:%S}",
    "clock": lambda t: f"{t:%H:%M:%S}",
    "twelve hours": lambda t: f"{t:%I:%M:%S}",
    "zone": lambda t: t.isoformat(),
    "utc": lambda t: f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
    "unix": lambda t: f"{t.timestamp():.0f}",
    "excel": lambda t: f"{(t.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1):.8f}",
}


def recording(path, start, epochs, **options):
    """Write a signal of 0.1 Hz, since only its times matter."""
    trace = Trace("C4-M1", np.arange(3 * epochs) % 7.0)
    write_edf(path, [trace], records=epochs, record_s=30, start=f"{start:%H.%M.%S}", **options)
    data = path.read_bytes()
    path.write_bytes(data[:168] + f"{start:%d.%m.%y}".encode() + data[176:])
    return path


def bouts(stages, each_epoch=False):
    at = 0
    for stage, run in ((s, [s]) for s in stages) if each_epoch else groupby(stages):
        yield 30 * at, 30 * (at := at + len(list(run))), stage


def table(start, stages, form, *, each_epoch=True):
    first = start.replace(tzinfo=BERLIN).astimezone(UTC)
    rows = [
        f"{FORMS[form]((first + timedelta(seconds=a)).astimezone(BERLIN))},{b - a},{NAMES[stage]}\n"
        for a, b, stage in bouts(stages, each_epoch)
    ]
    return "start,duration,stage\n" + "".join(rows)


@pytest.fixture
def placed(tmp_path):
    def placed(text, start=EVENING, epochs=800, **options):
        (tmp_path / "labels.csv").write_text(text, encoding="utf-8")
        path = recording(tmp_path / "night.edf", start, epochs)
        return read_recording(path, hypnogram=tmp_path / "labels.csv", **options).stages.tolist()

    return placed


@settings(max_examples=150, phases=[Phase.generate])
@given(
    day=st.sampled_from(
        [(2021, 3, 1), (2021, 3, 27), (2021, 10, 30), (2019, 12, 31), (2022, 7, 7)]
    ),
    minutes=st.sampled_from([20 * 60, 22 * 60 + 45, 23 * 60 + 30, 24 * 60, 24 * 60 + 20]),
    lead=st.sampled_from([0, 0, 3, 60, 150]),
    tail=st.sampled_from([0, 0, 2, 130]),
    header=st.sampled_from(["true", "true", "no date", "no time", "shifted date"]),
    form=st.sampled_from(sorted(FORMS)),
    language=st.sampled_from(sorted(LANGUAGES)),
    columns=st.sampled_from([(0, 3), (0, 2, 3), (0, 1, 3, 2), (0, 1, 3)]),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "local"]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_a_night_in_any_form_is_read_truly_or_refused(
    tmp_path_factory, day, minutes, lead, tail, header, form, language, columns, separator,
    encoding, flags,
):  # fmt: skip
    each_epoch, with_events, with_zone = flags
    folder, words = tmp_path_factory.mktemp("night"), LANGUAGES[language].split(",")
    start = datetime(*day) + timedelta(minutes=minutes)
    first = start.replace(tzinfo=BERLIN).astimezone(UTC) + timedelta(seconds=30 * lead)

    def row(a, b, text):
        times = [FORMS[form]((first + timedelta(seconds=s)).astimezone(BERLIN)) for s in (a, b)]
        return [*times, str(b - a), text]

    rows = [
        (a, b, words[4 + stage]) for a, b, stage in bouts(LONG, each_epoch or len(columns) == 2)
    ]
    rows += [(at, at + 8, words[-1]) for at in (4007, 9011, 20_003)] * with_events
    lines = [words, *(row(*each) for each in sorted(rows))]
    text = "".join(separator.join(line[at] for at in columns) + "\r\n" for line in lines)
    encoding = encoding.replace("local", "gbk" if language == "zh" else "cp1252")
    (folder / "labels.txt").write_bytes(text.encode(encoding))
    stated = {
        "no date": start.replace(1985, 1, 1),
        "no time": start.replace(hour=0, minute=0),
        "shifted date": start - timedelta(400),
    }.get(header, start)
    path = recording(folder / "night.edf", stated, lead + len(LONG) + tail)
    # Without any true date, nothing tells a night in which the clock changed from another.
    undated = form in ("clock", "twelve hours") and header in ("no date", "shifted date")
    if undated and day[1:] in ((3, 27), (10, 30)):
        return
    # Nor does anything tell midnight from the start, if the header's time is gone too.
    if (form, header) == ("clock", "no time") and minutes + lead / 2 == 24 * 60:
        return
    zone = "Europe/Berlin" if with_zone else None
    try:
        stages = read_recording(path, hypnogram=folder / "labels.txt", timezone=zone).stages
    except SleepnetsError as error:
        event("refused")
        refusal = str(error)
    else:
        assert stages.tolist() == [-1] * lead + LONG.tolist() + [-1] * tail
        return
    assert "--" in refusal, "a refusal names the option that settles it"
    clear = header == "true" and with_zone and minutes != 24 * 60
    assert not clear or form in ("clock", "twelve hours") or "twice" in refusal, refusal


PREAMBLES = [
    *([], [], ["# exported"], ["Night of P07, scored 2020", ""], ["Epoch length: 30 s"], [""]),
    *(["120"], ["Events included:", "N1", "N2", ""], ["Events included:", "N1", "N2"], ["Lab X"]),
]
FOOTERS = [[], [], [""], ["", ""], ["Total: 40 epochs"], ["", "Scored by A. B."], ["END"]]
# Each gives a row from its start, its end and its label, and has a header or none.
SHAPES = {
    "list": (None, lambda a, b, x: [x]),
    "headed list": (["Stage"], lambda a, b, x: [x]),
    "flags": (None, lambda a, b, x: [x, str(int(a % 210 == 60))]),
    "numbered": (None, lambda a, b, x: [str(a // 30 + 1), x]),
    "numbered flags": (None, lambda a, b, x: [str(a // 30 + 1), x, str(int(a % 210 == 60))]),
    "changes": (["onset", "stage"], lambda a, b, x: [str(a), x]),
    "bare changes": (None, lambda a, b, x: [str(a), x]),
    "changes by epoch": (["epoch", "stage"], lambda a, b, x: [str(a // 30 + 1), x]),
    "bare changes by epoch": (None, lambda a, b, x: [str(a // 30 + 1), x]),
    "open stops": (["class", "start", "stop"], lambda a, b, x: [x, str(a), "..."]),
    "open last stop": (["class", "start", "stop"], lambda a, b, x: [x, str(a), str(b or "...")]),
    "empty last stop": (["start", "end", "event"], lambda a, b, x: [str(a), str(b or ""), x]),
}


@settings(max_examples=500, phases=[Phase.generate])
@given(
    shape=st.sampled_from(sorted(SHAPES)),
    preamble=st.sampled_from(PREAMBLES),
    footer=st.sampled_from(FOOTERS),
    unscored=st.sampled_from([(), (), (0,), (0, 1, 2), (17,), (1, 17, 18, 38, 39), (39,)]),
    stray=st.sampled_from([(), (), (1,), (5, 6), (3, 7)]),
    separator=st.sampled_from(",;\t"),
    flags=st.tuples(st.booleans(), st.booleans()),
)
def test_blank_lines_titles_flags_and_open_ends_give_the_truth_or_a_refusal(
    tmp_path_factory, shape, preamble, footer, unscored, stray, separator, flags
):
    (as_codes, double_spaced), (header, row) = flags, SHAPES[shape]
    per_epoch = "changes" not in shape and "stop" not in shape
    truth = [-1 if at in unscored else stage for at, stage in enumerate(SHORT.tolist())]
    names = [*(map(str, range(5)) if as_codes else NAMES), "" if per_epoch else "?"]
    rows = [row(a, b % 1200, names[stage]) for a, b, stage in bouts(truth, per_epoch)]
    lines = [separator.join(cells) for cells in rows]
    for at in stray:
        lines.insert(at, "")
    lines = [*preamble, *([separator.join(header)] if header else []), *lines, *footer]
    folder = tmp_path_factory.mktemp("night")
    (folder / "a.txt").write_text("".join(x + "\n" * (1 + double_spaced) for x in lines))
    path = recording(folder / "a.edf", EVENING, len(truth))
    try:
        stages = read_recording(path, hypnogram=folder / "a.txt", codes="yasa").stages
    except SleepnetsError as error:
        event("refused")
        refusal = str(error)
    else:
        assert stages.tolist() == truth
        return
    assert "--" in refusal, "a refusal names the option that settles it"
    plain = not (preamble or stray or double_spaced or any(footer) or (footer and unscored))
    assert not plain or shape == "bare changes by epoch", refusal


def test_an_anonymised_start_is_not_believed(placed):
    text, midnight = table(EVENING, LONG, "day first"), EVENING.replace(hour=0, minute=0)
    assert placed(text, midnight) == LONG.tolist()
    with pytest.raises(SleepnetsError, match=r"00:00:00, looks anonymised.*--align start"):
        placed(text, midnight, 900)
    assert placed(text, midnight, 900, align="start")[:800] == LONG.tolist()
    with pytest.raises(SleepnetsError, match="12:00:00, 800 scored epochs lie outside"):
        placed(text, EVENING.replace(hour=12, minute=0))


def test_utc_needs_the_zone_or_the_difference(placed):
    text = table(EVENING, LONG, "utc")
    with pytest.raises(SleepnetsError, match=r"zone UTC\+0.*--offset-s 3600"):
        placed(text)
    assert placed(text, offset_s=3600) == placed(text, timezone="Europe/Berlin") == LONG.tolist()
    with pytest.raises(SleepnetsError, match="no time zone 'Berlin'"):
        placed(text, timezone="Berlin")


@pytest.mark.parametrize("day", [(2021, 3, 27), (2021, 10, 30)])
@pytest.mark.parametrize("form", ["iso", "clock", "zone"])
def test_a_change_of_the_clock_is_undone(placed, day, form):
    start = datetime(*day, 23)
    assert placed(table(start, LONG, form), start) == LONG.tolist()


def test_dates_put_each_night_in_its_place(placed, tmp_path):
    first, noon = EVENING.replace(hour=23, minute=0), EVENING.replace(hour=14, minute=0)
    second = table(first + timedelta(1), LONG[::-1], "iso", each_epoch=False)
    both = table(first, LONG, "iso", each_epoch=False) + second.partition("\n")[2]
    for text, hours in ((second, [33]), (both, [9, 33])):
        assert placed(text, noon, 5040)[33 * 120 :][:800] == LONG[::-1].tolist()
        facts = sleepnets.inspect(tmp_path / "night.edf", hypnogram=tmp_path / "labels.csv")
        assert [night["begin_s"] / 3600 for night in facts["labels"]] == hours
    assert placed(both, first + timedelta(1)) == LONG[::-1].tolist()
    with pytest.raises(SleepnetsError, match=r"\+1 day\(s\) from the recording's"):
        placed(second, first)
    with pytest.raises(SleepnetsError, match="more than one day"):
        placed(table(first, LONG, "clock"), noon, 5040)


def test_a_word_that_may_be_a_stage_never_lets_its_neighbour_run_on(tmp_path, run_cli):
    def annotated(wake):
        events = [(a, 0, [wake, *NAMES[1:]][stage]) for a, _, stage in bouts(SHORT)]
        events += [(1170, 0, "REM"), (307, 0, "Cough"), (600, 0, "Lights on")]
        return recording(tmp_path / "night.edf", EVENING, 40, events=events)

    path = annotated("Éveil")
    assert read_recording(path, hypnogram=path).stages.tolist() == [*SHORT]
    with pytest.raises(SleepnetsError, match=r"unknown label 'Vaken'.*--label"):
        read_recording(annotated("Vaken"), hypnogram=path)
    facts = json.loads(run_cli("inspect", path, "--label", "Vaken=W", "--json").out)
    assert facts["counts"]["W"] == 10
    assert "ignored 2 rows of other events: " in facts["notes"][0]
    assert "'Cough' (1)" in facts["notes"][0]
    words = ("--data=Folder", "--data.root", tmp_path, "--data.label=Vaken=W")
    dataset = json.loads(run_cli("inspect", *words, "--data.label", "REM=?", "--json").out)
    assert (dataset["counts"]["W"], dataset["counts"]["unscored"]) == (10, 6)


@pytest.mark.parametrize("lengths", [True, False])
def test_a_mark_leaves_only_its_own_epochs_unscored(tmp_path, lengths):
    events = [(a, (b - a) * lengths, NAMES[stage]) for a, b, stage in bouts(SHORT)]
    events += [(300, 60, "Artefact"), (607, 4, "Movement"), (1170, 30 * lengths, "REM")]
    path = write_edf(tmp_path / "a.edf", events=events)
    assert read_hypnogram(path).stages.tolist() == [*SHORT[:10], -1, -1, *SHORT[12:]]


def clocked(names, between="; "):
    times = (EVENING + timedelta(seconds=30 * at) for at in range(len(SHORT)))
    return "".join(
        f"{t:%H:%M:%S},000{between}{names[s]}\n" for t, s in zip(times, SHORT, strict=True)
    )


EXPORTS = {
    "DOMINO": "Signal ID: SchlafProfil\\profil\nStart Time: 01.03.2021 22:45:00\nUnit: \n"
    "Events list: N3,N2,N1,REM,Wake,Movement\nRate: 30 s\n\n" + clocked(["Wake", *NAMES[1:]]),
    "DOMINO in German": clocked(["Wach", "Stadium 1", "Stadium 2", "Stadium 4", "Rem"]),
    "RemLogic in German": "RemLogic-Ereignisexport\nPatient:\tX\n\nZeit [hh:mm:ss]\tEreignis\tDauer[s]\n"
    + clocked([f"SCHLAF-{s}\t30" for s in ("S0", "S1", "S2", "S3", "REM")], "\t"),
    "Noxturnal": "Heure de début;Événement;Durée\n[];[];[s]\n"
    + clocked([f"{s};30" for s in ("Éveil", *NAMES[1:])], ";"),
    "JSON list": json.dumps(SHORT.tolist()),
    "JSON object": json.dumps({"id": "p1", "hypnogram": [NAMES[s] for s in SHORT]}, indent=1),
    "JSON records": json.dumps([{"start": a, "end": b, "stage": NAMES[s]} for a, b, s in bouts(SHORT)]),
    "shares of a day": "Time,Stage\n"
    + "".join(f"{(86_000 + 30 * at) % 86_400 / 86_400:.7f},{NAMES[s]}\n" for at, s in enumerate(SHORT)),
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_as_they_come(tmp_path, name):
    (tmp_path / "a").write_text(EXPORTS[name], encoding="utf-16")
    assert read_hypnogram(tmp_path / "a", codes="yasa").stages.tolist() == SHORT.tolist()


def test_dominos_a_is_an_artefact_only_beside_a_word_for_wake(tmp_path):
    (path := tmp_path / "a.txt").write_text(EXPORTS["DOMINO"].replace("000; Wake", "000; A", 1))
    assert read_hypnogram(path).stages.tolist() == [-1, *SHORT[1:]]
    path.write_text(clocked(["A", *NAMES[1:]]))
    with pytest.raises(SleepnetsError, match="unknown label 'A'"):
        read_hypnogram(path)

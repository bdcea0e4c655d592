"""Stand-ins in each dataset's real layout. Every epoch's stage is written into it as a tone."""

import json
import struct

import h5py
import numpy as np
from edf_files import (
    CONCEPTS,
    NAMES,
    PROFUSION,
    Trace,
    nsrr_xml,
    profusion_xml,
    some_stages,
    stage_events,
    tones,
    write_edf,
    write_lines,
    write_night,
)

EPOCHS = 20


def decoy(stages, rate_hz, **options):
    """A louder signal that spells other stages, so a wrong channel or sign is heard."""
    return 2 * tones((stages + 1) % 5, rate_hz, **options)


def sleep_edf(root, person, stages, prefix="SC4", folder="sleep-cassette", first_s=0):
    stages = np.r_[[0] * 63, stages]
    signal = tones(stages, first_s=first_s, seed=person)
    traces = [
        Trace("EEG Fpz-Cz", signal),
        Trace("EEG Pz-Oz", decoy(stages, 100, first_s=first_s)),
        Trace("Event marker", np.zeros(len(signal) // 100), ""),
    ]
    name = root / "physionet.org" / folder / f"{prefix}{person:02d}1"
    write_edf(
        name.with_name(f"{name.name}E0-PSG.edf"), traces, records=len(signal) // 3000, record_s=30
    )
    events = [*stage_events(stages, first_s), (len(signal) / 100, 9000, "Sleep stage ?")]
    write_edf(name.with_name(f"{name.name}EC-Hypnogram.edf"), events=events)


def telemetry(root, person, stages):
    sleep_edf(root, person, stages, "ST7", "sleep-telemetry", first_s=750)


def nsrr_files(root, folder, name, traces, stages, flavours=("nsrr", "profusion")):
    base = root / "polysomnography"
    write_edf(base / "edfs" / folder / f"{name}.edf", traces, records=30 * len(stages), record_s=1)
    texts = {
        "nsrr": nsrr_xml([CONCEPTS[stage] for stage in stages]),
        "profusion": profusion_xml([PROFUSION[stage] for stage in stages]),
    }
    for flavour in flavours:
        path = base / f"annotations-events-{flavour}" / folder / f"{name}-{flavour}.xml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(texts[flavour])


def shhs(root, person, stages):
    for visit, rate_hz, second, flavour in [
        (1, 125, "EEG(sec)", "nsrr"),
        (2, 128, "EEG 2", "profusion"),
    ]:
        signal = tones(stages, rate_hz, seed=person)
        traces = [Trace(second, decoy(stages, rate_hz)), Trace("EEG", signal)]
        nsrr_files(
            root, f"shhs{visit}", f"shhs{visit}-{200000 + person}", traces, stages, [flavour]
        )


def ccshs(root, person, stages):
    common = decoy(stages, 128)
    traces = [
        Trace("C3", common),
        Trace("C4", tones(stages, 128, seed=person) + common),
        Trace("A1", common),
        Trace("Light", np.zeros(512 * 30 * len(stages)), ""),
    ]
    nsrr_files(root, "", f"ccshs-trec-{1800000 + person}", traces, stages)


def mass(root, person, stages):
    # At this rate, rounding to 256 Hz would be 0.6 s out by the last epoch.
    records, record_s, first_s = 330, 2.002, 41.3
    options = {"first_s": first_s, "samples": records * 512}
    common = decoy(stages, 512 / record_s, **options)
    traces = [
        Trace("EEG F4-LER", tones(stages, 512 / record_s, seed=person, **options) + common),
        Trace("EOG Right Horiz", -common),
        Trace("EOG Left Horiz", common),
    ]
    name = f"01-03-{person:04d}"
    write_edf(root / "SS3_EDF" / f"{name} PSG.edf", traces, records=records, record_s=record_s)
    events = stage_events(stages, first_s)
    write_edf(root / "annotations" / f"{name} Base.edf", events=events, start="21.00.00")


def folder(root, person, stages):
    write_night(root / f"p{person}.edf", stages, seed=person)
    write_lines(root / f"p{person}.txt", stages)


def hmc(root, person, stages):
    traces = [
        Trace("EEG F4-M1", decoy(stages, 256)),
        Trace("EEG C4-M1", tones(stages, 256, seed=person)),
    ]
    name = root / "recordings" / f"SN{person:03d}"
    write_edf(name.with_suffix(".edf"), traces, records=30 * len(stages), record_s=1)
    texts = [f"Sleep stage {name}" for name in ("W", "N1", "N2", "N3", "R")]
    events = [(30 * at, 30, texts[stage]) for at, stage in enumerate(stages)]
    events.insert(2, (33.4, 0, "Lights off@@EEG F4-A1"))
    write_edf(name.with_name(f"{name.name}_sleepscoring.edf"), events=events)


def ucd(root, person, stages):
    longer = {"samples": 128 * (30 * len(stages) + 41)}
    signals = {
        "C3A2": decoy(stages, 128, **longer),
        "C4A1": tones(stages, 128, seed=person, **longer),
    }
    traces = [Trace(label, signal / 50, "NV", 4) for label, signal in signals.items()]
    name = f"ucddb{person:03d}"
    write_edf(root / f"{name}.rec", traces, records=30 * len(stages) + 41, record_s=1)
    write_edf(root / f"{name}_lifecard.edf", [Trace("chan 1", np.zeros(128))], record_s=1)
    (root / f"{name}_stage.txt").write_text("".join(f"{'02351'[stage]}\r\n" for stage in stages))


def cap(root, person, stages):
    # Scoring starts after the signal, off its grid, and runs over midnight.
    first_s, start_s = 433, 23 * 3600 + 50 * 60
    signal = tones(stages, 200, first_s=first_s, seed=person + 10) / 1000
    trace = Trace("C3-A2" if person == 2 else "C4-A1", signal, "mV", 0.25)
    write_edf(
        root / f"n{person}.edf", [trace], records=len(signal) // 200, record_s=1, start="23.50.00"
    )
    lines = ["RemLogic Event Export", "Patient:\tN 1", "Recording Date:\t01/01/2007", ""]
    lines += ["Events Included:", "MCAP-A1", "SLEEP-S0", ""]
    lines += ["Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation"]
    for at, stage in enumerate(stages):
        code = ("S0", "S1", "S2", "S4", "REM")[stage]
        for after_s, event, length in ((0, f"SLEEP-{code}", 30), (9, "MCAP-A1", 4)):
            now = (start_s + first_s + 30 * at + after_s) % 86_400
            clock = f"{now // 3600:02d}:{now // 60 % 60:02d}:{now % 60:02d}"
            lines.append(f"S2\tUnknown Position\t{clock}\t{event}\t{length}\tROC-LOC")
    (root / f"n{person}.txt").write_text("\r\n".join(lines))


def challenge(root, person, stages):
    name = f"tr03-{person:04d}"
    (folder := root / "training" / name).mkdir(parents=True)
    options = {"first_s": 60, "samples": 200 * (30 * len(stages) + 71)}
    signals = {
        "C3-M2": decoy(stages, 200, **options),
        "C4-M1": tones(stages, 200, seed=person + 20, **options),
    }
    samples = np.stack(list(signals.values()), 1).round().astype("<i2")
    (folder / f"{name}.mat").write_bytes(bytes(24) + samples.tobytes())
    lines = [f"{name} 2 200 {len(samples)}"]
    lines += [f"{name}.mat 16+24 1/uV 16 0 0 0 0 {label}" for label in signals]
    (folder / f"{name}.hea").write_text("\r\n".join(lines) + "\r\n")
    words = b""
    for at, stage in enumerate(stages):  # A skip, a comment, and its note.
        note = ("W", "N1", "N2", "N3", "R")[stage].encode()
        words += struct.pack(
            "<5H", 59 << 10, 0, 6000 if at else 12_000, 22 << 10, 63 << 10 | len(note)
        )
        words += note.ljust(2, b"\0")
    (folder / f"{name}.arousal").write_bytes(words + bytes(2))


def second_opinion(stages):
    """The stages as a scorer gives them who differs in the first four epochs."""
    return np.r_[(stages[:4] + 1) % 5, stages[4:]]


def isruc(root, person, stages):
    for night in (1, 2):
        base = root / "subgroupII" / str(person) / str(night)
        signal = tones(stages, 200, seed=10 * person + night)
        traces = [Trace("C3-A2", decoy(stages, 200)), Trace("C4-A1", signal)]
        write_edf(base / f"{night}.rec", traces, records=15 * len(stages), record_s=2)
        for scorer, given in ((1, stages), (2, second_opinion(stages))):
            (base / f"{night}_{scorer}.txt").write_text("".join(f"{PROFUSION[x]}\n" for x in given))


def dod(root, person, stages):
    name = f"{person:08x}-0000-5000-8000-000000000000"
    with h5py.File(root / f"{name}.h5", "w") as file:
        file["hypnogram"] = stages
        file["signals/eeg/F3_M2"] = decoy(stages, 250)
        file["signals/eeg/C3_M2"] = tones(stages, 250, seed=person)
        file["signals/eeg"].attrs["fs"] = 250
    for scorer in range(1, 6):
        (folder := root / "scorers" / "dodh" / f"scorer_{scorer}").mkdir(
            parents=True, exist_ok=True
        )
        given = second_opinion(stages) if scorer == 5 else stages
        # The lists cover the uncut recording. Scorer 2 began last, and scorer 3 stopped first.
        before = [-1] * 3 if scorer == 2 else [-1, 0, 0]
        after = [-1] * 7 if scorer == 3 else [0] * 7
        (folder / f"{name}.json").write_text(json.dumps([*before, *given.tolist(), *after]))


def dcsm(root, person, stages):
    base = root / f"tp{person:08x}_0000_4000_8000_000000000000"
    traces = [Trace("C3-M2", decoy(stages, 256)), Trace("C4-M1", tones(stages, 256, seed=person))]
    write_edf(base / "psg.edf", traces, records=30 * len(stages), record_s=1)
    rows = (f"{30 * at},30,{NAMES[stage]}\n" for at, stage in enumerate(stages))
    (base / "hypnogram.ids").write_text("".join(rows))


def mesa(root, person, stages):
    traces = [Trace("EEG1", decoy(stages, 256)), Trace("EEG3", tones(stages, 256, seed=person))]
    nsrr_files(root, "", f"mesa-sleep-{person:04d}", traces, stages)


def unreferenced(*nights):
    """An NSRR study with electrodes against Fpz, whose nights are (folder, name, mastoid)."""

    def write(root, person, stages):
        common = decoy(stages, 128)
        for at, (folder, name, mastoid) in enumerate(nights):
            signal = tones(stages, 128, seed=10 * person + at)
            traces = [Trace("C4", signal + common), Trace(mastoid, common)]
            nsrr_files(root, folder, name.format(person), traces, stages, ["nsrr"])

    return write


def cfs(root, person, stages):
    unreferenced(("", "cfs-visit5-80000{}", "A1"), ("", "cfs-visit5-81000{}", "M1"))(
        root, person, stages
    )
    rows = "".join(f"8{branch}000{family},{family}\n" for branch in "01" for family in "123")
    (root / "cfs-visit5-dataset-0.7.0.csv").write_text("nsrrid,familyi\n" + rows)


MROS = unreferenced(
    ("visit1", "mros-visit1-aa000{}", "A1"), ("visit2", "mros-visit2-aa000{}", "M1")
)
CHAT = unreferenced(
    ("baseline", "chat-baseline-30000{}", "M1"), ("followup", "chat-followup-30000{}", "M1")
)
SOF = unreferenced(("", "sof-visit-8-0000{}", "A1"))
HOMEPAP = unreferenced(("lab/full", "homepap-lab-full-160000{}", "M1"))
ABC = unreferenced(
    ("baseline", "abc-baseline-90000{}", "M1"), ("month09", "abc-month09-90000{}", "M1")
)
# The class, its options, the writer, the first subject, and the labelled epochs of three people.
LAYOUTS = {
    "hmc": ("HMC", {}, hmc, "hmc-SN001", 3 * EPOCHS),
    "ucd": ("UCD", {}, ucd, "ucddb001", 3 * EPOCHS),
    "cap": ("CAP", {}, cap, "cap-n1", 3 * EPOCHS),
    "challenge": ("PhysioNet2018", {}, challenge, "tr03-0001", 3 * EPOCHS),
    "isruc": ("ISRUC", {}, isruc, "isruc-II-1", 6 * EPOCHS),
    "dod": ("DOD", {}, dod, "dod-00000001-0000-5000-8000-000000000000", 3 * EPOCHS),
    "dcsm": ("DCSM", {}, dcsm, "tp00000001_0000_4000_8000_000000000000", 3 * EPOCHS),
    "mesa": ("NSRR", {"study": "mesa"}, mesa, "mesa-0001", 3 * EPOCHS),
    "mros": ("NSRR", {"study": "mros"}, MROS, "mros-aa0001", 6 * EPOCHS),
    "cfs": ("NSRR", {"study": "cfs"}, cfs, "cfs-family-1", 6 * EPOCHS),
    "chat": ("NSRR", {"study": "chat"}, CHAT, "chat-300001", 6 * EPOCHS),
    "sof": ("NSRR", {"study": "sof"}, SOF, "sof-00001", 3 * EPOCHS),
    "homepap": ("NSRR", {"study": "homepap"}, HOMEPAP, "homepap-1600001", 3 * EPOCHS),
    "abc": ("NSRR", {"study": "abc"}, ABC, "abc-900001", 6 * EPOCHS),
    "cassette": ("SleepEDF", {}, sleep_edf, "SC401", 3 * (EPOCHS + 59)),
    "telemetry": ("SleepEDF", {"edition": "st"}, telemetry, "ST701", 3 * (EPOCHS + 59)),
    "shhs": ("SHHS", {"visit": "both"}, shhs, "shhs-200001", 6 * EPOCHS),
    "ccshs": ("CCSHS", {}, ccshs, "ccshs-1800001", 3 * EPOCHS),
    "mass": ("MASS", {}, mass, "mass-01-03-0001", 3 * EPOCHS),
    "folder": ("Folder", {}, folder, "p1", 3 * EPOCHS),
}


def write_cohort(layout, root):
    root.mkdir(parents=True, exist_ok=True)
    for person in (1, 2, 3):
        LAYOUTS[layout][2](root, person, some_stages(EPOCHS, person))
    return root

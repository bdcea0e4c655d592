"""Files in the real formats, written without the package's own readers or writers."""

from dataclasses import dataclass

import numpy as np

NAMES = ["W", "N1", "N2", "N3", "REM"]
RK_TEXTS = [f"Sleep stage {name}" for name in "W123R"]
PROFUSION = [0, 1, 2, 3, 5]
CONCEPTS = ["Wake|0", "Stage 1 sleep|1", "Stage 2 sleep|2", "Stage 3 sleep|3", "REM sleep|5"]
TONES_HZ = np.array([3.0, 7.0, 11.0, 15.0, 19.0])


@dataclass
class Trace:
    label: str
    values: np.ndarray
    unit: str = "uV"
    limit: float = 250.0


def header(signals, *, records, record_s, kind="", start="22.00.00", bdf=False):
    """Return a header for signals given as (label, unit, limit, samples per record)."""

    def fields(values, width):
        return b"".join(str(value).encode("latin-1").ljust(width) for value in values)

    most = 2 ** (23 if bdf else 15) - 1
    labels, units, limits, samples = zip(*signals, strict=True)
    blank = [""] * len(signals)
    return b"".join(
        [
            b"\xffBIOSEMI" if bdf else b"0       ",
            fields(["X X X X", "Startdate X X X X"], 80),
            fields(["01.01.85", start, 256 * (len(signals) + 1)], 8),
            fields([kind], 44),
            fields([records, record_s], 8),
            fields([len(signals)], 4),
            fields(labels, 16),
            fields(blank, 80),
            fields([*units, *(f"{-x:g}" for x in limits), *(f"{x:g}" for x in limits)], 8),
            fields([-most] * len(signals) + [most] * len(signals), 8),
            fields(blank, 80),
            fields(samples, 8),
            fields(blank, 32),
        ]
    )


def write_edf(
    path, traces=(), *, records=1, record_s=0, events=None, onsets=None, bdf=False, **head
):
    """Write traces, with ``events`` as (onset, duration, text) and records at ``onsets``."""
    width = 3 if bdf else 2
    signals = [(x.label, x.unit, x.limit, len(x.values) // records) for x in traces]
    blocks = []
    for trace in traces:
        steps = np.round(trace.values / (trace.limit or 1) * (2 ** (8 * width - 1) - 1))
        raw = steps.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width]
        blocks.append(raw.reshape(records, -1))
    if events is not None or onsets is not None:
        head.setdefault("kind", ("BDF" if bdf else "EDF") + ("+C" if onsets is None else "+D"))
        onsets = np.arange(records) * record_s if onsets is None else onsets
        texts = [f"+{onset:.10g}\x14\x14\0" for onset in onsets]
        for at, (onset, duration, text) in enumerate(events or []):
            texts[at % records] += f"{onset:+.10g}\x15{duration:.10g}\x14{text}\x14\0"
        size = -(-max(map(len, texts)) // width) * width
        data = b"".join(text.encode("latin-1").ljust(size, b"\0") for text in texts)
        blocks.append(np.frombuffer(data, np.uint8).reshape(records, -1))
        signals.append((f"{'BDF' if bdf else 'EDF'} Annotations", "", 1, size // width))
    path.parent.mkdir(parents=True, exist_ok=True)
    start = header(signals, records=records, record_s=record_s, bdf=bdf, **head)
    path.write_bytes(start + np.hstack(blocks).tobytes())
    return path


def write_sparse(path, signals, *, records, record_s, **head):
    """Write a header and a hole of the right size, with noise in the first record."""
    start = header(signals, records=records, record_s=record_s, **head)
    record_bytes = 2 * sum(signal[3] for signal in signals)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(start + np.random.default_rng(0).bytes(min(record_bytes, 512)))
        file.truncate(len(start) + records * record_bytes)
    return path


def some_stages(count=20, seed=0):
    """Return all five stages in an order in which neighbours differ, so any shift shows."""
    steps = np.random.default_rng(seed).integers(1, 5, count)
    return np.concatenate([np.arange(5), (4 + np.cumsum(steps)) % 5])[:count]


def tones(stages, rate_hz=100, *, first_s=0.0, samples=None, seed=0):
    """Return a signal whose frequency tells the stage, with 23 Hz outside the labels."""
    samples = samples or round((first_s + 30 * len(stages)) * rate_hz)
    time_s = np.arange(samples) / rate_hz
    epoch = np.floor((time_s - first_s) / 30).astype(int)
    inside = (epoch >= 0) & (epoch < len(stages))
    hz = np.where(inside, TONES_HZ[np.asarray(stages)[np.where(inside, epoch, 0)]], 23.0)
    return 50 * np.sin(2 * np.pi * hz * time_s) + np.random.default_rng(seed).normal(0, 1, samples)


def stages_heard(epochs):
    """Decode ``tones`` from the first and last half second of each epoch; -1 if they differ."""
    half_s = epochs.shape[1] // 60
    time_s = np.arange(half_s) * 30 / epochs.shape[1]
    waves = np.exp(2j * np.pi * np.outer(time_s, [*TONES_HZ, 23.0]))
    first, last = (np.abs(x @ waves).argmax(1) for x in (epochs[:, :half_s], epochs[:, -half_s:]))
    return np.where((first == last) & (first < 5), first, -1)


def write_night(path, stages, *, label="EEG C4-M1", seed=0, **options):
    """Write one channel of ``tones`` at 100 Hz."""
    trace = Trace(label, tones(stages, seed=seed))
    return write_edf(path, [trace], records=len(stages), record_s=30, **options)


def write_lines(path, stages):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{NAMES[stage]}\n" for stage in stages))
    return path


def stage_events(stages, first_s=0.0):
    return [(first_s + 30 * at, 30, RK_TEXTS[stage]) for at, stage in enumerate(stages)]


def profusion_xml(codes, epoch_s=30):
    stages = "\n".join(f"<SleepStage>{code}</SleepStage>" for code in codes)
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<CMPStudyConfig><EpochLength>{epoch_s}'
        f"</EpochLength><ScoredEvents/><SleepStages>{stages}</SleepStages></CMPStudyConfig>"
    )


def nsrr_xml(concepts):
    events = [("", "Recording Start Time", 0, 30 * len(concepts))]
    events += [("Arousals|Arousals", "Arousal|Arousal ()", 41.5, 6)]
    events += [("Stages|Stages", name, 30 * at, 30) for at, name in enumerate(concepts)]
    body = "\n".join(
        f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{name}</EventConcept>"
        f"<Start>{start:.1f}</Start><Duration>{length:.1f}</Duration></ScoredEvent>"
        for kind, name, start, length in events
    )
    return f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>"

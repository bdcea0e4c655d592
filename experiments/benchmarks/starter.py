"""How the starter weights stage real EEG, and what must leave their stages unchanged.

python experiments/benchmarks/starter.py DIR [--weights RUN]

DIR holds the folders `nights` (whole nights) and `wake-n3` (only their W and N3 epochs), each with
NAME.edf and NAME.txt.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

import sleepnets
from sleepnets.io import read_recording
from sleepnets.io.recording import Recording
from sleepnets.stages import N3, UNSCORED, W

Signal = NDArray[np.float64]
Change = Callable[[Signal, float], tuple[Signal, float]]


def with_hum(mains_hz: float) -> Change:
    """Add a sine wave with twice the signal's standard deviation as its amplitude."""
    return lambda x, rate_hz: (
        x + 2 * x.std() * np.sin(2 * np.pi * mains_hz * np.arange(len(x)) / rate_hz),
        rate_hz,
    )


def resampled(new_hz: int) -> Change:
    return lambda x, rate_hz: (resample_poly(x - np.median(x), new_hz, round(rate_hz)), new_hz)


CHANGES: dict[str, Change] = {
    "times 1000": lambda x, rate_hz: (1000 * x, rate_hz),
    "offset": lambda x, rate_hz: (x + 100 * x.std(), rate_hz),
    "inverted": lambda x, rate_hz: (-x, rate_hz),
    "at 256 Hz": resampled(256),
    "at 100 Hz": resampled(100),
    "50 Hz hum": with_hum(50),
    "60 Hz hum": with_hum(60),
}


def stages_of(signal: Signal, rate_hz: float, weights: str | None = None) -> NDArray[np.int8]:
    info = mne.create_info(["C4-M1"], rate_hz, "eeg")
    raw = mne.io.RawArray(signal[None] * 1e-6, info, verbose="error")
    return sleepnets.score(raw, weights=weights).stages


def unchanged(night: Recording, weights: str | None = None) -> dict[str, float]:
    """Return the share of all epochs that keep their stage, or their ?, under each change."""
    original = (night.signal.astype(float), night.rate_hz)
    before = stages_of(*original, weights)
    return {
        name: float(np.mean(stages_of(*change(*original), weights) == before))
        for name, change in CHANGES.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DIR")
    parser.add_argument("--weights", metavar="RUN")
    options = parser.parse_args()

    for path in sorted((options.data / "nights").glob("*.edf")):
        night = sleepnets.score(path, weights=options.weights, hypnogram=path.with_suffix(".txt"))
        scores = night.agreement
        assert scores is not None
        print(f"{night.night}: {scores['epochs']} epochs")
        print("  " + ", ".join(f"{k} {scores[k]:.3f}" for k in ("kappa", "accuracy", "macro_f1")))
        print("  F1: " + ", ".join(f"{k} {v['f1']:.2f}" for k, v in scores["per_stage"].items()))
        shares = unchanged(read_recording(path), options.weights)
        print("  unchanged: " + ", ".join(f"{k} {share:.1%}" for k, share in shares.items()))

    parts = [
        sleepnets.score(path, weights=options.weights, hypnogram=path.with_suffix(".txt"))
        for path in sorted((options.data / "wake-n3").glob("*.edf"))
    ]
    for stage in (W, N3) if parts else ():
        given = np.concatenate([part.stages[part.expert == stage] for part in parts])
        given = given[given != UNSCORED]
        shares = {name: np.mean(given == code) for code, name in enumerate(sleepnets.STAGES)}
        print(
            f"{len(given)} {sleepnets.STAGES[stage]} epochs of {len(parts)} others, staged as "
            + ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        )


if __name__ == "__main__":
    main()

"""What a user of YASA writes in place of ``sleepnets score --no-report``.

Usage: python yasa_script.py NIGHT.edf CHANNEL DIR
"""

import json
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import yasa


def stage(path: Path, channel: str) -> "yasa.Hypnogram":
    """Read one channel and stage it."""
    raw = mne.io.read_raw_edf(path, include=[channel], preload=True, verbose="error")
    raw.apply_function(_calibrated)
    with warnings.catch_warnings(action="ignore"):
        return yasa.SleepStaging(raw, eeg_name=channel).predict()


def _calibrated(signal: np.ndarray) -> np.ndarray:
    """YASA needs true volts, so give an uncalibrated signal an interquartile range of 25 uV."""
    lower, median, upper = np.percentile(signal[::7], [25, 50, 75])
    return signal if upper - lower < 1e-3 else (signal - median) * (25e-6 / (upper - lower))


if __name__ == "__main__":
    result, out = stage(Path(sys.argv[1]), sys.argv[2]), Path(sys.argv[3])
    out.mkdir(parents=True, exist_ok=True)
    result.proba.assign(stage=result.hypno.to_numpy()).to_csv(out / "hypnogram.csv")
    (out / "statistics.json").write_text(json.dumps(result.sleep_statistics(), default=float))

"""Compare our sleep statistics with YASA's. The exit status is 1 if any differs.

Usage: python experiments/benchmarks/sleep_statistics.py HYPNOGRAM...
"""

import math
import sys
from typing import Any

import numpy as np
import yasa

from sleepnets import STAGES, sleep_statistics
from sleepnets.io import read_hypnogram

LABELS = ["WAKE", "N1", "N2", "N3", "REM", "UNS"]
SAME = {
    "time_in_bed_min": "TIB",
    "sleep_period_min": "SPT",
    "total_sleep_min": "TST",
    "wake_after_onset_min": "WASO",
    "sleep_latency_min": "SOL",
    "sustained_sleep_latency_min": "SOL_5min",
    "awakenings_per_hour": "SFI",
    **{f"{stage.lower()}_min": label for stage, label in zip(STAGES, LABELS, strict=False)},
}
PER_CENT = {
    "sleep_efficiency": "SE",
    "maintenance_efficiency": "SME",
    **{f"{stage.lower()}_share": f"%{stage}" for stage in STAGES[1:]},
}


def pairs(stages: np.ndarray) -> dict[str, tuple[Any, Any]]:
    """Return each statistic as (ours, YASA's), in YASA's units."""
    hypnogram = yasa.Hypnogram([LABELS[code] for code in stages], freq="30s")
    ours, theirs = sleep_statistics(stages), hypnogram.sleep_statistics()
    ours = {key: math.nan if value is None else value for key, value in ours.items()}
    counts = hypnogram.transition_matrix()[0].reindex(LABELS[:5], columns=LABELS[:5], fill_value=0)
    return {
        **{key: (ours[key], theirs[name]) for key, name in SAME.items()},
        **{key: (100 * ours[key], theirs[name]) for key, name in PER_CENT.items()},
        "unscored_min": (ours["unscored_min"], theirs.get("UNS", 0)),
        # YASA counts it from the start of the recording, and the AASM from sleep onset.
        "rem_latency_min": (ours["rem_latency_min"], theirs["Lat_REM"] - theirs["SOL"]),
        "transitions": (ours["transitions"], counts.to_numpy()),
    }


def main(paths: list[str]) -> int:
    compared = differing = 0
    for path in paths:
        for key, (ours, theirs) in pairs(read_hypnogram(path).stages).items():
            compared += 1
            # YASA rounds to four decimals.
            if not np.allclose(ours, theirs, rtol=0, atol=1e-4, equal_nan=True):
                differing += 1
                print(f"{path}: {key} is {ours} here and {theirs} in YASA")
    print(f"{len(paths)} hypnograms, {compared} statistics, {differing} differ from YASA's")
    return int(differing > 0 or not compared)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

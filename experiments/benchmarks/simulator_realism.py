"""Have YASA, which was trained on real cohorts only, stage simulated nights.

python experiments/benchmarks/simulator_realism.py [--nights 20] [--seed 0] [--wide]
"""

import argparse
import warnings
from collections import defaultdict

import mne
import numpy as np
import yasa
from numpy.typing import NDArray

from sleepnets.evaluation.metrics import confusion_matrix, summarise
from sleepnets.io.recording import Recording
from sleepnets.simulation import simulate_night
from sleepnets.stages import STAGES


def yasa_stages(night: Recording) -> NDArray[np.intp]:
    """Stage a night from its EEG alone."""
    info = mne.create_info(["EEG"], night.rate_hz, "eeg")
    raw = mne.io.RawArray(night.signal[None].astype(float) * 1e-6, info, verbose="error")
    with warnings.catch_warnings(action="ignore"):  # Its model is from an older scikit-learn.
        predicted = yasa.SleepStaging(raw, eeg_name="EEG").predict()
    return np.array([STAGES.index(name.replace("WAKE", "W")) for name in predicted.hypno])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--wide", action="store_true")
    options = parser.parse_args()

    by_channel = defaultdict(list)
    for index in range(options.nights):
        night = simulate_night(options.seed, index, wide=options.wide)
        by_channel[night.channel].append(confusion_matrix(night.stages, yasa_stages(night)))
    everything = [matrix for matrices in by_channel.values() for matrix in matrices]
    for name, matrices in {**by_channel, "all": everything}.items():
        each = [summarise(matrix)["kappa"] for matrix in matrices]
        print(
            f"{name:<11}{len(each):3} nights  pooled kappa {summarise(sum(matrices))['kappa']:.3f}"
            f"  ({min(each):.2f} to {max(each):.2f})"
        )
    pooled = sum(everything)
    print("\nsimulated  share    F1  YASA:" + "".join(f"{stage:>6}" for stage in STAGES))
    for stage, row in zip(STAGES, pooled, strict=True):
        f1 = summarise(pooled)["per_stage"][stage]["f1"]
        counts = "".join(f"{count:6}" for count in row)
        print(f"{stage:<9}{row.sum() / pooled.sum():7.1%}{f1:6.2f}{'':7}{counts}")


if __name__ == "__main__":
    main()

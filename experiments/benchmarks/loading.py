"""How fast one channel loads, and how memory grows with the cohort. All signals are noise.

python experiments/benchmarks/loading.py speed
python experiments/benchmarks/loading.py memory    (Linux; 10 GB of temporary files)
"""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import edfio
import mne
import numpy as np

from sleepnets import STAGES
from sleepnets.io import read_recording

CHANNEL = "EEG Fpz-Cz"
# The signals and rates of a Sleep-EDF cassette night.
CASSETTE = {CHANNEL: 100, "EEG Pz-Oz": 100, "EOG horizontal": 100, "Resp oro-nasal": 1}
CASSETTE |= {"EMG submental": 1, "Temp rectal": 1, "Event marker": 1}


def write_noise(path: Path, rates_hz: dict[str, int], hours: float, seed: int) -> None:
    random = np.random.default_rng(seed)
    signals = [
        edfio.EdfSignal(
            random.uniform(-100, 100, round(hours * 3600) * rate_hz),
            rate_hz,
            label=label,
            physical_dimension="uV",
        )
        for label, rate_hz in rates_hz.items()
    ]
    edfio.Edf(signals, data_record_duration=30).write(path)


def speed(folder: Path, repeats: int) -> None:
    path = folder / "night.edf"
    write_noise(path, CASSETTE, 22, 0)
    mne.set_log_level("error")
    readers: dict[str, Callable[[], object]] = {
        "sleepnets": lambda: read_recording(path, channel=CHANNEL),
        "MNE, include": lambda: mne.io.read_raw_edf(path, include=[CHANNEL], preload=True),
        "MNE, preload": lambda: mne.io.read_raw_edf(path, preload=True),
    }
    expected_uv = mne.io.read_raw_edf(path, include=[CHANNEL]).get_data()[0] * 1e6
    np.testing.assert_allclose(read_recording(path, channel=CHANNEL).signal, expected_uv, atol=1e-4)

    times: dict[str, list[tuple[float, float]]] = {name: [] for name in readers}
    for _ in range(repeats + 1):
        for name, read in readers.items():
            wall, cpu = time.perf_counter(), time.process_time()
            read()
            times[name].append((time.perf_counter() - wall, time.process_time() - cpu))
    # The first round pays for imports.
    medians = {
        name: [statistics.median(column) for column in zip(*rounds[1:], strict=True)]
        for name, rounds in times.items()
    }
    print(f"22 h, 7 channels, {path.stat().st_size / 1e6:.0f} MB, cached; median of {repeats}")
    our_wall, our_cpu = medians["sleepnets"]
    for name, (wall, cpu) in medians.items():
        print(
            f"{name:<13} {wall * 1e3:8.1f} ms ({wall / our_wall:6.1f} x)"
            f"   CPU {cpu * 1e3:8.1f} ms ({cpu / our_cpu:6.1f} x)"
        )


def peak_private_mb(command: list[str]) -> float:
    """Run a command, and return the most anonymous memory that it held.

    Pages of the memory-mapped cache are left out: the system shares them and can drop them.
    """
    peak_kb = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak_kb = max(
                peak_kb, sum(map(int, re.findall(r"(?:RssAnon|VmSwap):\s*(\d+)", status)))
            )
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    return peak_kb * 1024 / 1e6


def memory(folder: Path, sizes: list[int], steps: int) -> None:
    root, peaks = folder / "nights", []
    root.mkdir()
    for size in sorted(sizes):
        for night in range(len(list(root.glob("*.edf"))), size):
            write_noise(root / f"{night:04d}.edf", {CHANNEL: 100}, 8, night)
            labels = np.random.default_rng(night).choice(STAGES, 8 * 120)
            (root / f"{night:04d}.txt").write_text("\n".join(labels))
        command = [sys.executable, "-m", "sleepnets", "fit", f"--out={folder / f'run-{size}'}"]
        # A narrow network keeps the fixed part of the memory small, so that growth would show.
        command += ["--model=LightSleepNet", "--model.width=0.1", f"--trainer.max_steps={steps}"]
        command += ["--data=Folder", f"--data.root={root}", f"--data.cache_dir={folder / 'cache'}"]
        command += ["--wandb.mode=disabled", "--trainer.enable_progress_bar=false"]
        peaks.append(peak_private_mb(command))
        print(f"{size} nights: {peaks[-1]:.0f} MB ({peaks[-1] / peaks[0] - 1:+.1%})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "memory"])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--nights", type=int, nargs="+", default=[50, 500])
    parser.add_argument("--steps", type=int, default=300)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "speed":
            speed(Path(folder), options.repeats)
        else:
            memory(Path(folder), options.nights, options.steps)


if __name__ == "__main__":
    main()

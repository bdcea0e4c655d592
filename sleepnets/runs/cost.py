"""What a run will cost in time and disk, before it starts."""

import shutil
from pathlib import Path
from time import perf_counter

import torch
from torch.nn import functional

from sleepnets.errors import SleepnetsError
from sleepnets.nets.base import copied, is_sequence
from sleepnets.nets.precision import half_precision
from sleepnets.pipeline.features import Features
from sleepnets.runs.trainee import Trainee

_PAGES_BYTES = 3_000_000
_MEASURED_S = 1.0


def parameters(trainee: Trainee) -> int:
    """Count the network's parameters."""
    return sum(parameter.numel() for parameter in trainee.network.parameters())


def run_bytes(trainee: Trainee) -> tuple[int, int]:
    """Return what a finished run takes, and what its checkpoints take beside that."""
    weights = 4 * parameters(trainee)
    # A state holds the last and the best weights and two moments, and one state replaces another.
    return weights + _PAGES_BYTES, 8 * weights


def check_space(folder: Path, needed: int) -> None:
    """Refuse to start what the disk cannot hold."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if (free := shutil.disk_usage(existing).free) < needed:
        raise SleepnetsError(
            f"{folder} needs about {needed / 1e9:.1f} GB, and its disk has {free / 1e9:.1f} GB "
            "free. Make room, or choose another --out."
        )


def epochs_per_s(trainee: Trainee) -> float:
    """Time training steps of a copy on noise, on the device and precision that a run would take."""
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    half, rows = half_precision(device.type), trainee.batch_size
    with torch.random.fork_rng(devices=[]):
        trial, length = copied(trainee.network).to(device), trainee.length
        features = Features(trainee.pipeline).to(device)
        shape = (rows, *[length] * is_sequence(trial), trainee.pipeline.window_samples)
        windows, times = torch.randn(shape, device=device), list[float]()
        optimiser = torch.optim.Adam(trial.parameters(), fused=True)
        while len(times) < 2 or (sum(times) < _MEASURED_S and len(times) < 9):
            began = perf_counter()
            with torch.autocast(device.type, half, bool(half)):
                inputs = features(windows, windows.new_zeros(trainee.pipeline.rows))
                loss = functional.log_softmax(trial(inputs).float(), -1).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            loss.item()  # Wait for the device.
            times.append(perf_counter() - began)
    return rows * length / min(times[1:])

"""Hypnograms in HDF5."""

from pathlib import Path

import numpy as np

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import check_duration
from sleepnets.io.hypnograms.events import Event, Events
from sleepnets.io.hypnograms.formats.wfdb import CHALLENGE_HZ
from sleepnets.io.hypnograms.labels import parse_codes
from sleepnets.io.signals.research import reading_with
from sleepnets.stages import EPOCH_S

_ONE_HOT = {"wake": "W", "nonrem1": "N1", "nonrem2": "N2", "nonrem3": "N3", "rem": "REM"}


def hdf5_events(path: Path) -> Events:
    """Read Dreem's ``hypnogram``, or Challenge 2018's stages for each sample."""
    with reading_with("h5py", path) as h5py, h5py.File(path) as file:
        if "hypnogram" in file:
            check_duration(path, len(file["hypnogram"]) * EPOCH_S, "the labels")
            labels = [str(code) for code in file["hypnogram"][:].astype(int)]
        elif "data/sleep_stages" in file:
            group, step = file["data/sleep_stages"], EPOCH_S * CHALLENGE_HZ
            check_duration(path, group["wake"].size / CHALLENGE_HZ, "the labels")
            found = np.full(group["wake"].size // step, "?", object)
            for key, name in _ONE_HOT.items():  # In mid-epoch, as they change a sample early.
                found[group[key][:].ravel()[step // 2 :: step][: len(found)] > 0] = name
            labels = found.tolist()
        else:
            raise SleepnetsError(
                f"{path}: is HDF5 without a dataset called hypnogram. Give a text file."
            )
    rows = [Event(at * EPOCH_S, EPOCH_S, text, f"epoch {at + 1}") for at, text in enumerate(labels)]
    return Events("HDF5", rows, timed=False, codes=parse_codes("yasa"))

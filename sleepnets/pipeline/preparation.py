"""The work that is done once per night: resampling, filtering and scaling."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.io.recording import Recording
from sleepnets.pipeline.filters import resample_and_filter
from sleepnets.pipeline.settings import Pipeline
from sleepnets.pipeline.spectrogram import BINS, log_power
from sleepnets.stages import EPOCH_S

PREPARATION_VERSION = 1
"""Raised whenever ``prepare`` gives other numbers, so that cached nights are made again."""

_LOWEST_RATE_HZ = 50
_STATISTICS_STRIDE = 7  # Quartiles of every seventh sample are as good, and much quicker.
_SPECTRUM_EPOCHS = 64


@dataclass(frozen=True, eq=False)
class Prepared:
    """A night that is ready to be cut into windows.

    Attributes
    ----------
    epochs
        Shape (epochs, samples), at the pipeline's rate.
    baseline
        Shape (bins,): what is subtracted from the log spectrogram. Zero without whitening.
    flat
        Shape (epochs,): true where the source was constant or not finite. Those epochs are zero.
    """

    epochs: NDArray[np.float32]
    baseline: NDArray[np.float32]
    flat: NDArray[np.bool_]


def prepare(recording: Recording, pipeline: Pipeline) -> Prepared:
    """Resample, filter and scale a recording, using nothing but that recording."""
    _check(recording, pipeline)
    count = len(recording.stages)
    bounds = np.round(np.arange(count + 1) * EPOCH_S * recording.rate_hz).astype(np.intp)
    signal = np.array(recording.signal[: bounds[-1]], np.float32)
    high, low = np.maximum.reduceat(signal, bounds[:-1]), np.minimum.reduceat(signal, bounds[:-1])
    flat = ~(np.isfinite(high) & np.isfinite(low) & (high > low))
    if flat.all():
        raise SleepnetsError(
            f"{recording.night}: channel {recording.channel!r} is flat from start to end. "
            "Choose another channel."
        )

    # A flat stretch can lie far from the signal's level, and its edges would ring in the filters.
    dead = np.repeat(flat, np.diff(bounds))[: len(signal)]
    signal -= np.median(signal[::_STATISTICS_STRIDE][~dead[::_STATISTICS_STRIDE]])
    signal[dead] = 0
    epochs = resample_and_filter(signal, recording.rate_hz, count, pipeline)
    epochs[flat] = 0

    if pipeline.scaling == "robust":
        sample = epochs[~flat, ::_STATISTICS_STRIDE]
        if pipeline.scale_before_highpass and pipeline.highpass_hz is not None:
            wider = replace(pipeline, highpass_hz=None)
            sample = resample_and_filter(signal, recording.rate_hz, count, wider)
            sample = sample[~flat, ::_STATISTICS_STRIDE]
            sample -= np.median(sample, axis=1, keepdims=True)
        lower, upper = np.percentile(sample, [25, 75])
        epochs /= np.float32(upper - lower or np.abs(epochs).max() or 1)
        np.clip(epochs, -pipeline.clip, pipeline.clip, out=epochs)
    return Prepared(epochs, _baseline(epochs, flat, pipeline), flat)


def _check(recording: Recording, pipeline: Pipeline) -> None:
    where = f"{recording.night}: channel {recording.channel!r}"
    if not len(recording.stages):
        raise SleepnetsError(f"{where} is shorter than one epoch of {EPOCH_S} s.")
    if recording.rate_hz < _LOWEST_RATE_HZ:
        raise SleepnetsError(
            f"{where} is sampled at {recording.rate_hz:g} Hz, too slowly for sleep EEG. "
            f"Choose a channel of at least {_LOWEST_RATE_HZ} Hz."
        )
    if pipeline.scaling == "microvolts" and recording.unit != "uV":
        raise SleepnetsError(
            f"{where} has the unit {recording.unit!r}, so its size in microvolts is unknown. "
            "Use robust scaling (--model.pipeline.scaling robust)."
        )


def _baseline(
    epochs: NDArray[np.float32], flat: NDArray[np.bool_], pipeline: Pipeline
) -> NDArray[np.float32]:
    total = np.zeros(BINS)
    if pipeline.whitening:
        # Flat epochs are silent and add exactly 0.
        for first in range(0, len(epochs), _SPECTRUM_EPOCHS):
            total += log_power(epochs[first : first + _SPECTRUM_EPOCHS], pipeline).mean(1).sum(0)
    return (pipeline.whitening * total / np.sum(~flat)).astype(np.float32)

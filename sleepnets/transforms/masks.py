"""Hiding a part of the input, as in SpecAugment (Park et al. 2019)."""

from typing import Any

import torch
from torch import Tensor

from sleepnets.errors import require
from sleepnets.pipeline.settings import BIN_HZ
from sleepnets.stages import EPOCH_S
from sleepnets.transforms.base import SIGNAL, SPECTROGRAM, Transform, uniform


class TimeMask(Transform):
    """Hide a stretch of time. A signal becomes 0 there, and a spectrogram each bin's mean.

    Parameters
    ----------
    max_s
        The longest stretch in seconds. Each example draws its own length and place.
    """

    def __init__(self, max_s: float = 5.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require("TimeMask", {"max_s must be above 0": max_s > 0})
        self.max_s = max_s

    def change(self, x: Tensor) -> Tensor:
        steps = x.shape[-1]
        if x.ndim == SIGNAL:
            return x.masked_fill(_random_run(x, steps, self.max_s * self.rate_hz), 0)
        frames_per_s = 1.0
        if self.pipeline and self.pipeline.representation == "image":
            frames_per_s = steps / (EPOCH_S * self.pipeline.context)
        hidden = _random_run(x, steps, self.max_s * frames_per_s)
        return torch.where(hidden, x.mean(-1, keepdim=True), x)


class FrequencyMask(Transform):
    """Hide a band of a spectrogram or an image, by setting it to the example's mean.

    Parameters
    ----------
    max_hz
        The widest band. Each example draws its own width and place.
    """

    accepts = (SPECTROGRAM,)

    def __init__(self, max_hz: float = 4.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require("FrequencyMask", {"max_hz must be above 0": max_hz > 0})
        self.max_hz = max_hz

    def change(self, x: Tensor) -> Tensor:
        bins, bin_hz = x.shape[-2], BIN_HZ
        if self.pipeline and self.pipeline.representation == "image":
            bin_hz = BIN_HZ * self.pipeline.bins / bins
        elif self.pipeline:
            bins = min(bins, self.pipeline.bins)  # Further rows hold amplitude, not frequencies.
        spectra, others = x[..., :bins, :], x[..., bins:, :]
        hidden = _random_run(x, bins, self.max_hz / bin_hz).transpose(-1, -2)
        masked = torch.where(hidden, spectra.mean((-2, -1), keepdim=True), spectra)
        return torch.cat([masked, others], -2)


def _random_run(x: Tensor, size: int, longest: float) -> Tensor:
    """Mark, for each example, up to ``longest`` consecutive places among ``size``."""
    length = uniform(x, 0, min(longest, size)).ceil()
    start = (uniform(x) * (size - length + 1)).floor()
    places = torch.arange(size, device=x.device)
    return (places >= start) & (places < start + length)

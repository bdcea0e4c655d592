"""Changes to the signal, such as another night, head or amplifier might make."""

import math
from typing import Any

import torch
from torch import Tensor

from sleepnets.errors import require
from sleepnets.stages import EPOCH_S
from sleepnets.transforms.base import SIGNAL, Transform, uniform


class TimeShift(Transform):
    """Move the signal earlier or later. What is missing at one end is filled by reflection.

    Parameters
    ----------
    max_s
        The largest shift in seconds. It must be under half an epoch, so that most of the scored
        epoch still belongs to its label.
    """

    accepts = (SIGNAL,)

    def __init__(self, max_s: float = 2.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require("TimeShift", {"max_s must be at least 0 and below 15": 0 <= max_s < EPOCH_S / 2})
        self.max_s = max_s

    def change(self, x: Tensor) -> Tensor:
        last = x.shape[-1] - 1
        most = min(round(self.max_s * self.rate_hz), last)
        shift = torch.randint(-most, most + 1, (len(x), 1, 1), device=x.device)
        source = (torch.arange(last + 1, device=x.device) - shift).abs()
        return x.gather(-1, torch.minimum(source, 2 * last - source).expand_as(x))


class Gain(Transform):
    """Multiply the signal by a random factor.

    Parameters
    ----------
    max_db
        The largest change either way. 6 dB doubles or halves the amplitude.
    """

    accepts = (SIGNAL,)

    def __init__(self, max_db: float = 3.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require("Gain", {"max_db must be at least 0": 0 <= max_db < math.inf})
        self.max_db = max_db

    def change(self, x: Tensor) -> Tensor:
        return x * (10 ** (uniform(x, -self.max_db, self.max_db) / 20)).to(x.dtype)


class BandStop(Transform):
    """Remove a band of frequencies at a random place, without shifting the phase of the rest.

    Parameters
    ----------
    width_hz
        The band's width.
    min_hz, max_hz
        The band lies between these.
    """

    accepts = (SIGNAL,)

    def __init__(
        self, width_hz: float = 2.0, min_hz: float = 0.5, max_hz: float = 30.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        rules = {
            "width_hz must be above 0": width_hz > 0,
            "width_hz must fit between min_hz and max_hz": 0 <= min_hz <= max_hz - width_hz,
        }
        require("BandStop", rules)
        self.width_hz, self.min_hz, self.max_hz = width_hz, min_hz, max_hz

    def change(self, x: Tensor) -> Tensor:
        samples = x.shape[-1]
        hz = torch.arange(samples // 2 + 1, device=x.device) * (self.rate_hz / samples)
        low = uniform(x, self.min_hz, self.max_hz - self.width_hz)
        kept = (hz < low) | (hz > low + self.width_hz)
        return torch.fft.irfft(torch.fft.rfft(x.float()) * kept, samples).to(x.dtype)


class GaussianNoise(Transform):
    """Add white noise to examples of every stage. `sleepnets.balance.Noise` copies N1 instead.

    Parameters
    ----------
    snr_db
        The ratio of each channel's variance in the example to the variance of the noise.
    """

    def __init__(self, snr_db: float = 20.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require("GaussianNoise", {"snr_db must be finite": math.isfinite(snr_db)})
        self.snr_db = snr_db

    def change(self, x: Tensor) -> Tensor:
        size = x.std(tuple(range(2, x.ndim)), keepdim=True)
        return x + torch.randn_like(x) * size / 10 ** (self.snr_db / 20)

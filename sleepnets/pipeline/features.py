"""The batched half of the pipeline, which runs on the training device."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sleepnets.pipeline.filters import filter_gain
from sleepnets.pipeline.settings import AMPLITUDE_ROWS, Pipeline
from sleepnets.pipeline.spectrogram import (
    IMAGE_DECADES,
    IMAGE_SIZE,
    POWER_FLOOR,
    fourier_basis,
    power_density,
)


class Features(nn.Module):
    """Turn windows of prepared signal into a network's input. It has no trainable state."""

    basis: Tensor
    gain: Tensor

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        self.pipeline = pipeline
        for name, constant in self._constants().items():
            self.register_buffer(name, constant, persistent=False)

    def _constants(self) -> dict[str, Tensor]:
        pipeline = self.pipeline
        hz = np.fft.rfftfreq(pipeline.window_samples, 1 / pipeline.rate_hz)
        basis, gain = fourier_basis(pipeline.rate_hz, pipeline.bins), filter_gain(hz, pipeline)
        return {"basis": torch.tensor(basis), "gain": torch.tensor(gain)}

    def restore(self) -> None:
        """Undo the rounding of a callback that averages all of a model's buffers."""
        for name, constant in self._constants().items():
            self.get_buffer(name).copy_(constant)

    def forward(self, windows: Tensor, baseline: Tensor | None = None) -> Tensor:
        """Map (..., samples) to (..., 1, samples) or (..., 1, rows, frames).

        ``baseline`` is the night's, of shape (rows,) or (..., rows), if the pipeline needs one.
        """
        if self.pipeline.representation == "raw":
            return windows.unsqueeze(-2)
        # Power spans more decades than half precision can hold.
        with torch.autocast(windows.device.type, enabled=False):
            result = self._log_power(windows)
            if self.pipeline.amplitude:
                result = functional.pad(result, (0, AMPLITUDE_ROWS))
            if self.pipeline.needs_baseline:
                if baseline is None:
                    raise ValueError("this pipeline needs the night's baseline")
                result = result - baseline.unsqueeze(-2)
            result = result.transpose(-1, -2).unsqueeze(-3)
            if self.pipeline.representation != "image":
                return result
            own = self.pipeline.scales_each_image
            return _resized(_stretched(result) if own else result / IMAGE_DECADES)

    def example(self, length: int | None = None) -> Tensor:
        """Return the input for noise: two examples, or two sequences of ``length`` epochs."""
        shape = (2, *([length] if length else []), self.pipeline.window_samples)
        noise = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        windows = noise.to(self.basis.device)
        return self(windows, windows.new_zeros(self.pipeline.rows))

    def _log_power(self, windows: Tensor) -> Tensor:
        """Return (..., frames, bins), transforming a signal that windows share only once."""
        rate = self.pipeline.rate_hz
        signal = overlapping_signal(windows)
        if signal is not None and windows.stride(0) % rate == 0:
            frames, hop = windows.shape[1] // rate - 1, windows.stride(0) // rate
            return self._log_power(signal).unfold(0, frames, hop).transpose(1, 2)
        density = power_density(windows, self.basis.to(windows.dtype))
        return torch.log10(1 + density / POWER_FLOOR[self.pipeline.scaling])

    def filter(self, windows: Tensor) -> Tensor:
        """Apply the pipeline's filters to (..., samples) that are added to a prepared signal."""
        spectrum, gain = torch.fft.rfft(windows), self.gain
        if spectrum.shape[-1] != len(gain):  # A user's loader may cut windows of another length.
            size = spectrum.shape[-1]
            gain = functional.interpolate(gain[None, None], size, mode="linear", align_corners=True)
            gain = gain[0, 0]
        return torch.fft.irfft(spectrum * gain, windows.shape[-1])


def cut_windows(epochs: Tensor, context: int) -> Tensor:
    """Map (epochs, samples) to (epochs, context * samples), with silence beyond the ends."""
    samples = epochs.shape[-1]
    margin = context // 2 * samples
    return functional.pad(epochs.flatten(), (margin, margin)).unfold(0, context * samples, samples)


def overlapping_signal(windows: Tensor) -> Tensor | None:
    """Return the one signal that (windows, samples) are overlapping views of, if they are."""
    if torch.compiler.is_compiling() or windows.ndim != 2 or windows.requires_grad:
        return None
    (count, samples), (hop, step) = windows.shape, windows.stride()
    if count < 2 or step != 1 or not 0 < hop < samples:
        return None
    return windows.as_strided(((count - 1) * hop + samples,), (1,))


def _stretched(spectrogram: Tensor) -> Tensor:
    low = spectrogram.amin((-2, -1), keepdim=True)
    high = spectrogram.amax((-2, -1), keepdim=True)
    return (spectrogram - low) / (high - low).clamp_min(1e-6)


def _resized(spectrogram: Tensor) -> Tensor:
    image = functional.interpolate(spectrogram.flatten(0, -4), (IMAGE_SIZE,) * 2, mode="bilinear")
    return image.reshape(*spectrogram.shape[:-2], IMAGE_SIZE, IMAGE_SIZE)

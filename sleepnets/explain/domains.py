"""A network's input as cells in time and frequency, so that all networks can be compared."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from sleepnets.pipeline.features import Features
from sleepnets.pipeline.spectrogram import (
    FRAME_S,
    IMAGE_DECADES,
    IMAGE_SIZE,
    POWER_FLOOR,
    frequencies_hz,
    log_power,
)
from sleepnets.stages import EPOCH_S


class Domain(ABC):
    """The input for one stretch of signal. Frames are 2 s long and 1 s apart.

    Attributes
    ----------
    own_inputs
        The input that the pipeline gives, (windows, 1, ...).
    cells
        What relevance is given to, and what can be removed. A removed cell is 0.
    seconds, frequencies_hz
        The centres of the frames, from the stretch's start, and of the bins.
    reference
        The input that is left when all cells are removed.
    has_cell_per_pixel
        Whether the heatmap shows the cells one by one, and neither adds up nor resizes them.
    """

    has_cell_per_pixel = True
    own_inputs: Tensor
    reference: Tensor
    cells: Tensor
    seconds: NDArray[np.floating]
    frequencies_hz: NDArray[np.floating]

    def __init__(self, signal: Tensor, features: Features) -> None:
        self.signal, self.features, self.pipeline = signal, features, features.pipeline

    def windows(self, signal: Tensor) -> Tensor:
        """Map (samples,) to (windows, samples): one window, or a sequence of them."""
        return signal.unfold(0, self.pipeline.window_samples, self.pipeline.epoch_samples)

    @abstractmethod
    def inputs(self, cells: Tensor) -> Tensor:
        """Return the network's input, (windows, 1, ...)."""

    @abstractmethod
    def relevance(self, per_unit: Tensor) -> Tensor:
        """Return each cell's relevance, from the relevance per unit of input."""

    @abstractmethod
    def heatmap(self, relevance: Tensor) -> Tensor:
        """Lay the cells' relevance out as (bins, frames), keeping its sum."""

    @abstractmethod
    def placed(self, relevance: Tensor) -> Tensor:
        """Return each cell's relevance, from relevance that is not proportional to the input."""

    @abstractmethod
    def places(self) -> tuple[Tensor, Tensor]:
        """Return the bin and the frame of the heatmap that each cell lies in. They broadcast.

        The rows that hold a night's amplitude lie above the last bin.
        """

    @abstractmethod
    def power_db(self) -> tuple[NDArray[np.floating], float]:
        """Return the signal's power, (bins, frames), and the density that 0 dB stands for."""


class Waveform(Domain):
    """A raw signal, seen through an invertible STFT before the network (Vielhaben et al. 2024).

    Sine windows at half overlap make a tight frame: the inverse is the transpose, so the
    coefficients' relevance adds up to that of the samples.
    """

    def __init__(self, signal: Tensor, features: Features) -> None:
        super().__init__(signal, features)
        self.own_inputs = features(self.windows(signal))
        self.reference = torch.zeros_like(self.own_inputs)
        self.hop = self.pipeline.rate_hz
        size = FRAME_S * self.hop
        self.taper = torch.sin(torch.pi * (torch.arange(size).to(signal) + 0.5) / size)
        self.cells = self._transform(signal)
        self.seconds = np.arange(len(self.cells), dtype=float)
        self.frequencies_hz = np.fft.rfftfreq(size, 1 / self.hop)

    def _transform(self, signal: Tensor) -> Tensor:
        frames = functional.pad(signal, (self.hop, self.hop)).unfold(0, len(self.taper), self.hop)
        return torch.fft.rfft(frames * self.taper, norm="ortho")

    def inputs(self, cells: Tensor) -> Tensor:
        frames = torch.fft.irfft(cells, norm="ortho") * self.taper
        signal = (frames[1:, : self.hop] + frames[:-1, self.hop :]).flatten()
        return self.windows(signal).unsqueeze(1)

    def along_trace(self, per_unit: Tensor) -> Tensor:
        """Return the relevance per unit of each sample, summed over the windows that hold it."""
        return _overlaid(per_unit[:, 0], self.pipeline.epoch_samples)

    def relevance(self, per_unit: Tensor) -> Tensor:
        relevance = (self.cells * self._transform(self.along_trace(per_unit)).conj()).real
        relevance[:, 1:-1] *= 2  # These stand for their negative frequencies too.
        return relevance

    def heatmap(self, relevance: Tensor) -> Tensor:
        return relevance.T

    def placed(self, relevance: Tensor) -> Tensor:
        # Such relevance says when, and not at which frequency, so all bins get the same.
        trace = functional.pad(self.along_trace(relevance), (self.hop, self.hop))
        frames = trace.unfold(0, len(self.taper), self.hop) @ self.taper.square()
        return frames[:, None].expand(self.cells.shape) / self.cells.shape[1]

    def places(self) -> tuple[Tensor, Tensor]:
        frames, bins = (torch.arange(size, device=self.signal.device) for size in self.cells.shape)
        return bins, frames[:, None]

    def power_db(self) -> tuple[NDArray[np.floating], float]:
        # Twice for the negative frequencies, and twice for the half that the taper takes.
        density = 4 / self.hop * self.cells.abs().square().T.cpu().numpy()
        floor = 1e-7 * float(density.max()) or 1.0
        return 10 * np.log10(1 + density / floor), floor


class Spectrogram(Domain):
    """A spectrogram or an image, as the power that rises above a reference.

    What lies below the reference is left to it, so that relevance always belongs to power that is
    there. Against a mean spectrum, a missing rhythm would get the same colour as a present one.
    """

    def __init__(
        self,
        signal: Tensor,
        features: Features,
        inputs: Tensor,
        baseline: Tensor,
        level: Tensor | str,
    ) -> None:
        """``inputs`` are the features of the signal's windows.

        ``level`` is the reference's log power, (bins,), or ``silence``, or ``zero`` input.
        """
        super().__init__(signal, features)
        self.baseline = baseline if self.pipeline.needs_baseline else torch.zeros_like(baseline)
        self.own_inputs = inputs
        self.seconds = np.arange(1.0, len(signal) // self.pipeline.rate_hz)
        self.frequencies_hz = frequencies_hz(self.pipeline.bins)
        self.frames = EPOCH_S * self.pipeline.context - 1
        if isinstance(level, Tensor):
            level = functional.pad(level, (0, len(baseline) - len(level)))
            self.reference = torch.minimum(inputs, self._as_input(level - baseline, baseline))
        elif level == "zero" or self.pipeline.scales_each_image:  # Its weakest cell is silence.
            self.reference = torch.zeros_like(inputs)
        else:
            self.reference = self._as_input(-baseline, baseline).expand_as(inputs)
        self.cells = inputs - self.reference
        is_image = self.pipeline.representation == "image"
        self.has_cell_per_pixel = not is_image and self.pipeline.context == 1

    def _as_input(self, spectrum: Tensor, baseline: Tensor) -> Tensor:
        if self.pipeline.representation != "image":
            return spectrum[:, None]
        rows = _resizing(self.pipeline.bins, IMAGE_SIZE).to(spectrum) @ spectrum
        if not self.pipeline.scales_each_image:
            return rows[:, None] / IMAGE_DECADES
        # An image is scaled by its own extremes, and its reference must be scaled alike.
        windows = self.windows(self.signal).float().cpu().numpy()
        own = torch.tensor(log_power(windows, self.pipeline)).to(spectrum) - baseline
        low, high = (extreme.view(-1, 1, 1, 1) for extreme in own.flatten(1).aminmax(dim=1))
        return ((rows[:, None] - low) / (high - low).clamp_min(1e-6)).clamp_min(0)

    def inputs(self, cells: Tensor) -> Tensor:
        return self.reference + cells

    def relevance(self, per_unit: Tensor) -> Tensor:
        return self.cells * per_unit

    def heatmap(self, relevance: Tensor) -> Tensor:
        maps = relevance[:, 0]
        if self.pipeline.representation == "image":
            rows = _resizing(self.pipeline.bins, maps.shape[1]).to(maps)
            maps = rows.T @ maps @ _resizing(self.frames, maps.shape[2]).to(maps)
        return _overlaid(maps[:, : self.pipeline.bins], EPOCH_S)

    def placed(self, relevance: Tensor) -> Tensor:
        return relevance

    def places(self) -> tuple[Tensor, Tensor]:
        windows, _, rows, columns = (
            torch.arange(size, device=self.signal.device) for size in self.cells.shape
        )
        if self.pipeline.representation == "image":
            rows = ((rows + 0.5) * self.pipeline.bins / len(rows)).long()
            columns = ((columns + 0.5) * self.frames / len(columns)).long()
        return rows[:, None], EPOCH_S * windows.view(-1, 1, 1, 1) + columns

    def power_db(self) -> tuple[NDArray[np.floating], float]:
        signal, pipeline = self.signal.float().cpu().numpy(), self.pipeline
        if not self.has_cell_per_pixel:
            return 10 * log_power(signal, pipeline).T, POWER_FLOOR[pipeline.scaling]
        # The input holds every frame but those across two epochs, which saves a second transform.
        inside = (self.own_inputs[:, 0] + self.baseline[:, None])[:, : pipeline.bins]
        power = _overlaid(inside, EPOCH_S).float().cpu().numpy()
        edges = np.arange(pipeline.epoch_samples, len(signal), pipeline.epoch_samples)
        across = signal[edges[:, None] + np.arange(-pipeline.rate_hz, pipeline.rate_hz)]
        power[:, EPOCH_S - 1 :: EPOCH_S] = log_power(across, pipeline)[:, 0].T
        return 10 * power, POWER_FLOOR[pipeline.scaling]


def _resizing(before: int, after: int) -> Tensor:
    """Return the (after, before) matrix of linear interpolation. Its rows add up to 1."""
    return functional.interpolate(torch.eye(before)[None], after, mode="linear")[0].T


def _overlaid(parts: Tensor, step: int) -> Tensor:
    """Add up (parts, ..., time), where each part starts ``step`` after the one before."""
    length = parts.shape[-1]
    if length <= step:  # They lie side by side.
        joined = functional.pad(parts, (0, step - length)).movedim(0, -2).flatten(-2)
        return joined[..., : (len(parts) - 1) * step + length]
    total = parts.new_zeros(*parts.shape[1:-1], (len(parts) - 1) * step + length)
    for index, part in enumerate(parts):
        total[..., index * step :][..., :length] += part
    return total

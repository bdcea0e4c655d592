"""What our transforms have in common."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from sleepnets.arguments import RemembersArguments
from sleepnets.errors import SleepnetsError, require
from sleepnets.pipeline import Pipeline

SIGNAL, SPECTROGRAM = 3, 4
"""The axes of a batch: (batch, channels, samples), or (batch, channels, bins, frames)."""

_RATE_WITHOUT_A_MODEL_HZ = 100.0


class Transform(RemembersArguments, nn.Module):
    """A random change to each example of a batch, which keeps the labels.

    A model takes any module that maps ``(x, y)`` to ``(x, y)``, so your own need not derive from
    this class. If it does, it only has to define ``change``, and it learns the sampling rate from
    the model.

    Parameters
    ----------
    probability
        The chance that an example is changed.
    rate_hz
        The signal's sampling rate. By default it is the model's, or 100 Hz outside a model.

    Examples
    --------
    >>> class Invert(Transform):
    ...     def change(self, x):
    ...         return -x
    >>> x, y = Invert(probability=0.5)(torch.ones(8, 1, 3000), torch.zeros(8))
    """

    accepts: ClassVar[tuple[int, ...]] = (SIGNAL, SPECTROGRAM)

    def __init__(self, *, probability: float = 1.0, rate_hz: float | None = None) -> None:
        super().__init__()
        rules = {
            "probability must be from 0 to 1": 0 <= probability <= 1,
            "rate_hz must be above 0": rate_hz is None or rate_hz > 0,
        }
        require(type(self).__name__, rules)
        self.probability, self._asked_rate_hz = probability, rate_hz
        self.pipeline: Pipeline | None = None  # The model that takes the transform sets it.

    @property
    def rate_hz(self) -> float:
        """The signal's sampling rate."""
        usual = self.pipeline.rate_hz if self.pipeline else _RATE_WITHOUT_A_MODEL_HZ
        return self._asked_rate_hz or usual

    def change(self, x: Tensor) -> Tensor:
        """Return a changed copy of the batch, with new random values for each example."""
        raise TypeError(f"{type(self).__name__} must define change()")

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        check_axes(self, x.ndim)
        changed = self.change(x)
        if self.probability < 1:
            changed = torch.where(uniform(x) < self.probability, changed, x)
        return changed, y


def check_axes(transform: Transform, axes: int) -> None:
    """Refuse a transform that makes no sense for a batch with so many axes."""
    if axes in transform.accepts:
        return
    needs: dict[tuple[int, ...], str] = {
        (SIGNAL,): "the signal, (batch, channels, samples). Put it in a model's transforms",
        (SPECTROGRAM,): "a spectrogram, (batch, channels, bins, frames). Put it in the "
        "input_transforms of a model that reads spectrograms or images",
    }
    usual = "a batch of signals or of spectrograms, with an axis of channels"
    raise SleepnetsError(f"{type(transform).__name__} needs {needs.get(transform.accepts, usual)}.")


def uniform(x: Tensor, low: float = 0.0, high: float = 1.0) -> Tensor:
    """Draw a number for each example, in a shape that broadcasts against the batch."""
    return low + (high - low) * torch.rand(len(x), *[1] * (x.ndim - 1), device=x.device)

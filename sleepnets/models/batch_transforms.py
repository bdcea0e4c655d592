"""From a loaded batch to the network's input: transforms, the STFT, then input transforms."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from sleepnets.balance.noise import Noise, image_noise, signal_noise
from sleepnets.data.windows import Batch
from sleepnets.errors import SleepnetsError
from sleepnets.models.balancing import Balancing
from sleepnets.models.batches import TrainingBatch
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.stages import IGNORED
from sleepnets.transforms.base import SIGNAL, SPECTROGRAM, Transform, check_axes


class BatchTransform(nn.Module):
    """A transform that also sees the batch, and so which windows are copies or neighbours.

    ``x`` is (batch, epochs, channels, ...), and ``y`` is (batch, epochs).
    """

    def forward(
        self, x: Tensor, y: Tensor, batch: Batch, features: Features
    ) -> tuple[Tensor, Tensor]:
        raise TypeError(f"{type(self).__name__} must define forward()")


class BatchTransforms(nn.Module):
    """All that happens to a training batch on its device, in order.

    Attributes
    ----------
    on_signal, on_input
        The `BatchTransform` modules before and after the STFT.
    """

    def __init__(
        self,
        balancing: Balancing,
        transforms: Sequence[nn.Module] | None,
        input_transforms: Sequence[nn.Module] | None,
        pipeline: Pipeline,
    ) -> None:
        super().__init__()
        self.on_signal, self.on_input = nn.ModuleList(), nn.ModuleList()
        noise = balancing.noise
        if balancing.gan:
            self.on_signal.append(GeneratedN1(balancing))
        if noise and noise.snr_db is not None:
            self.on_signal.append(SignalNoise(noise))
        if noise and noise.image_variance is not None:
            self.on_input.append(ImageNoise(noise))
        input_axes = SIGNAL if pipeline.representation == "raw" else SPECTROGRAM
        self.on_signal += _per_window(transforms, "transforms", SIGNAL)
        self.on_input += _per_window(input_transforms, "input_transforms", input_axes)
        # Where a loader gives no signal, noise that also has an image variance makes do with that.
        self._needs_signal = bool(transforms or (noise and noise.image_variance is None))

    @property
    def changes_batches(self) -> bool:
        """Whether there is any transform."""
        return bool(self.on_signal or self.on_input)

    @torch.no_grad()
    def forward(self, batch: Batch, features: Features) -> TrainingBatch:
        x, y = batch.inputs, batch.stages.masked_fill(batch.weight == 0, IGNORED)
        if x is None:
            x = batch.windows.unsqueeze(2)
            for transform in self.on_signal:
                x, y = transform(x, y, batch, features)
            x = features(x.squeeze(2), batch.baseline)
        elif self._needs_signal:
            raise SleepnetsError(
                "transforms and noise.snr_db change the signal, but your loader gives "
                "spectrograms. Use input_transforms or noise.image_variance, or let a sleepnets "
                "model read a SleepData."
            )
        for transform in self.on_input:
            x, y = transform(x, y, batch, features)
        return TrainingBatch(batch, x, y)


class PerWindow(BatchTransform):
    """Runs a user's ``(x, y) -> (x, y)`` module, to which every window is one example.

    A sequence is taken apart because a transform such as time reversal would otherwise move its
    epochs away from their labels.
    """

    def __init__(self, transform: nn.Module) -> None:
        super().__init__()
        self.transform = transform.requires_grad_(False)
        self._ours = [each for each in transform.modules() if isinstance(each, Transform)]

    def forward(
        self, x: Tensor, y: Tensor, batch: Batch, features: Features
    ) -> tuple[Tensor, Tensor]:
        for each in self._ours:
            each.pipeline = features.pipeline
        windows, labels = x.flatten(0, 1), y.flatten()
        # A transform may write into its input, which can be part of a user's dataset.
        windows = windows.clone(memory_format=torch.contiguous_format)
        with torch.autocast(x.device.type, enabled=False):  # Half precision would distort it.
            result = self.transform(windows, labels)
        self._check(result, windows, labels)
        return result[0].to(x.dtype).unflatten(0, y.shape), result[1].long().view_as(y)

    def _check(self, result: Any, x: Tensor, y: Tensor) -> None:
        name = type(self.transform).__name__
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise SleepnetsError(f"{name} must return (x, y), not {type(result).__name__}.")
        new_x, new_y = result
        if not torch.is_tensor(new_y) or new_y.is_floating_point() or new_y.shape != y.shape:
            raise SleepnetsError(
                f"{name} must return one whole-numbered label for each example. To train on mixed "
                "labels or on more examples, override training_step."
            )
        if new_x.ndim != x.ndim or new_x.shape[:2] != x.shape[:2]:
            raise SleepnetsError(
                f"{name} turns x of {tuple(x.shape)} into {tuple(new_x.shape)}. It must keep the "
                "examples, the channels and the number of axes."
            )


def _per_window(transforms: Any, argument: str, axes: int) -> list[PerWindow]:
    if transforms is None:
        return []
    listed = isinstance(transforms, list | tuple | nn.ModuleList)
    if not listed or not all(isinstance(each, nn.Module) for each in transforms):
        raise SleepnetsError(
            f"model.{argument} must be a list of torch.nn.Module objects, such as "
            f"[TimeMask()]. It got {transforms!r}."
        )
    for each in transforms:
        if isinstance(each, Transform):
            check_axes(each, axes)
    return [PerWindow(each) for each in transforms]


class GeneratedN1(BatchTransform):
    """Fills the windows that the sampler has set aside for the GAN."""

    def __init__(self, balancing: Balancing) -> None:
        super().__init__()
        self.balancing = balancing

    def forward(
        self, x: Tensor, y: Tensor, batch: Batch, features: Features
    ) -> tuple[Tensor, Tensor]:
        if self.balancing.generator is None or not len(batch.generated):
            return x, y
        made = self.balancing.generator(len(batch.generated), x.shape[-1]).to(x.dtype)
        return x.flatten(0, 1).index_copy(0, batch.generated, made[:, None]).view_as(x), y


class SignalNoise(BatchTransform):
    """Adds white noise to the noisy copies of N1, as if before the pipeline's filters."""

    def __init__(self, noise: Noise) -> None:
        super().__init__()
        self.noise = noise

    def forward(
        self, x: Tensor, y: Tensor, batch: Batch, features: Features
    ) -> tuple[Tensor, Tensor]:
        if not len(batch.noisy):
            return x, y
        windows = x.flatten(0, 1)
        # The signal is filtered already. Filters are linear, so filtering the noise by itself
        # equals adding it first.
        added = features.filter(signal_noise(self.noise, windows[batch.noisy], batch.copy[:, None]))
        return windows.index_add(0, batch.noisy, added.to(x.dtype)).view_as(x), y


class ImageNoise(BatchTransform):
    """Adds noise to the spectrograms or images of the noisy copies of N1."""

    def __init__(self, noise: Noise) -> None:
        super().__init__()
        self.noise = noise

    def forward(
        self, x: Tensor, y: Tensor, batch: Batch, features: Features
    ) -> tuple[Tensor, Tensor]:
        if not len(batch.noisy):
            return x, y
        images, unit_range = x.flatten(0, 1), features.pipeline.representation == "image"
        added = image_noise(self.noise, images[batch.noisy], unit_range=unit_range)
        return images.index_add(0, batch.noisy, added).unflatten(0, y.shape), y

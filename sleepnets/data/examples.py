"""Labelled examples as ``(x, y)``, for any module."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from sleepnets.data.windows import BatchIndices, Span, TrainingBatches
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.stages import IGNORED, UNSCORED


class TrainingPairs(Dataset[tuple[Tensor, Tensor]]):
    """Gives each training batch as ``(x, y)``, for a module that does not make ``x`` itself."""

    def __init__(self, batches: TrainingBatches) -> None:
        self._batches, self._features = batches, Features(batches.pipeline)

    def __getitem__(self, indices: BatchIndices) -> tuple[Tensor, Tensor]:
        batch = self._batches[indices]
        x = self._features(batch.windows, batch.baseline).contiguous()
        y = batch.stages.masked_fill(batch.weight == 0, IGNORED)
        return (x, y) if batch.sequences else (x[:, 0], y[:, 0])


class Examples(Dataset[tuple[Tensor, Tensor]]):
    """Each labelled epoch of a split, once, as the network reads it.

    ``x`` is (1, samples) or (1, rows, frames), and ``y`` is 0 to 4. With a ``length`` above 1,
    both gain a first axis of consecutive epochs, among which unscored ones have the label -100.

    Attributes
    ----------
    stages
        Every example's ``y``, (examples,) or (examples, length).
    """

    def __init__(self, spans: Sequence[Span], pipeline: Pipeline, length: int = 1) -> None:
        self.spans, self._length = spans, length
        self._pairs = TrainingPairs(TrainingBatches(spans, pipeline, sequences=length > 1))
        tiles = [
            np.pad(span.stages, (0, -len(span) % length), constant_values=UNSCORED)
            for span in spans
        ]
        labels = np.concatenate([np.zeros(0, np.int8), *tiles]).reshape(-1, length)
        self._kept = np.flatnonzero((labels != UNSCORED).any(1))
        self._offsets = np.cumsum([0, *(len(tile) // length for tile in tiles)])
        stages = np.where(labels == UNSCORED, IGNORED, labels)[self._kept]
        self.stages = torch.from_numpy(stages if length > 1 else stages[:, 0]).long()

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[tuple[Tensor, Tensor]]:
        span, first = self._places(indices)
        weight = np.ones((len(span), self._length), np.float32)
        x, y = self._pairs[BatchIndices(span, first, np.zeros(len(span), np.int8), weight)]
        return list(zip(x, y, strict=True))

    def origin(self, index: int) -> tuple[str, str, float]:
        """Return an example's subject, its night, and its first epoch's onset in seconds."""
        (number,), (first,) = self._places([index])
        span = self.spans[number]
        return span.night.subject, span.night.night, float(span.onsets_s[first])

    def _places(self, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        tiles = self._kept[list(indices)]
        span = np.searchsorted(self._offsets, tiles, "right") - 1
        return span, (tiles - self._offsets[span]) * self._length

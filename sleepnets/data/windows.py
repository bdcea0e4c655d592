"""Spans of nights, and the batches that are cut from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import Dataset

from sleepnets.data.night import Night
from sleepnets.pipeline import Pipeline
from sleepnets.stages import EPOCH_S, N1, STAGES, UNSCORED

GENERATED = -1
"""The copy number of a window from the GAN. Originals are 0, and noisy copies count from 1."""


@dataclass(frozen=True, eq=False)
class Span:
    """Consecutive epochs of a night that one split may see. Beyond them it sees silence.

    Attributes
    ----------
    night
        The night.
    start
        The first epoch's position in the night.
    stages
        Shape (epochs,), unscored wherever the label is not this split's.
    """

    night: Night
    start: int
    stages: NDArray[np.int8]

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def onsets_s(self) -> NDArray[np.float64]:
        """When each epoch starts, in seconds from the first sample of the source file."""
        numbers, positions = np.arange(self.start, self.start + len(self)), self.night.positions
        return self.night.start_s + float(EPOCH_S) * (
            numbers if positions is None else positions[numbers]
        )

    def signal(self, first: int, stop: int) -> NDArray[np.float32]:
        """Return a copy of the span's epochs ``first`` to ``stop``, as (epochs, samples)."""
        low, high = (self.start + min(max(at, 0), len(self)) for at in (first, stop))
        inside = self.night.read(low, high)
        result = np.zeros((stop - first, inside.shape[1]), np.float32)
        result[max(-first, 0) :][: len(inside)] = inside
        return result

    def window(self, epoch: int, context: int) -> NDArray[np.float32]:
        """Return the window around one of the span's epochs, as (samples,)."""
        return self.signal(epoch - context // 2, epoch + context // 2 + 1).ravel()


def count_stages(spans: Sequence[Span]) -> NDArray[np.int64]:
    """Return the labelled epochs of each stage, (5,)."""
    counts = np.zeros(len(STAGES), np.int64)
    for span in spans:
        counts += np.bincount(span.stages[span.stages != UNSCORED], minlength=len(STAGES))
    return counts


def n1_epochs(spans: Sequence[Span], most: int) -> Tensor:
    """Return the spans' N1 epochs as (epochs, samples), evenly thinned down to ``most``."""
    places = [(span, int(at)) for span in spans for at in np.flatnonzero(span.stages == N1)]
    places = places[:: -(-len(places) // most)]
    return torch.from_numpy(np.concatenate([span.signal(at, at + 1) for span, at in places]))


class BatchIndices(NamedTuple):
    """Where a batch's rows lie. A row is ``length`` consecutive epochs: 1 for window networks."""

    span: NDArray[np.integer]  # (rows,)
    first: NDArray[np.integer]  # (rows,)
    copy: NDArray[np.integer]  # (rows,)
    weight: NDArray[np.float32]  # (rows, length): how many times each label counts
    continues: bool = False  # whether the rows go on from those of the batch before


class Batch(NamedTuple):
    """A training batch as it is loaded, before the transforms and the STFT.

    ``noisy``, ``generated`` and ``counted`` index the flattened (rows * length) windows. They are
    found on the host, so that a step never waits for the device.
    """

    windows: Tensor  # (rows, length, samples)
    baseline: Tensor  # (rows, 1, bins)
    stages: Tensor  # (rows, length)
    weight: Tensor  # (rows, length): how many times each label counts, 0 where there is none
    noisy: Tensor
    copy: Tensor  # the copy number of each noisy window
    generated: Tensor
    counted: Tensor | None  # each window, as many times as its label counts
    continues: bool  # whether the rows go on from those of the batch before
    sequences: bool  # whether ``x`` and ``y`` keep the axis of epochs
    inputs: Tensor | None = None  # the network's input, from a loader that gives no signal


def make_batch(
    windows: Tensor,
    baseline: Tensor,
    stages: NDArray[np.int64],
    weight: NDArray[np.float32],
    copy: NDArray[np.integer],
    *,
    continues: bool = False,
    sequences: bool = False,
) -> Batch:
    """Return the batch of (rows, length) ``stages``, whose rows have these ``copy`` numbers."""
    # In a copy, only N1 is altered and only N1 counts. The other epochs are its context.
    copy = np.broadcast_to(copy[:, None], stages.shape)
    weight = weight * np.where(copy == 0, stages != UNSCORED, stages == N1)
    copy = np.where(stages == N1, copy, 0).ravel()
    noisy, generated = np.flatnonzero(copy > 0), np.flatnonzero(copy == GENERATED)
    counted = np.arange(weight.size).repeat(weight.ravel().astype(np.intp))
    arrays = (stages, weight, noisy, copy[noisy], generated, counted)
    return Batch._make(
        [windows, baseline, *map(torch.from_numpy, arrays), continues, sequences, None]
    )


class TrainingBatches(Dataset[Batch]):
    """Cuts the batch that a ``BatchIndices`` describes."""

    def __init__(self, spans: Sequence[Span], pipeline: Pipeline, sequences: bool = False) -> None:
        self.spans, self.pipeline, self.sequences = spans, pipeline, sequences

    def __getitem__(self, draw: BatchIndices) -> Batch:
        rows, length = draw.weight.shape
        margin, samples = self.pipeline.margin, self.pipeline.epoch_samples
        windows = np.empty((rows, length, self.pipeline.window_samples), np.float32)
        stages = np.full((rows, length), UNSCORED, np.int64)
        for row, (index, first) in enumerate(zip(draw.span, draw.first.tolist(), strict=True)):
            span = self.spans[index]
            signal = span.signal(first - margin, first + length + margin).ravel()
            windows[row] = np.ndarray(windows.shape[1:], np.float32, signal, 0, (4 * samples, 4))
            labels = span.stages[first : first + length]
            stages[row, : len(labels)] = labels
        baseline = np.stack([self.spans[index].night.baseline for index in draw.span])[:, None]
        return make_batch(
            torch.from_numpy(windows),
            torch.from_numpy(baseline),
            stages,
            draw.weight,
            draw.copy,
            continues=draw.continues,
            sequences=self.sequences,
        )


class WholeSpan(NamedTuple):
    """An evaluation batch: all of span ``number``, or an unlabelled filler if that is -1."""

    number: int
    epochs: Tensor  # (epochs, samples)
    baseline: Tensor  # (bins,)
    stages: Tensor  # (epochs,)


class WholeSpans(Dataset[WholeSpan]):
    """Gives each span whole, so that its logits do not depend on the number of ranks."""

    def __init__(self, spans: Sequence[Span]) -> None:
        self.spans = spans

    def __getitem__(self, number: int) -> WholeSpan:
        span = self.spans[number]
        stages = span.stages if number >= 0 else np.array([UNSCORED])
        return WholeSpan(
            number,
            torch.from_numpy(span.signal(0, len(stages))),
            torch.tensor(span.night.baseline),
            torch.tensor(stages, dtype=torch.int64),
        )


class NamedNights(Dataset[tuple[WholeSpan, dict[str, Any]]]):
    """Gives each span whole, with the names that a prediction carries."""

    def __init__(self, spans: Sequence[Span], splits: Mapping[Night, str]) -> None:
        self.spans, self.splits = WholeSpans(spans), splits

    def __getitem__(self, number: int) -> tuple[WholeSpan, dict[str, Any]]:
        span = self.spans.spans[number]
        names = {"subject": span.night.subject, "night": span.night.night}
        return self.spans[number], {
            **names,
            "split": self.splits[span.night],
            "onsets_s": span.onsets_s,
        }

    def __len__(self) -> int:
        return len(self.spans.spans)

"""The order of training batches, and how they are shared among ranks.

A pass depends only on the seed and its number, so a run can resume in the middle of one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch.utils.data import DistributedSampler, SequentialSampler

from sleepnets.balance.sampling import Sampling, draw_pass
from sleepnets.data.night import Night
from sleepnets.data.windows import GENERATED, BatchIndices, Span
from sleepnets.stages import N1


@dataclass(frozen=True, kw_only=True)
class SamplerConfig:
    """The batches that a model wants.

    Attributes
    ----------
    batch_size
        Rows in each rank's batch.
    length
        Consecutive epochs in a row.
    in_order
        Whether each night is cut into ``batch_size`` rows that are fed from start to end.
    sampling
        How often each epoch is drawn. In longer rows, a label counts that many times instead.
    noisy_copies, generated
        The extra copies of N1.
    """

    batch_size: int
    length: int = 1
    in_order: bool = False
    sampling: Sampling = "natural"
    noisy_copies: int = 0
    generated: bool = False

    @property
    def copies(self) -> list[int]:
        """The number of each extra copy."""
        return [*range(1, self.noisy_copies + 1), *([GENERATED] if self.generated else [])]


Feeding = SamplerConfig  # The name under which overrides of ``Stager.feeding`` may import it.


class TrainingSampler(DistributedSampler[Any]):
    """Yields this rank's ``BatchIndices`` for each step. Every rank gets the same number of steps.

    ``position`` returns the current pass, and how many of its steps are already done. Being a
    ``DistributedSampler`` stops Lightning from sharding the batches a second time.
    """

    def __init__(
        self,
        spans: Sequence[Span],
        config: SamplerConfig,
        *,
        seed: int,
        rank: int = 0,
        ranks: int = 1,
        position: Callable[[], tuple[int, int]] = lambda: (0, 0),
    ) -> None:
        super().__init__(spans, ranks, rank, seed=seed)  # type: ignore[arg-type]
        self.config, self.position = config, position
        self.stages = np.concatenate([span.stages for span in spans])
        self.offsets = np.cumsum([0, *map(len, spans)])
        self.spans_of_night: dict[Night, list[int]] = {}
        for index, span in enumerate(spans):
            self.spans_of_night.setdefault(span.night, []).append(index)
        self.steps = self._plan(0)[0]

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[BatchIndices]:
        number, done = self.position()
        steps, draw = self._plan(number)
        yield from map(draw, range(done, steps))

    def _plan(self, number: int) -> tuple[int, Callable[[int], BatchIndices]]:
        rng = np.random.default_rng([self.seed, number])
        if self.config.in_order:
            return self._nights_in_order(rng)
        drawn = draw_pass(self.stages, self.config.sampling, rng)
        if self.config.length == 1:
            return self._windows(drawn, rng)
        return self._stretches(np.bincount(drawn, minlength=len(self.stages)), rng)

    def _rows_of_steps(self, rows: int) -> tuple[int, Callable[[int], NDArray[np.intp]]]:
        """Deal rows out to steps and ranks, filling the last batches from the first rows."""
        size = self.config.batch_size
        first = self.rank * size + np.arange(size)
        stride = size * self.num_replicas
        return -(-rows // stride), lambda step: (first + step * stride) % rows

    def _windows(
        self, drawn: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[int, Callable[[int], BatchIndices]]:
        copy = np.zeros(len(drawn), np.int8)
        if copies := self.config.copies:
            extra = np.flatnonzero(self.stages == N1).repeat(len(copies))
            places = rng.integers(len(drawn) + 1, size=len(extra))
            drawn = np.insert(drawn, places, extra)
            copy = np.insert(copy, places, np.resize(copies, len(extra)))
        steps, rows_of = self._rows_of_steps(len(drawn))

        def draw(step: int) -> BatchIndices:
            rows = rows_of(step)
            span = np.searchsorted(self.offsets, drawn[rows], "right") - 1
            weight = np.ones((len(rows), 1), np.float32)
            return BatchIndices(span, drawn[rows] - self.offsets[span], copy[rows], weight)

        return steps, draw

    def _stretches(
        self, times: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[int, Callable[[int], BatchIndices]]:
        """Tile each span with rows, cut at new places in every pass."""
        length = self.config.length
        tiles = []  # span, the range of epochs whose labels count, copy
        for span, size in enumerate(np.diff(self.offsets)):
            count = -(-size // length)
            # The slack of the last tile lets the cuts move without changing their number.
            starts = np.arange(count) * length - rng.integers(count * length - size + 1)
            tiles += [(span, max(start, 0), min(start + length, size), 0) for start in starts]
            stages = self.stages[self.offsets[span] :][:size]
            for start in np.unique(np.flatnonzero(stages == N1) // length) * length:
                stop = min(start + length, size)
                tiles += [(span, start, stop, copy) for copy in self.config.copies]
        table = rng.permutation(np.array(tiles))
        steps, rows_of = self._rows_of_steps(len(table))

        def draw(step: int) -> BatchIndices:
            span, start, stop, copy = table[rows_of(step)].T
            size = self.offsets[span + 1] - self.offsets[span]
            first = np.maximum(np.minimum(start, size - length), 0)
            epoch = first[:, None] + np.arange(length)
            counted = (epoch >= start[:, None]) & (epoch < stop[:, None])
            drawn = times[self.offsets[span, None] + np.where(counted, epoch, 0)]
            weight = counted * np.where(copy[:, None] == 0, drawn, 1)
            return BatchIndices(span, first, copy, weight.astype(np.float32))

        return steps, draw

    def _nights_in_order(
        self, rng: np.random.Generator
    ) -> tuple[int, Callable[[int], BatchIndices]]:
        """Walk through the nights one at a time. Each rank takes an equal piece of that walk."""
        length = self.config.length
        cuts = [self._cut_night(np.array(spans)) for spans in self.spans_of_night.values()]
        walk = [
            (night, at)
            for night in rng.permutation(len(cuts))
            for at in range(0, cuts[night][0], length)
        ]
        steps = -(-len(walk) // self.num_replicas)

        def draw(step: int) -> BatchIndices:
            night, at = walk[(self.rank * steps + step) % len(walk)]
            part, span, own = cuts[night]
            # The last rows reach back instead of past the end; the overlap is counted once.
            size = self.offsets[span + 1] - self.offsets[span]
            first = np.maximum(np.minimum(own, size - part), 0) + at
            epoch = first[:, None] + np.arange(min(length, part - at))
            weight = (epoch >= own[:, None]) & (epoch < size[:, None])
            copy = np.zeros(len(span), np.int8)
            return BatchIndices(span, first, copy, weight.astype(np.float32), at * step > 0)

        return steps, draw

    def _cut_night(self, spans: NDArray[np.intp]) -> tuple[int, NDArray[np.intp], NDArray[np.intp]]:
        """Return the length of a night's rows, and each row's span and first own epoch.

        The rows come from all of the night's spans: batch norm needs a mix of stages.
        """
        sizes = self.offsets[spans + 1] - self.offsets[spans]
        rows = -(-self.config.batch_size * sizes // sizes.sum())
        part = int(np.max(-(-sizes // rows)))
        return part, spans.repeat(rows), np.concatenate([np.arange(n) * part for n in rows])


class OverfittingSampler(TrainingSampler, SequentialSampler):  # type: ignore[misc]
    """Repeats the first pass, for the Trainer's ``overfit_batches``.

    With that option, Lightning replaces any sampler that is not a ``SequentialSampler``.
    """

    def _plan(self, number: int) -> tuple[int, Callable[[int], BatchIndices]]:
        return super()._plan(0)


class EvaluationSampler(DistributedSampler[int], SequentialSampler):
    """Gives each span to exactly one rank, and fillers (-1) to ranks that have fewer."""

    def __init__(self, spans: Sequence[Span], ranks: int, rank: int) -> None:
        super().__init__(spans, ranks, rank, shuffle=False)  # type: ignore[arg-type]

    def __iter__(self) -> Iterator[int]:
        spans = len(self.dataset)  # type: ignore[arg-type]
        for number in range(self.rank, self.total_size, self.num_replicas):
            yield number if number < spans else -1

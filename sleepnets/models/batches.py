"""The batch that a training step gets, and the adapter for a user's own loader."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities.seed import isolate_rng
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from sleepnets.data.windows import Batch, make_batch
from sleepnets.errors import SleepnetsError
from sleepnets.pipeline import Pipeline
from sleepnets.stages import IGNORED, N1, STAGES, UNSCORED


class TrainingBatch:
    """A batch after the transforms and the STFT. ``x, y = batch`` unpacks it.

    It is no tuple, because DDP would rebuild a tuple without its attributes.

    Attributes
    ----------
    x
        What the model's ``forward`` takes: (batch, 1, ...), or (batch, epochs, 1, ...) for a model
        that trains on sequences.
    y
        The labels, (batch,) or (batch, epochs). An epoch that is only context has -100.
    inputs, stages
        The same, always with an axis of epochs. An unscored epoch has -1.
    weight
        How many times each label counts, (batch, epochs).

    The other fields of the loaded `Batch`, such as ``continues``, can be read here too.
    """

    def __init__(self, loaded: Batch, inputs: Tensor, labels: Tensor) -> None:
        self._loaded, self.inputs = loaded, inputs
        self.x, self.y = (inputs, labels) if loaded.sequences else (inputs[:, 0], labels[:, 0])
        self.stages = torch.where(loaded.weight > 0, labels.clamp_min(UNSCORED), loaded.stages)
        self.weight = loaded.weight * (labels >= 0)

    def __getattr__(self, name: str) -> Any:
        if "_loaded" not in vars(self):  # While it is being copied.
            raise AttributeError(name)
        return getattr(self._loaded, name)

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.x, self.y))

    def __getitem__(self, index: int | slice) -> Any:
        return (self.x, self.y)[index]

    def __len__(self) -> int:
        return 2


def with_epoch_axis(pair: Any, pipeline: Pipeline) -> tuple[Tensor, Tensor]:
    """Check a loader's ``(x, y)``, and return (batch, epochs, 1, ...) and (batch, epochs)."""
    if not (isinstance(pair, Sequence) and len(pair) >= 2 and torch.is_tensor(pair[0])):
        raise SleepnetsError(
            f"A batch must be a pair of tensors (x, y), not {type(pair).__name__}."
        )
    x, y = pair[:2]
    axes = ["1", "samples"] if pipeline.representation == "raw" else ["1", "bins", "frames"]
    if (
        y.ndim not in (1, 2)
        or x.shape[: y.ndim + 1] != (*y.shape, 1)
        or x.ndim != y.ndim + len(axes)
    ):
        raise SleepnetsError(
            f"This model needs x of (batch, {', '.join(axes)}) and y of (batch,), or both with an "
            f"axis of epochs after the batch. It got {tuple(x.shape)} and {tuple(y.shape)}."
        )
    x, y = (x, y) if y.ndim == 2 else (x[:, None], y[:, None])
    return x.float() if x.dtype == torch.float64 else x, y.long().clamp_min(UNSCORED)


def finished_batch(pair: Any, pipeline: Pipeline) -> TrainingBatch:
    """Return an ``(x, y)`` that needs no transforms as a training batch, on its own device."""
    x, y = with_epoch_axis(pair, pipeline)
    none, weight = y.new_zeros(0), (y != UNSCORED).float()
    batch = Batch(none, none, y, weight, none, none, none, None, False, pair[1].ndim == 2)
    return TrainingBatch(batch, x, y.masked_fill(y == UNSCORED, IGNORED))


def batch_from_pair(pair: Any, pipeline: Pipeline, noisy_copies: int) -> Batch:
    """Turn a loader's ``(x, y)`` into the batch that our DataModules load, with copies of N1."""
    x, y = with_epoch_axis(pair, pipeline)
    stages, copy = y.cpu().numpy(), np.zeros(len(y), np.int8)
    if noisy_copies:
        with_n1 = np.flatnonzero((stages == N1).any(1))
        rows = np.concatenate([np.arange(len(y)), with_n1.repeat(noisy_copies)])
        copy = np.append(copy, np.tile(np.arange(1, noisy_copies + 1), len(with_n1)))
        x, stages = x[torch.from_numpy(rows)], stages[rows]
    nothing, weight = x.new_zeros(0), np.ones(stages.shape, np.float32)
    batch = make_batch(nothing, nothing, stages, weight, copy, sequences=pair[1].ndim == 2)
    if pipeline.representation == "raw":
        return batch._replace(windows=x[:, :, 0])
    return batch._replace(inputs=x)


def count_labels(loader: Any) -> NDArray[np.int64]:
    """Count the stages that one pass draws, leaving the loader and the random state as they are."""
    if not isinstance(loader, DataLoader) or isinstance(loader.dataset, IterableDataset):
        raise SleepnetsError(
            "A rule for loss_weights needs the stage counts, which only a SleepData or a loader "
            "over an indexed dataset gives. Pass sleepnets.balance.loss_weights(rule, counts)."
        )
    own = getattr(loader.sampler, "generator", None)
    state, counts = own and own.get_state(), np.zeros(len(STAGES), np.int64)
    with isolate_rng():
        order: dict[str, Any] = {"batch_sampler": loader.batch_sampler}
        if loader.batch_sampler is None:
            order = {"sampler": loader.sampler, "batch_size": None}
        workers, collate = loader.num_workers, loader.collate_fn
        for _, y, *_ in DataLoader(
            loader.dataset, num_workers=workers, collate_fn=collate, **order
        ):
            counts += np.bincount(y[y >= 0].long().cpu(), minlength=len(STAGES))[: len(STAGES)]
    if own:
        own.set_state(state)
    return counts

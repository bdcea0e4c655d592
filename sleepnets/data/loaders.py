"""The DataLoaders of a ``SleepData``."""

from collections.abc import Callable, Sequence
from typing import Any

from lightning import Trainer
from torch.utils.data import DataLoader, Dataset

from sleepnets.cores import usable_cores
from sleepnets.data.examples import Examples, TrainingPairs
from sleepnets.data.samplers import (
    EvaluationSampler,
    OverfittingSampler,
    SamplerConfig,
    TrainingSampler,
)
from sleepnets.data.windows import Span, TrainingBatches, WholeSpans
from sleepnets.pipeline import Pipeline
from sleepnets.seeds import run_seed
from sleepnets.stopping import shield_loader_worker

BATCH_SIZE = 64
"""The batch size where neither the data nor the model has one."""


class Loaders:
    """Makes loaders that suit a Trainer's devices and ranks, or that work without one."""

    def __init__(self, trainer: Trainer | None, workers: int | None) -> None:
        self.trainer = trainer
        self.rank, self.ranks = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        self.on_gpu = trainer is not None and trainer.strategy.root_device.type == "cuda"
        if workers is None:
            per_gpu = min(4, usable_cores() // trainer.num_devices) if trainer else 0
            workers = per_gpu if self.on_gpu else 0
        self.workers = workers

    def examples(self, examples: Examples, batch_size: int, *, training: bool) -> DataLoader[Any]:
        """Return an ordinary loader of ``(x, y)``, which Lightning shards among ranks."""
        per_rank = -(-len(examples) // self.ranks)
        # Batch norm cannot train on a single example.
        ends_with_one = training and per_rank > batch_size and per_rank % batch_size == 1
        return self.of(examples, batch_size=batch_size, shuffle=training, drop_last=ends_with_one)

    def training(
        self,
        spans: Sequence[Span],
        pipeline: Pipeline,
        config: SamplerConfig,
        position: Callable[[], tuple[int, int]],
        *,
        as_pairs: bool,
    ) -> DataLoader[Any]:
        """Return a loader whose pass starts at ``position``: the pass and the steps done."""
        overfitting = getattr(self.trainer, "overfit_batches", 0) > 0
        sampler = (OverfittingSampler if overfitting else TrainingSampler)(
            spans, config, seed=run_seed(), rank=self.rank, ranks=self.ranks, position=position
        )
        batches = TrainingBatches(spans, pipeline, sequences=config.length > 1)
        return self.of(TrainingPairs(batches) if as_pairs else batches, sampler=sampler)

    def whole_nights(self, spans: Sequence[Span]) -> DataLoader[Any]:
        """Return a loader that gives each span whole, to exactly one rank."""
        return self.of(WholeSpans(spans), sampler=EvaluationSampler(spans, self.ranks, self.rank))

    def of(self, dataset: Dataset[Any], **options: Any) -> DataLoader[Any]:
        """Return a loader of a dataset. Without a ``batch_size``, its items are whole batches."""
        # Up to torch 2.11, each new loader with lasting workers and pinned memory leaks files.
        lasting = not getattr(self.trainer, "reload_dataloaders_every_n_epochs", 0)
        return DataLoader(
            dataset,
            num_workers=self.workers,
            persistent_workers=self.workers > 0 and lasting,
            worker_init_fn=shield_loader_worker,
            pin_memory=self.on_gpu,
            batch_size=options.pop("batch_size", None),
            **options,
        )

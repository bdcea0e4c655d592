"""DeepSleepNet's two-step training, as one fit."""

from collections.abc import Iterable
from typing import Any

import torch
from lightning import Callback, Trainer
from torch import Tensor

from sleepnets import nets
from sleepnets.balance.sampling import Sampling
from sleepnets.data.samplers import SamplerConfig
from sleepnets.data.windows import WholeSpan
from sleepnets.errors import SleepnetsError
from sleepnets.models.base import Stager, raw_pipeline
from sleepnets.models.batches import TrainingBatch
from sleepnets.pipeline.settings import PipelineArgument

_RAW = raw_pipeline(context=1)
_CLIP_NORM = 10.0
_RELOAD = "reload_dataloaders_every_n_epochs"


class DeepSleepNet(Stager):
    """DeepSleepNet (Supratak et al. 2017).

    Step 1 trains the CNNs on single epochs; sampling, noise and the GAN act there. Step 2 trains
    everything on nights in their order. Loss weights act in both.

    Parameters
    ----------
    peepholes
        Whether the LSTMs have peepholes, as in the paper. Without them a fused kernel runs.
    sequence_learning
        False trains and keeps only the step 1 model: the paper's ablation.
    pretrain_passes
        The passes of step 1. By default a third of all passes.
    cnn_learning_rate
        The CNNs' rate in step 2. A schedule changes it in proportion to the other layers' rate.
    subsequences
        The parts that step 2 cuts each night into, which are its batch.
    sequence_length
        The epochs that step 2 takes from each part at a time.
    """

    batch_size = 100
    leaves_parameters_unused = True
    net: nets.DeepSleepNet
    reads = ("raw",)

    def __init__(
        self,
        *,
        width: float = 1.0,
        peepholes: bool = True,
        sequence_learning: bool = True,
        pretrain_passes: int | None = None,
        cnn_learning_rate: float = 1e-6,
        subsequences: int = 10,
        sequence_length: int = 25,
        pipeline: PipelineArgument = _RAW,
        sampling: Sampling = "oversample",
        learning_rate: float = 1e-4,
        patience: int | None = None,
        **kwargs: Any,
    ) -> None:
        pipeline = self._whole_pipeline(pipeline)
        if pipeline.context != 1:
            raise SleepnetsError(
                "DeepSleepNet's LSTMs give it context: pipeline.context must be 1."
            )
        if subsequences < 2 or sequence_length < 1:
            raise SleepnetsError("model.subsequences must be at least 2, and sequence_length 1.")
        options = {"peepholes": peepholes, "sequence_learning": sequence_learning}
        super().__init__(
            "DeepSleepNet",
            {"rate_hz": pipeline.rate_hz, "width": width, **options},
            pipeline=pipeline,
            sampling=sampling,
            learning_rate=learning_rate,
            patience=patience,
            **kwargs,
        )
        self.passes = 300 if sequence_learning else 100
        self.pretrain_passes, self.cnn_learning_rate = pretrain_passes, cnn_learning_rate
        self.subsequences, self.sequence_length = subsequences, sequence_length
        self._two_steps = TwoSteps()
        if sequence_learning:
            self.recipe_callbacks.append(self._two_steps)

    @property
    def _in_step_2(self) -> bool:
        passes_of_step_1 = self._two_steps.passes_of_step_1
        return passes_of_step_1 is not None and len(self.history) >= passes_of_step_1

    def feeding(self, batch_size: int | None) -> SamplerConfig:
        if self._in_step_2:
            return SamplerConfig(
                batch_size=self.subsequences, length=self.sequence_length, in_order=True
            )
        return super().feeding(batch_size)

    def _parameter_groups(self) -> Iterable[Any]:
        if self.resumes_one_group:
            return super()._parameter_groups()
        cnns = [*self.net.small.parameters(), *self.net.large.parameters()]
        rest = [p for p in self.net.parameters() if all(p is not other for other in cnns)]
        chosen = (self._chosen[0] or {}).get("init_args", {})
        self._two_steps.cnn_share = self.cnn_learning_rate / chosen.get("lr", self.learning_rate)
        return [{"params": cnns}, {"params": rest}]

    def rate_factors(self) -> list[float]:
        return [self.cnn_learning_rate / self.learning_rate if self._in_step_2 else 1.0, 1.0]

    def training_logits(self, inputs: Tensor, batch: TrainingBatch) -> Tensor:
        if not self._in_step_2:
            return self._run(self.net.classify_alone, inputs)
        carried = self._hidden_state["states"] if batch.continues else ()
        features, states = self.net.relate(self._run(self.net.encode, inputs), carried)
        # Contiguous, as they are after a resume: the layout changes how products round.
        self._hidden_state["states"] = [tuple(t.detach().contiguous() for t in s) for s in states]
        return self.net.head(features)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self._in_step_2:
            torch.nn.utils.clip_grad_norm_(self.net.parameters(), _CLIP_NORM)

    @property
    def _validating_step_1(self) -> bool:
        return self.trainer.state.fn == "fit" and not self._in_step_2

    def evaluation_logits(self, inputs: Tensor) -> Tensor:
        if self._validating_step_1:
            return self.net.classify_alone(inputs).flatten(0, 1).float()
        return super().evaluation_logits(inputs)

    def span_logits(self, span: WholeSpan, wanted: Tensor | None) -> Tensor:
        if self._validating_step_1:
            return self.evaluation_logits(self.features(span.epochs).unsqueeze(0))
        return super().span_logits(span, wanted)


class TwoSteps(Callback):
    """Take DeepSleepNet from step 1 to step 2, under any optimiser and scheduler.

    Attributes
    ----------
    passes_of_step_1
        Known once a fit is set up.
    cnn_share
        The CNNs' rate in step 2, as a share of the rest's. None if they have no group of their own.
    """

    def __init__(self) -> None:
        self.passes_of_step_1: int | None = None
        self.cnn_share: float | None = None
        self._reloading: int | None = None

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        if stage != "fit":
            return
        limit = max(trainer.max_epochs or 0, 0)
        passes = pl_module.pretrain_passes
        passes = round((limit or pl_module.passes) / 3) if passes is None else passes
        if 0 < limit <= passes:
            raise SleepnetsError(
                f"model.pretrain_passes ({passes}) leaves no pass for step 2. "
                f"Make it less than trainer.max_epochs ({limit})."
            )
        if pl_module.balancing.copies and not passes:
            raise SleepnetsError("Noise and the GAN act in step 1: raise pretrain_passes.")
        # Weights from step 1 have untrained LSTMs, so they cannot be the best.
        self.passes_of_step_1 = pl_module.monitoring.history.pretraining_passes = passes

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if len(pl_module.history) == self.passes_of_step_1:
            # The batches of step 2 differ, so the loader is made anew, this once.
            self._reloading = vars(trainer)[_RELOAD]
            vars(trainer)[_RELOAD] = 1

    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        if self._reloading is not None:
            vars(trainer)[_RELOAD], self._reloading = self._reloading, None

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: Any, batch: Any, batch_idx: int
    ) -> None:
        if not pl_module._in_step_2:
            return
        optimizer = trainer.optimizers[0]
        if (trainer.current_epoch, batch_idx) == (self.passes_of_step_1, 0):
            optimizer.state.clear()
        if self.cnn_share is not None and not pl_module.planned_schedule(optimizer):
            cnns, rest, *_ = optimizer.param_groups
            cnns["lr"] = rest["lr"] * self.cnn_share

"""The LightningModule that all architectures share."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, get_args

import torch
from lightning import Callback, LightningModule
from lightning.fabric.utilities.apply_func import move_data_to_device
from torch import Tensor, nn
from torch.optim import Optimizer

from sleepnets.arguments import RemembersArguments, defaults_of, restate
from sleepnets.balance import GAN, FocalLoss, Noise
from sleepnets.balance.sampling import Sampling
from sleepnets.balance.weights import WeightRule
from sleepnets.callbacks.evaluator import Metric
from sleepnets.callbacks.history import Monitoring
from sleepnets.compat.stager import ReleasedMethods
from sleepnets.data.request import DataRequest
from sleepnets.data.samplers import SamplerConfig
from sleepnets.data.splits import Role
from sleepnets.data.windows import Batch, WholeSpan
from sleepnets.errors import SleepnetsError, require
from sleepnets.models import optimizers
from sleepnets.models.balancing import Balancing
from sleepnets.models.batch_transforms import BatchTransforms
from sleepnets.models.batches import TrainingBatch, batch_from_pair, finished_batch, with_epoch_axis
from sleepnets.models.freezing import freeze_features
from sleepnets.models.hparams import plain_arguments, stored_objects
from sleepnets.models.loss import StageLoss
from sleepnets.models.optimizers import Described
from sleepnets.models.recipe_state import RecipeState
from sleepnets.nets.base import Network, convolution_weights, is_sequence
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.settings import PipelineArgument, Representation, changed
from sleepnets.stages import UNSCORED
from sleepnets.transforms import Transform
from sleepnets.weights.file import build_network
from sleepnets.weights.staging import night_logits

CHECKPOINT_FORMAT = 2
EVALUATION_STEPS: dict[Role, str] = {"validation": "validation_step", "test": "test_step"}

_SPECTROGRAM = Pipeline()


class Stager(RemembersArguments, ReleasedMethods, LightningModule):
    """Trains a network to stage sleep. The defaults are Zhou's recipe.

    It takes a sleepnets DataModule, or any loader of ``(x, y)`` with ``x`` as the network reads it.
    A subclass passes its network's name and arguments, and its pipeline. If it overrides
    ``training_step``, it can write ``x, y = batch`` and ``self.loss(self(x), batch)``.

    Parameters
    ----------
    pipeline
        How a recording becomes the network's input. A dict, such as ``{"context": 1}``, changes
        single settings of the model's own pipeline. A ``Pipeline`` replaces all of them.
    loss
        A module that maps (n, classes) logits and (n,) labels to their mean loss, or to each one's.
        It sees labelled epochs only. By default it is the cross-entropy.
    transforms
        Modules that map ``(x, y)`` to ``(x, y)`` in training, where ``x`` is the signal, (batch,
        channels, samples).
    input_transforms
        The same for the network's input, after the STFT.
    loss_weights
        A rule, which is applied to the training split's counts, or five weights of your own.
    noise
        Noisy copies of the N1 training windows.
    gan
        Generated N1 training windows.
    sampling
        Each epoch once per pass, oversampling to equal stages, or class-balanced batches.
    learning_rate
        The rate at the start.
    l2
        The loss gains this times the sum of the squared penalised weights.
    patience
        The rate halves after this many passes without a better validation score. Null: never.
    monitor
        The validation score that chooses the best pass.
    compile
        Train through ``torch.compile``. It can help on a GPU, and is slower on a CPU.

    Other Parameters
    ----------------
    width
        In the models that take it, the factor on every layer's published size.
    """

    passes: int = 40
    """The recipe's number of passes, which ``trainer.max_epochs`` overrides."""
    batch_size: ClassVar[int] = 64
    reads: ClassVar[tuple[Representation, ...]] = get_args(Representation)
    leaves_parameters_unused: ClassVar[bool] = False
    """Whether a step can skip parameters, which then need a zero gradient under DDP."""

    def __init__(
        self,
        architecture: str,
        arguments: Mapping[str, Any],
        /,
        *,
        pipeline: PipelineArgument = _SPECTROGRAM,
        # Our classes come first in these types, so that a short name means ours.
        loss: FocalLoss | nn.Module | None = None,
        transforms: list[Transform | nn.Module] | None = None,
        input_transforms: list[Transform | nn.Module] | None = None,
        loss_weights: WeightRule | list[float] | None = None,
        noise: Noise | None = None,
        gan: GAN | None = None,
        sampling: Sampling = "natural",
        learning_rate: float = 1e-3,
        l2: float = 1e-3,
        patience: int | None = 3,
        monitor: Metric = "accuracy",
        compile: bool = False,
    ) -> None:
        super().__init__()
        self.pipeline = pipeline = self._whole_pipeline(pipeline)
        if pipeline.representation not in self.reads:
            raise SleepnetsError(
                f"{architecture} needs pipeline.representation {' or '.join(self.reads)}, "
                f"not {pipeline.representation}."
            )
        if noise and noise.image_variance is not None and pipeline.representation == "raw":
            raise SleepnetsError(
                "Image noise needs a spectrogram or an image, but this model reads the raw "
                "signal. Use noise.snr_db instead of noise.image_variance."
            )
        rules = {
            f"sampling must be one of {get_args(Sampling)}": sampling in get_args(Sampling),
            f"monitor must be one of {get_args(Metric)}": monitor in get_args(Metric),
            "learning_rate must be above 0": learning_rate > 0,
            "l2 must be at least 0": l2 >= 0,
            "patience must be at least 1": patience is None or patience >= 1,
        }
        require("model", rules)
        self.architecture, self.arguments = architecture, dict(arguments)
        self.sampling, self.learning_rate = sampling, learning_rate
        self.l2, self.patience, self.monitor = l2, patience, f"val_{monitor}"

        self.net = build_network(architecture, arguments)
        self.features = Features(pipeline)
        self._stage_loss = StageLoss(loss, weighted=loss_weights is not None)
        if not hasattr(type(self), "loss"):  # A subclass is free to use that name itself.
            vars(self)["loss"] = self._stage_loss
        self.balancing = Balancing(self._stage_loss, loss_weights, noise, gan, sampling)
        self.batch_transforms = BatchTransforms(
            self.balancing, transforms, input_transforms, pipeline
        )

        self.monitoring, state = Monitoring(_labelled_logits, monitor), RecipeState()
        self.evaluator, self.history = self.monitoring.evaluator, self.monitoring.history.passes
        self._hidden_state = state.hidden_state
        self.recipe_callbacks = [*self.monitoring.callbacks(), self.balancing, state]
        self._is_transformed = False  # Whether the present batch has been through the transforms.
        self._run = torch.compile(_call) if compile else _call
        self._chosen: tuple[Described | None, Described | None] = (None, None)
        self.has_used_choice = False
        self.save_hyperparameters(plain_arguments(self))

    def _whole_pipeline(self, given: PipelineArgument) -> Pipeline:
        """Apply a dict of settings to the pipeline that this class has by default."""
        default = defaults_of(type(self)).get("pipeline")
        pipeline = changed(default if isinstance(default, Pipeline) else _SPECTROGRAM, given)
        restate(self, "pipeline", given, pipeline)
        return pipeline

    def forward(self, windows: Tensor, baseline: Tensor | None = None) -> Tensor:
        """Return the logits of ``x`` as the network reads it, or of prepared windows.

        Those are (batch, samples), or (batch, epochs, samples) for a sequence network.
        """
        x = self.input_of(windows, baseline)
        single_epochs = x.ndim == (3 if self.pipeline.representation == "raw" else 4)
        return (
            self.net(x[:, None])[:, 0] if is_sequence(self.net) and single_epochs else self.net(x)
        )

    def example_input(self) -> Tensor:
        """Return noise as the network reads it: two examples, or two sequences."""
        return self.features.example(2 if is_sequence(self.net) else None)

    def freeze_features(self) -> None:
        """Train only the classifier. The other layers keep their weights and statistics."""
        frozen = freeze_features(self.net, self.example_input(), self.architecture)
        self.recipe_callbacks.append(frozen)

    # Data.

    def rows(self, batch_size: int | None) -> int:
        """Return the batch size per device: the DataModule's if it is set, else the recipe's."""
        return batch_size or self.batch_size

    def feeding(self, batch_size: int | None) -> SamplerConfig:
        """Say which batches the current pass needs."""
        return SamplerConfig(
            batch_size=self.rows(batch_size),
            sampling=self.sampling,
            noisy_copies=self.balancing.noisy_copies,
            generated=self.balancing.gan is not None,
        )

    def data_request(self) -> DataRequest:
        # A step that a subclass has written for itself expects (x, y).
        whole_nights = tuple(
            role
            for role, step in EVALUATION_STEPS.items()
            if getattr(type(self), step) is getattr(Stager, step) or self.step_takes_nights(step)
        )
        return DataRequest(
            pipeline=self.pipeline,
            length=getattr(self, "length", 1) if is_sequence(self.net) else 1,
            sampler=self.feeding,
            makes_inputs=True,
            whole_nights=whole_nights,
        )

    def _apply_batch_transfer_handler(
        self, batch: Any, device: torch.device | None = None, dataloader_idx: int = 0
    ) -> Any:
        # This calls Lightning's public batch hooks, which so stay free for users and get (x, y).
        # A user's own batch stays as it is, unless something here has work to do on it.
        has_work = self.batch_transforms.changes_batches or self._stage_loss.criterion is not None
        training = self._trainer is not None and self.trainer.training
        self._is_transformed = training and (has_work or isinstance(batch, Batch))
        if self._is_transformed:
            with self.trainer.precision_plugin.forward_context():  # For the GAN's network.
                batch = self._transformed(batch, device or self.device)
        return super()._apply_batch_transfer_handler(batch, device, dataloader_idx)

    def _transformed(self, batch: Any, device: torch.device) -> TrainingBatch:
        """Bring a batch from any loader to the device, and there through the transforms."""
        if not isinstance(batch, Batch):
            batch = batch_from_pair(batch, self.pipeline, self.balancing.noisy_copies)
        return self.batch_transforms(move_data_to_device(batch, device), self.features)

    # Training.

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        pending = self.batch_transforms.changes_batches and not self._is_transformed
        if isinstance(batch, Batch) or (pending and not isinstance(batch, TrainingBatch)):
            batch = self._transformed(batch, next(self.buffers()).device)
        elif not isinstance(batch, TrainingBatch):
            batch = finished_batch(batch, self.pipeline)
        loss, *others = self.training_losses(batch.inputs, batch)
        self.monitoring.history.report(loss)
        loss = sum(others, loss)
        if self.l2:
            loss = loss + self.l2 * sum(w.square().sum() for w in self.penalised())
        if self.leaves_parameters_unused and self.trainer.world_size > 1:
            loss = loss + 0 * sum(p.flatten()[0] for p in self.net.parameters() if p.requires_grad)
        return loss

    def training_logits(self, inputs: Tensor, batch: TrainingBatch) -> Tensor:
        """Run the network on a training batch's (batch, epochs, 1, ...) inputs."""
        return self._run(_run_network, self.net, inputs)

    def training_losses(self, inputs: Tensor, batch: TrainingBatch) -> list[Tensor]:
        """Return a batch's losses, without the L2 penalty. The history records the first."""
        return [self._stage_loss(self.training_logits(inputs, batch), batch)]

    def penalised(self) -> list[Tensor]:
        """Return the weights under the L2 penalty."""
        if isinstance(self.net, Network):
            return self.net.penalised()
        return convolution_weights(self.net)

    def best_pass(self) -> int | None:
        """Return the finished pass whose weights should be kept, counting from 1."""
        return self.monitoring.history.best_pass()

    def configure_callbacks(self) -> Sequence[Callback]:
        attached = self.trainer.callbacks  # type: ignore[attr-defined]
        return [callback for callback in self.recipe_callbacks if callback not in attached]

    # The optimiser.

    def recipe_optimizer(self) -> Optimizer:
        """Return the recipe's optimiser."""
        return torch.optim.Adam(self._parameter_groups(), self.learning_rate, fused=self.fused)

    def recipe_scheduler(self, optimizer: Optimizer) -> dict[str, Any]:
        """Return the recipe's schedule, as Lightning's ``lr_scheduler``."""
        return self.planned_schedule(optimizer) or self._plateau_schedule(optimizer)

    def _plateau_schedule(self, optimizer: Optimizer) -> dict[str, Any]:
        history = self.monitoring.history
        return optimizers.plateau_schedule(optimizer, self.trainer, history, self.patience)

    def _further_schedules(self, optimizer: Optimizer) -> list[dict[str, Any]]:
        return []

    def choose_optimizer(self, optimizer: Described | None, scheduler: Described | None) -> None:
        """Replace the recipe's optimiser or schedule, by ``class_path`` and ``init_args``."""
        self._chosen = optimizer, scheduler

    def configure_optimizers(self) -> Any:
        """Return the optimiser with its scheduler. An override gets the optimiser alone."""
        (chosen, scheduler), self.has_used_choice = self._chosen, True
        if chosen:
            optimizer = optimizers.described_optimizer(chosen, self._parameter_groups())
        else:
            optimizer = self.recipe_optimizer()
        optimizers.add_missing(optimizer, self._stage_loss.parameters())
        if scheduler:
            schedule = optimizers.described_scheduler(
                scheduler, optimizer, self.trainer, self.monitor
            )
        elif chosen or type(self).configure_optimizers is not Stager.configure_optimizers:
            return optimizer
        else:
            schedule = self.recipe_scheduler(optimizer)
            if others := self._further_schedules(optimizer):
                return [optimizer], [schedule, *others]
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def _parameter_groups(self) -> Iterable[Any]:
        return self.net.parameters()

    @property
    def fused(self) -> bool:
        """Whether a fused optimiser may run. It hides loss scaling from gradient clipping."""
        return not self.trainer.gradient_clip_val and self.trainer.precision != "16-mixed"

    # Evaluation.

    def evaluation_logits(self, inputs: Tensor) -> Tensor:
        """Return the logits, (epochs, 5), of a loader's (batch, epochs, 1, ...) inputs."""
        return _run_network(self.net, inputs).flatten(0, -2).float()

    def span_logits(self, span: WholeSpan, wanted: Tensor | None) -> Tensor:
        """Return the logits, (epochs, 5), of a whole span, or at least of its ``wanted`` epochs."""
        return night_logits(self.net, self.features, span.epochs, span.baseline, wanted)

    def validation_step(self, span: WholeSpan | Sequence[Tensor], batch_idx: int = 0) -> None:
        if not isinstance(span, WholeSpan):  # The evaluator stages whole nights itself.
            inputs, stages = with_epoch_axis(span, self.pipeline)
            self.evaluator.add_batch(self.evaluation_logits(inputs), stages.flatten())

    def test_step(self, span: WholeSpan | Sequence[Tensor], batch_idx: int = 0) -> None:
        Stager.validation_step(self, span)

    def predict_step(self, batch: Any, batch_idx: int = 0) -> Any:
        """Return a loader's batch as probabilities, or a DataModule's night as a dictionary.

        It holds ``subject``, ``night``, ``split``, ``onsets_s``, the ``expert``'s stages and
        ``probabilities``, (epochs, 5), which are NaN where there is no usable signal.
        """
        if torch.is_tensor(batch) or not isinstance(batch[0], WholeSpan):
            return self(batch if torch.is_tensor(batch) else batch[0]).float().softmax(-1)
        span, names = batch
        probabilities = self.span_logits(span, None).softmax(-1)
        probabilities = probabilities.masked_fill(~span.epochs.any(1, keepdim=True), math.nan)
        return {**names, "probabilities": probabilities, "expert": span.stages}

    # Checkpoints.

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["sleepnets_format"] = CHECKPOINT_FORMAT

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("sleepnets_format", 1) > CHECKPOINT_FORMAT:
            raise SleepnetsError("The checkpoint is from a later release. Upgrade sleepnets.")
        self.upgrade_checkpoint(checkpoint, getattr(self._trainer, "datamodule", None))
        history = self.monitoring.history
        if state := checkpoint.get("callbacks", {}).get(history.state_key):
            history.load_state_dict(state)  # Without a Trainer, nothing else would.

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        **kwargs: Any,
    ) -> Self:
        """Load a model that a Trainer has saved, by default without unpickling anything."""
        kwargs |= stored_objects(checkpoint_path, weights_only, kwargs)
        return super().load_from_checkpoint(
            checkpoint_path, map_location, hparams_file, strict, weights_only, **kwargs
        )


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _run_network(network: nn.Module, inputs: Tensor) -> Tensor:
    return network(inputs if is_sequence(network) else inputs.flatten(0, 1))


def _labelled_logits(model: Stager, span: WholeSpan) -> Tensor:
    return model.span_logits(span, span.stages != UNSCORED)


def raw_pipeline(context: int) -> Pipeline:
    """Return the papers' pipeline for raw signal: 100 Hz and no filters."""
    return Pipeline(
        representation="raw",
        rate_hz=100,
        context=context,
        highpass_hz=None,
        lowpass_hz=None,
        notch_hz=(),
    )

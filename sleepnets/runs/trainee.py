"""A LightningModule as a run sees it: one of our models, or a user's own."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn

from sleepnets.callbacks.figures import GANFigure, NoiseFigure
from sleepnets.callbacks.history import Monitoring
from sleepnets.data.base import SleepData
from sleepnets.data.loaders import BATCH_SIZE
from sleepnets.data.request import DataRequest, request_of
from sleepnets.data.samplers import SamplerConfig
from sleepnets.data.windows import WholeSpan
from sleepnets.errors import SleepnetsError
from sleepnets.identity.code import code_digests
from sleepnets.models.balancing import Balancing
from sleepnets.models.base import EVALUATION_STEPS, Stager
from sleepnets.models.custom import SEQUENCES_IN_A_BATCH
from sleepnets.models.freezing import freeze_features
from sleepnets.models.optimizers import Described, described_optimizer, described_scheduler
from sleepnets.models.trial import check_network
from sleepnets.nets.stretches import LENGTH_ARGUMENT, InStretches
from sleepnets.notes import Note
from sleepnets.objects.describing import describe
from sleepnets.objects.recovery import fresh
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.stages import STAGES, UNSCORED
from sleepnets.weights.file import TrainedOn, Weights
from sleepnets.weights.staging import night_logits

_FREE_WHEN_FINE_TUNING = ("edges", "screen")


@dataclass(kw_only=True)
class Trainee:
    """All that a run needs to know of a module. The rest of the run treats every module alike.

    Attributes
    ----------
    module
        What the Trainer runs.
    network
        What maps ``x`` to logits, and is saved as the weights.
    architecture, arguments
        What makes that network again, as in a weight file.
    recipe
        The module's description.
    pipeline, length
        How a recording becomes ``x``, and the epochs in a training sequence.
    passes, batch_size
        The number of passes unless the user gives one, and the batch size per device.
    monitoring
        The callbacks that score the passes.
    best_pass
        Returns the pass whose weights are to be kept.
    callbacks
        The others that the module needs.
    balancing
        The imbalance methods of one of our models.
    notes
        What a reader of the results must know about the module.
    """

    module: LightningModule
    network: nn.Module
    architecture: str
    arguments: Mapping[str, Any]
    recipe: dict[str, Any]
    pipeline: Pipeline
    length: int
    passes: int
    batch_size: int
    monitoring: Monitoring
    best_pass: Callable[[], int | None]
    callbacks: list[Callback] = field(default_factory=list)
    balancing: Balancing | None = None
    notes: list[Note] = field(default_factory=list)

    def freeze_features(self) -> None:
        """Train only the layers that make the logits."""
        if isinstance(self.module, Stager):
            self.module.freeze_features()
            self.callbacks += [x for x in _own_callbacks(self.module) if x not in self.callbacks]
        else:
            example = _example(self.pipeline, self.length)
            self.callbacks.append(freeze_features(self.network, example, self.architecture))

    def choose_optimizer(self, optimizer: Described | None, scheduler: Described | None) -> None:
        """Replace the module's own optimiser or schedule, as ``LightningCLI`` does."""
        module = self.module
        if isinstance(module, Stager):
            module.choose_optimizer(optimizer, scheduler)
        if optimizer or scheduler:
            monitor = self.monitoring.history.monitor
            module.configure_optimizers = partial(  # type: ignore[method-assign]
                _chosen_optimizers, module, optimizer, scheduler, monitor
            )

    def weights(self, channel: str, trained_on: TrainedOn) -> Weights:
        """Return the network's present weights."""
        state = self.network.state_dict()
        return Weights(
            architecture=self.architecture,
            arguments=self.arguments,
            pipeline=self.pipeline,
            channel=channel,
            trained_on=trained_on,
            tensors={name: each.detach().cpu().numpy().copy() for name, each in state.items()},
            recipe=self.recipe,
            code=code_digests(self.network),
        )

    def check_fit(self, weights: Weights, path: str | Path) -> None:
        """Refuse starting weights that were made for another network or another input."""
        # The arguments of a user's module include its training, and loading checks its shapes.
        arguments = {} if weights.is_own_recipe else weights.arguments
        theirs = {"model": weights.architecture, **arguments, **asdict(weights.pipeline)}
        ours = {"model": self.architecture, **self.arguments, **asdict(self.pipeline)}
        for name, value in theirs.items():
            if name not in _FREE_WHEN_FINE_TUNING and ours.get(name, value) != value:
                raise SleepnetsError(
                    f"The weights in {path} have {name} {value}, but the model has {ours[name]}. "
                    "Fine-tuning keeps the network and its pipeline."
                )


def trainee_of(
    module: LightningModule,
    data: SleepData,
    recipe: dict[str, Any],
    start: Weights | None = None,
) -> Trainee:
    """Make a new module ready for a run. One that names no pipeline takes that of ``start``."""
    if isinstance(module, Stager):
        return _of_stager(module, data, recipe)
    pipeline = request_of(module).pipeline or data.asked_pipeline
    pipeline = pipeline or (start.pipeline if start else Pipeline())
    length = data.length
    if length == 1 and start is not None:
        length = start.arguments.get(LENGTH_ARGUMENT, 1)
    return _of_own_module(module, pipeline, length, data.batch_size, recipe)


def preview(model: LightningModule, data: SleepData, start: Weights | None = None) -> Trainee:
    """Return what a run would make of a model, and leave that model as it is."""
    recipe = recipe_of(model)
    return trainee_of(model if isinstance(model, Stager) else fresh(model), data, recipe, start)


def recipe_of(module: LightningModule) -> dict[str, Any]:
    """Describe a module for its weights and its results."""
    if not isinstance(module, LightningModule):
        raise SleepnetsError(
            f"The model must be a lightning.LightningModule object, not {module!r:.60}. For a "
            "torch.nn.Module, use sleepnets.models.Custom(network=YourClass)."
        )
    description = describe(module, "model")
    reasons = "; ".join(f"{place}: {gap.reason}" for place, gap in description.gaps.items())
    return {**description.value, **({"incomplete": reasons} if reasons else {})}


def _own_callbacks(model: Stager) -> list[Callback]:
    return [x for x in model.recipe_callbacks if x not in model.monitoring.callbacks()]


def _of_stager(model: Stager, data: SleepData, recipe: dict[str, Any]) -> Trainee:
    balancing, notes = model.balancing, []
    figures = [GANFigure()] if balancing.gan else []
    figures += [NoiseFigure(balancing.noise)] if balancing.noise else []  # type: ignore[list-item]
    if type(model).forward is not Stager.forward:
        text = (
            f"{type(model).__name__} overrides forward(), but validation, the test and the saved "
            "weights use self.net alone. Put the change into a network or a plain LightningModule."
        )
        notes.append(Note("forward-unused", text))
    return Trainee(
        module=model,
        network=model.net,
        architecture=model.architecture,
        arguments=model.arguments,
        recipe=recipe,
        pipeline=model.pipeline,
        length=model.data_request().length or 1,
        passes=model.passes,
        batch_size=model.rows(data.batch_size),
        monitoring=model.monitoring,
        best_pass=model.best_pass,
        callbacks=[*_own_callbacks(model), *figures],
        balancing=balancing,
        notes=notes,
    )


def _of_own_module(
    module: LightningModule,
    pipeline: Pipeline,
    length: int,
    batch_size: int | None,
    recipe: dict[str, Any],
) -> Trainee:
    """Give a user's module what it lacks for a run: a request for data, and evaluation steps."""
    name = recipe["class_path"]
    if not is_overridden("forward", module):
        raise SleepnetsError(f"{name} needs a forward() that maps x to logits.")
    if length == len(STAGES):
        raise SleepnetsError("data.length must not be 5, where epochs and stages look alike.")
    network = InStretches(module, length) if length > 1 else module
    advice = " The data's pipeline decides what x is, as in --data.pipeline.representation raw."
    check_network(network, _example(pipeline, length), name, False, advice)

    batch_size = batch_size or (SEQUENCES_IN_A_BATCH if length > 1 else BATCH_SIZE)
    config = SamplerConfig(batch_size=batch_size, length=length)
    missing = {r: step for r, step in EVALUATION_STEPS.items() if not is_overridden(step, module)}
    request = DataRequest(
        pipeline=pipeline, length=length, sampler=lambda _: config, whole_nights=tuple(missing)
    )
    vars(module).update(dict.fromkeys(missing.values(), _no_step), data_request=lambda: request)
    monitoring = Monitoring(partial(_labelled_logits, network, Features(pipeline)), "accuracy")
    return Trainee(
        module=module,
        network=network,
        architecture=name,
        arguments=recipe.get("init_args", {}) | ({LENGTH_ARGUMENT: length} if length > 1 else {}),
        recipe=recipe,
        pipeline=pipeline,
        length=length,
        passes=Stager.passes,
        batch_size=batch_size,
        monitoring=monitoring,
        best_pass=monitoring.history.best_pass,
    )


def _no_step(batch: WholeSpan, batch_idx: int) -> None:
    """Let Lightning run its evaluation loop, in which the `Evaluator` stages each night."""


def _labelled_logits(network: nn.Module, features: Features, _: object, span: WholeSpan) -> Tensor:
    features.to(span.epochs.device)
    return night_logits(network, features, span.epochs, span.baseline, span.stages != UNSCORED)


def _example(pipeline: Pipeline, length: int) -> Tensor:
    return Features(pipeline).example(2 if length > 1 else None)


def _chosen_optimizers(
    module: LightningModule, optimizer: Described | None, scheduler: Described | None, monitor: str
) -> Any:
    is_ours = isinstance(module, Stager)
    made: Any = type(module).configure_optimizers(module) if is_ours or not optimizer else None
    if is_ours and module.has_used_choice:  # The recipe has applied them, also for an override.
        return made
    if optimizer:
        made = described_optimizer(optimizer, module.parameters())
    while isinstance(made, Mapping | list | tuple):  # Any of Lightning's forms.
        made = made["optimizer"] if isinstance(made, Mapping) else made[0]
    if not scheduler:
        return made
    schedule = described_scheduler(scheduler, made, module.trainer, monitor)
    return {"optimizer": made, "lr_scheduler": schedule}

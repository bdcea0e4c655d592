"""The released methods of ``Stager`` that today's design would not have."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from sleepnets.arguments import arguments_of, given_of, remade
from sleepnets.compat.checkpoints import move_state_to_callbacks
from sleepnets.compat.defaults import format_1_defaults
from sleepnets.compat.weights import IF_ABSENT
from sleepnets.nets.base import is_sequence

_LOWEST_RATE = 1e-7


class ReleasedMethods:
    """A base of ``Stager``, which keeps subclasses and checkpoints of earlier releases working."""

    resumes_planned_rates = False
    """Whether the checkpoint that is resumed holds a `RecipeSchedule`."""
    resumes_one_group = False
    """Whether it holds an optimiser with all parameters in one group."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not cls.__module__.startswith("sleepnets."):
            _keep_our_callbacks(cls)

    def learning_rates(self: Any) -> list[float]:
        """Return the rate of each parameter group for the coming step.

        Override this to set the rates by a formula. The recipe's scheduler then follows it.
        """
        history = self.monitoring.history
        halvings = _plateaus(history.scores(), self.patience or -1)
        rate = max(self.learning_rate / 2**halvings, min(_LOWEST_RATE, self.learning_rate))
        return [rate * factor for factor in self.rate_factors()]

    def rate_factors(self) -> list[float]:
        # What the recipe's own schedule does to each group's rate in the coming step.
        return [1.0]

    def planned_schedule(self: Any, optimizer: Optimizer) -> dict[str, Any] | None:
        """Return a scheduler that follows ``learning_rates``, if that has to be followed."""
        method = getattr(self.learning_rates, "__func__", None)
        if method is ReleasedMethods.learning_rates and not self.resumes_planned_rates:
            return None
        return {"scheduler": RecipeSchedule(optimizer, self.learning_rates), "interval": "step"}

    def input_of(self: Any, given: Tensor, baseline: Tensor | None) -> Tensor:
        """Return the network's input, where ``forward`` may have been given prepared windows."""
        raw = self.pipeline.representation == "raw"
        has_channels = raw and given.ndim == 3 and given.shape[1] == 1
        prepared = given.shape[-1] == self.pipeline.window_samples
        if prepared and given.ndim <= 2 + is_sequence(self.net) and not has_channels:
            return self.features(given, baseline)
        return given

    def step_takes_nights(self, name: str) -> bool:
        """Tell whether an overridden step still calls its batch ``span``, and so expects one."""
        return "span" in inspect.signature(getattr(self, name)).parameters

    def upgrade_checkpoint(self: Any, checkpoint: dict[str, Any], data: Any) -> None:
        """Bring a checkpoint of format 1 into today's form, and this model into line with it."""
        if "stager" not in checkpoint:
            return
        move_state_to_callbacks(checkpoint)
        schedules = checkpoint.get("lr_schedulers") or [{}]
        groups = [len(each["param_groups"]) for each in checkpoint.get("optimizer_states", [])]
        self.resumes_one_group = groups == [1]
        self.resumes_planned_rates = "planned" in schedules[0]
        if "hyper_parameters" not in checkpoint and _take_format_1_defaults(self) and data:
            data.setup("fit")


class ReleasedBalancing:
    """What an overridden step could ask of ``model.balancing``, beside its ``loss``."""

    loss: Any

    @property
    def weights(self) -> Tensor:
        """Each stage's weight in the loss."""
        return self.loss.weights

    def inputs(self, batch: Any, features: object) -> Tensor:
        """Return the network's input, which a training step's batch now brings along."""
        return batch.inputs


def _take_format_1_defaults(model: Any) -> bool:
    """Rebuild a model as the first release would have made it, and tell whether it has changed."""
    changes = {k: v for k, v in format_1_defaults(type(model)).items() if k not in given_of(model)}
    if "pipeline" in given_of(model):
        changes["pipeline"] = replace(model.pipeline, **IF_ABSENT)
    if all(arguments_of(model).get(name) == value for name, value in changes.items()):
        return False
    earlier = remade(model, **changes)
    for name in ("net", "arguments", "pipeline", "features"):
        setattr(model, name, getattr(earlier, name))
    model.hparams.update(earlier.hparams)
    return True


def _keep_our_callbacks(cls: Any) -> None:
    """Let ``configure_callbacks`` be overridden without a call to the base, which had none."""
    own = cls.configure_callbacks
    if own.__module__.startswith("sleepnets."):
        return

    @wraps(own)
    def configure_callbacks(self: Any) -> list[Any]:
        made = own(self) or []
        theirs = list(made) if isinstance(made, Sequence) else [made]
        present = [*self.trainer.callbacks, *theirs]
        return [*(each for each in self.recipe_callbacks if each not in present), *theirs]

    cls.configure_callbacks = configure_callbacks


def _plateaus(scores: Sequence[float], patience: int) -> int:
    """Count the times that ``patience`` passes in a row brought no new best."""
    best, waited, count = -float("inf"), 0, 0
    for score in scores:
        waited = 0 if score > best else waited + 1
        best = max(best, score)
        if waited == patience:
            waited, count = 0, count + 1
    return count


class RecipeSchedule(LRScheduler):
    """Follows ``rates()``, which gives each parameter group's rate for the coming step.

    A rate that someone else has set is scaled, not replaced.
    """

    follows_history = True

    def __init__(self, optimizer: Optimizer, rates: Callable[[], list[float]]) -> None:
        # The base class would ask for the rates now, before a resumed run knows where it is.
        self.optimizer, self._rates = optimizer, rates
        self._planned = self._last_lr = [group["lr"] for group in optimizer.param_groups]

    def step(self, epoch: int | None = None) -> None:
        groups, rates = self.optimizer.param_groups, self._rates()
        rates += rates[-1:] * (len(groups) - len(rates))  # A callback may have added groups.
        for group, was, rate in zip(
            groups, [*self._planned, *rates[len(self._planned) :]], rates, strict=True
        ):
            group["lr"] = rate if group["lr"] == was else group["lr"] * rate / was
        self._planned, self._last_lr = list(rates), [group["lr"] for group in groups]

    def state_dict(self) -> dict[str, Any]:
        return {"planned": self._planned}

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        self._planned = state_dict["planned"]

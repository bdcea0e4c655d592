"""Our named rules as Zennit composites, a user's composites, and the hook that each layer gets."""

import json
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from torch import nn
from zennit.composites import SpecialFirstLayerMapComposite
from zennit.core import Composite, Hook
from zennit.rules import Gamma
from zennit.types import Convolution, Linear

from sleepnets.errors import SleepnetsError
from sleepnets.explain.rules import STABILISER, AlphaBeta, Epsilon, ZPlus

EPSILON = 1e-6
STRENGTHS = {"epsilon": EPSILON, "epsilon-plus": EPSILON, "alpha-beta": 1.0, "gamma": 0.25}
"""The named rules, each with its default epsilon, beta or gamma."""

_CONVOLUTION_HOOKS: dict[str, Callable[[float], Hook]] = {
    "epsilon": Epsilon,
    "epsilon-plus": lambda _: ZPlus(),
    "alpha-beta": AlphaBeta,
    "gamma": lambda gamma: Gamma(gamma, STABILISER),
}


class NamedRule(SpecialFirstLayerMapComposite):
    """A rule for the convolutions, with its epsilon, beta or gamma as ``strength``.

    Dense layers follow the epsilon rule. So do layers that read the input, unless ``on_input``
    is set: the other rules go by signs, which mean nothing in a wave or a shifted spectrogram.
    Layers without weights, and batch norm, are left to the tracer.
    """

    def __init__(self, name: str, strength: float | None = None, on_input: bool = False) -> None:
        if strength is not None and not 0 < strength < math.inf:
            raise SleepnetsError(f"strength must be above 0, not {strength}.")
        strength = strength or STRENGTHS[name]
        epsilon = Epsilon(strength if "epsilon" in name else EPSILON)
        super().__init__(
            layer_map=[(Convolution, _CONVOLUTION_HOOKS[name](strength)), (nn.Linear, epsilon)],
            first_map=[] if on_input else [(Linear, epsilon)],
        )


def own_composite(given: Any) -> Composite:
    """Return a composite that is given as itself, by its import path, or as a config describes it.

    A path may name a composite, or a class or function that makes one without arguments.
    """
    if isinstance(given, Composite):
        return given
    try:
        made = json.loads(given) if isinstance(given, str) and given.startswith("{") else given
        made = _imported(made) if isinstance(made, str) else _built(made)
        made = made() if callable(made) else made
    except (TypeError, json.JSONDecodeError) as error:
        raise SleepnetsError(
            f"Cannot make the composite {given} ({error}). Give its arguments as "
            '{"class_path": "...", "init_args": {...}}, or name a function that returns it.'
        ) from error
    if not isinstance(made, Composite):
        raise SleepnetsError(f"A rule must be a Zennit composite, and {given} is not one.")
    return made


def _imported(path: str) -> Any:
    from sleepnets.objects.building import import_class  # It loads a parser, which takes time.

    return import_class(path)


def _built(value: Any) -> Any:
    """Make the objects in a description. Our parser needs annotations, which Zennit lacks."""
    if isinstance(value, list):
        return [_built(item) for item in value]
    if isinstance(value, Mapping) and "class_path" in value:
        arguments = {name: _built(item) for name, item in value.get("init_args", {}).items()}
        return _imported(value["class_path"])(**arguments)
    return value


class LayerHooks:
    """The hooks that a composite gives to one network. They are templates, to copy for each call.

    Zennit gives a first-layer rule to the first layer that was defined. Here every layer that
    reads the input gets it, as a network may have several branches.
    """

    def __init__(self, network: nn.Module, composite: Composite) -> None:
        self._composite = composite
        self._context: dict[Any, Any] = {}
        self._names = {module: name for name, module in network.named_modules()}
        self._hooks: Mapping[nn.Module, Hook | None] = {
            module: composite.module_map(self._context, name, module)
            for module, name in self._names.items()
        }

    def of_module(self, module: nn.Module, *, deep: bool) -> Hook | None:
        """Return a module's hook. ``deep`` says that a layer with weights lies before it."""
        if module in self._hooks and not self._has_first_layer_rule:
            return self._hooks[module]
        context = {"first_layer_visited": deep} if self._has_first_layer_rule else self._context
        return self._composite.module_map(context, self._names.get(module, ""), module)

    def of_function(self, name: str, *, deep: bool) -> Hook:
        """Return the hook of a call such as ``conv1d`` that no layer of that type makes."""
        return self.of_module(_layer_for(name), deep=deep) or Epsilon(EPSILON)

    @property
    def _has_first_layer_rule(self) -> bool:
        return isinstance(self._composite, SpecialFirstLayerMapComposite)


@cache
def _layer_for(function: str) -> nn.Module:
    """Return a layer of the type that calls a function, to ask a composite about."""
    if function == "linear":
        return nn.Linear(1, 1, device="meta")
    kind = "ConvTranspose" if "transpose" in function else "Conv"
    return getattr(nn, kind + function[-2:])(1, 1, 1, device="meta")

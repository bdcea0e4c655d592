"""Giving every operation of a forward pass its LRP rule, or refusing it by name.

A Zennit composite chooses the rules of layers. But its hooks miss ``x + y``, ``x * gate`` and
``functional.relu``, and leave a plain gradient there. A torch function mode sees each operation,
whether or not a module makes it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils.weak import WeakIdKeyDictionary
from zennit.core import Hook
from zennit.rules import Epsilon
from zennit.types import Linear

from sleepnets.errors import SleepnetsError
from sleepnets.explain import operations
from sleepnets.explain.composites import LayerHooks
from sleepnets.explain.hooking import Weighted, call_under
from sleepnets.nets.layers import Gate

_Function = Callable[..., Any]
_IN_PLACE_OPERATORS = ("__iadd__", "__isub__", "__imul__", "__itruediv__", "__idiv__")
_ADVICE = {
    "mul": " If one factor is a gate, use sleepnets.nets.layers.Gate.",
    "softmax": " Let the network return logits.",
    "log_softmax": " Let the network return logits.",
}
_ONLY_A_GRADIENT = (
    " Zennit would take the plain gradient there. Give every convolution and dense layer a rule."
)


class NoRuleError(SleepnetsError):
    """A network does something that relevance cannot be passed through."""


@dataclass
class _Origin:
    """What is known of a tensor that depends on the input."""

    deep: bool = False  # whether a layer with weights lies before it
    gate: bool = False
    convolution: tuple[Hook, Weighted, Tensor] | None = None  # the call that has just made it


@dataclass
class _Call:
    """A module that is running."""

    module: nn.Module
    label: str
    hooked: tuple[Hook, Tensor] | None = None  # its hook and input, if the hook replaces tracing


class Tracer(TorchFunctionMode):
    """Runs one forward pass whose backward pass is LRP.

    The network's parameters must be frozen, so that a tensor needs a gradient exactly if it
    depends on the input. Close the tracer after the backward pass.
    """

    def __init__(self, network: nn.Module, layer_hooks: LayerHooks) -> None:
        super().__init__()
        self.network, self.layer_hooks = network, layer_hooks
        self._origins = WeakIdKeyDictionary()
        self._hooks: list[Hook] = []
        self._calls: list[_Call] = []
        self._is_under_hook = False

    def run(self, x: Tensor) -> Tensor:
        """Return the network's output for an input that requires a gradient."""
        handles = []
        for name, module in self.network.named_modules():
            label = f"layer {name} ({type(module).__name__})" if name else "its forward()"
            if isinstance(module, torch.jit.ScriptModule):
                self._refuse(f"{label} is TorchScript")
            handles.append(
                module.register_forward_pre_hook(self._entering(label), with_kwargs=True)
            )
            handles.append(module.register_forward_hook(self._leaving))
        x = x.clone()
        self._origins[x] = _Origin()
        try:
            with self:
                output = self.network(x)
        finally:
            for handle in handles:
                handle.remove()
        if not output.requires_grad:
            self._refuse("its output is cut off from its input")
        self._origin(output)
        return output

    def close(self) -> None:
        """Free the activations, which hooks keep in cycles that Python cannot collect."""
        for hook in self._hooks:
            hook.remove()

    def _entering(self, label: str) -> _Function:
        def enter(module: nn.Module, args: tuple[Any, ...], kwargs: Any) -> Any:
            if self._is_under_hook:
                return None
            self._calls.append(call := _Call(module, label))
            with torch._C.DisableTorchFunction():
                if hook := self._hook_of_whole(module, args, kwargs):
                    call.hooked = hook, args[0]
                    return (args[0].detach().clone(),), kwargs  # `_leaving` makes the real call.
                if isinstance(module, Gate) and len(args) == 2:
                    return (args[0], args[1].detach()), kwargs
            return None

        return enter

    def _hook_of_whole(self, module: nn.Module, args: Sequence[Any], kwargs: Any) -> Hook | None:
        """Return the composite's hook for a module, such as an activation, that is not traced."""
        live = _live([args, list(kwargs.values())])
        # Zennit counts attention as an activation, which would pass relevance to the wrong epochs.
        if not live or isinstance(module, (Linear, nn.MultiheadAttention)):
            return None
        hook = self.layer_hooks.of_module(module, deep=self._origin(live[0]).deep)
        if hook and (len(args) != 1 or kwargs or live[0] is not args[0]):
            self._refuse_hook()
        return hook

    def _refuse_hook(self) -> NoReturn:
        raise NoRuleError(
            f"Cannot explain {type(self.network).__name__}: the composite has a hook for "
            f"{self._place}, which does not map one tensor to one tensor. Leave that layer out "
            "of the composite, and its operations get their own rules."
        )

    def _leaving(self, module: nn.Module, args: Any, output: Any) -> Any:
        if self._is_under_hook:
            return None
        with torch._C.DisableTorchFunction():
            if hooked := self._calls[-1].hooked:
                if not isinstance(output, Tensor):
                    self._refuse_hook()
                hook, x = hooked
                output, source = self._under(hook, module, x), self._origins[x]
                self._origins[output] = _Origin(
                    deep=source.deep or any(weight.ndim > 1 for weight in module.parameters()),
                    gate=source.gate or isinstance(module, operations.GATE_LAYERS),
                )
            for tensor in _live(output):
                self._origin(tensor)
        self._calls.pop()
        return output

    def _under(self, template: Hook, layer: nn.Module, x: Tensor) -> Tensor:
        self._hooks.append(hook := template.copy())
        self._is_under_hook = True
        try:
            return call_under(hook, layer, x)
        finally:
            self._is_under_hook = False

    @property
    def _place(self) -> str:
        return self._calls[-1].label if self._calls else "its forward()"

    def _refuse(self, cause: str, advice: str = "") -> NoReturn:
        name = type(self.network).__name__
        raise NoRuleError(f"Cannot explain {name}: {cause}, which has no LRP rule.{advice}")

    def _origin(self, tensor: Tensor) -> _Origin:
        if tensor not in self._origins:
            self._refuse(f"{self._place} uses compiled code ({type(tensor.grad_fn).__name__})")
        return self._origins[tensor]

    def __torch_function__(
        self, func: _Function, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = dict(kwargs or {})
        live = _live([args, list(kwargs.values())])
        if not live:
            return func(*args, **kwargs)
        name, in_place = _name_of(func)
        if not args and "input" in kwargs:
            args = (kwargs.pop("input"),)
        if name in operations.EXITS:
            self._refuse(f"{self._place} calls {name}")
        if not torch.is_grad_enabled():
            result = func(*args, **kwargs)
            if any(tensor.is_floating_point() for tensor in _tensors(result)):
                self._refuse(f"{self._place} calls {name} under no_grad or in an autograd.Function")
            return result
        if name in operations.SPELT_OUT:
            try:
                with self:
                    return operations.SPELT_OUT[name](*args, **kwargs)
            except (NotImplementedError, TypeError) as error:
                self._refuse(f"{self._place} calls {name} ({error})")

        sources = [self._origin(tensor) for tensor in live]
        if name in operations.SHAPED_AS and args[0].requires_grad:
            sources = sources[:1]
        origin = _Origin(
            deep=any(source.deep for source in sources),
            gate=name in operations.GATES or all(source.gate for source in sources),
        )
        in_place = in_place or kwargs.get("inplace", False)
        if in_place and name not in operations.PROPORTIONAL | operations.DROPOUTS:
            changed = self._apply(name, func, [self._copy(args[0]), *args[1:]], kwargs, origin)
            result = args[0].copy_(changed)
        else:
            result = self._apply(name, func, args, kwargs, origin)
        written = [args[0], args[0]._base] if in_place else []
        for tensor in _live([result, written]):
            # An operation that hands back its argument, as dropout does, changes nothing.
            if in_place or not any(tensor is argument for argument in live):
                self._origins[tensor] = origin
        return result

    def _copy(self, tensor: Tensor) -> Tensor:
        duplicate = tensor.clone()
        if tensor.requires_grad:
            self._origins[duplicate] = self._origins[tensor]
        return duplicate

    def _apply(
        self, name: str, func: _Function, args: Sequence[Any], kwargs: Any, origin: _Origin
    ) -> Any:
        first_only = not _live([args[1:], list(kwargs.values())])
        if name in operations.PROPORTIONAL:
            return func(*args, **kwargs)
        if name in operations.DROPOUTS and kwargs.get("training") is False:
            return args[0]
        if name in operations.ACTIVATIONS and first_only:
            return _activation(lambda x: func(x, *args[1:], **kwargs), args[0])
        if (name == "linear" or name in operations.CONVOLUTIONS) and first_only:
            return self._weighted(name, func, args, kwargs, origin)
        if name == "batch_norm" and first_only and kwargs.get("training") is False:
            return self._batch_norm(func, args, kwargs)
        if name in operations.ATTENTIONS and len(args) > 2:
            origin.deep = True
            return func(args[0].detach(), args[1].detach(), *args[2:], **_cut(kwargs))
        if name in operations.QUOTIENTS and _live(args[:1]) and not any(kwargs.values()):
            origin.gate = self._origins[args[0]].gate
            return func(args[0], *_cut(args[1:]), **kwargs)
        if name in operations.PRODUCTS:
            factors = _live([args, list(kwargs.values())])
            signals = [factor for factor in factors if not self._origins[factor].gate]
            if len(factors) == 1 or len(signals) == 1:
                kept = (signals or factors)[0]
                return func(*_cut(args, kept), **_cut(kwargs, kept))
        result = args[0].clone() if name in ("detach", "data") else func(*args, **kwargs)
        # It may only be on the way to a gate, so it is refused once relevance arrives.
        cause = f"{self._place} calls {name}"
        if name in operations.DROPOUTS or name == "batch_norm":
            cause += " as in training"
        if name not in ("grad", "_base", "requires_grad"):
            for tensor in _live(result):
                tensor.grad_fn.register_prehook(_refusal(self, cause, _ADVICE.get(name, "")))
        return result

    def _weighted(
        self, name: str, func: _Function, args: Sequence[Any], kwargs: Any, origin: _Origin
    ) -> Tensor:
        x, *given = args
        weight = given.pop(0) if given else kwargs.pop("weight")
        bias = given.pop(0) if given else kwargs.pop("bias", None)
        deep, module = origin.deep, self._calls[-1].module
        origin.deep, origin.gate = True, False
        layer = Weighted(lambda *tensors: func(*tensors, *given, **kwargs), weight, bias)
        if isinstance(module, Linear):
            hook = self.layer_hooks.of_module(module, deep=deep)
        else:
            hook = self.layer_hooks.of_function(name, deep=deep)
        if hook is None:
            result = layer(x)
            cause = f"the composite leaves out {self._place}"
            result.grad_fn.register_prehook(_refusal(self, cause, _ONLY_A_GRADIENT))
            return result
        if name != "linear" and "transpose" not in name and not isinstance(hook, Epsilon):
            origin.convolution = hook, layer, x
        return self._under(hook, layer, x)

    def _batch_norm(self, func: _Function, args: Sequence[Any], kwargs: Any) -> Tensor:
        """Merge it into a convolution right before it, whose rule must see the final signs."""
        made_by = self._origins[args[0]].convolution
        if made_by is None:
            return func(*args, **kwargs)
        hook, layer, x = made_by
        shift, at_one = func(
            x.new_tensor([[0], [1]]).expand(2, len(layer.weight)), *args[1:], **kwargs
        )
        return self._under(hook, layer.followed_by(at_one - shift, shift), x)


def _refusal(tracer: Tracer, cause: str, advice: str) -> _Function:
    message = f"Cannot explain {type(tracer.network).__name__}: {cause}, which has no LRP rule."

    def refuse(gradients: Sequence[Tensor | None]) -> None:
        raise NoRuleError(message + advice)

    return refuse


def _activation(function: _Function, x: Tensor) -> Tensor:
    """Return ``function(x)``, with the slope of the secant from 0 as its gradient."""
    fixed = x.detach()
    value = function(fixed.clone())
    slope = (value - function(torch.zeros_like(fixed))) / (fixed + (fixed == 0))
    return value + (x - fixed) * slope


def _name_of(func: Any) -> tuple[str, bool]:
    """Return an operation's plain name, and whether it works in place."""
    name = getattr(func, "__name__", repr(func))
    if name == "__get__":
        return func.__self__.__name__, False
    if name in _IN_PLACE_OPERATORS:
        return name[3:-2], True
    if name in ("__float__", "__int__"):
        return "item", False
    return name.strip("_"), name == "__setitem__" or (name[-1] == "_" and name[-2] != "_")


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _tensors(part)


def _live(value: Any) -> list[Any]:
    return [tensor for tensor in _tensors(value) if tensor.requires_grad]


def _cut(value: Any, kept: Tensor | None = None) -> Any:
    """Detach all tensors but one."""
    if isinstance(value, dict):
        return {key: _cut(part, kept) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_cut(part, kept) for part in value]
    return value.detach() if isinstance(value, Tensor) and value is not kept else value

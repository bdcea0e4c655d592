"""The choice of an attribution method and its settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from torch import Tensor, nn
from zennit.core import Composite

from sleepnets.errors import SleepnetsError
from sleepnets.explain.composites import STRENGTHS, NamedRule, own_composite
from sleepnets.pipeline import Pipeline
from sleepnets.stages import EPOCH_S

Reference = Literal["background", "median", "silence", "zero"]
Attribution = Callable[[nn.Module, Tensor, Tensor], Tensor]
"""A user's method: ``(network, inputs, stages)`` to attributions in the shape of ``inputs``."""

METHODS = ("lrp", "integrated-gradients", "smoothgrad", "occlusion")
RULES = ("auto", "thesis", *STRENGTHS)
# The rule, its strength, the reference and the contrast, chosen by the tests in docs/lrp.md.
_DEFAULTS: dict[str, tuple[str, float | None, Reference, bool]] = {
    "raw": ("epsilon-plus", None, "background", True),
    "spectrogram": ("epsilon", 0.5, "background", True),
    "image": ("epsilon", 0.5, "background", True),
    "whitened": ("epsilon-plus", 0.25, "median", False),
}


@dataclass(frozen=True, kw_only=True)
class Method:
    """How relevance is computed. See ``explain_night`` for the fields."""

    method: str | Attribution = "lrp"
    rule: str = "auto"
    composite: Any = None
    strength: float | None = None
    reference: Reference | None = None
    neighbours: int = 15  # all that NightNet sees
    contrast: bool | None = None
    shifts: int = 1

    def __post_init__(self) -> None:
        if not callable(self.method) and self.method not in METHODS:
            raise SleepnetsError(
                f"method must be one of {', '.join(METHODS)}, or a function, not {self.method!r}."
            )
        if self.rule not in RULES and isinstance(self.rule, str) and "." not in self.rule:
            raise SleepnetsError(
                f"rule must be one of {', '.join(RULES)}, or the import path of a Zennit "
                f"composite, not {self.rule!r}."
            )
        if self.composite is not None and self.rule != "auto":
            raise SleepnetsError("Give a rule or a composite, not both.")
        if self.has_own_composite and self.strength is not None:
            raise SleepnetsError("strength is for the named rules. A composite brings its own.")
        if self.has_own_composite:
            self.make_composite()
        NamedRule("epsilon", self.strength)
        if self.reference not in (None, *get_args(Reference)):
            names = ", ".join(get_args(Reference))
            raise SleepnetsError(f"reference must be one of {names}, not {self.reference!r}.")
        if self.neighbours < 0:
            raise SleepnetsError(f"neighbours must be at least 0, not {self.neighbours}.")
        if not isinstance(self.shifts, int) or not 1 <= self.shifts <= EPOCH_S:
            raise SleepnetsError(f"shifts must be from 1 to {EPOCH_S}, not {self.shifts}.")

    @property
    def name(self) -> str:
        """The method's name, or that of a user's function."""
        if isinstance(self.method, str):
            return self.method
        return getattr(self.method, "__name__", type(self.method).__name__).strip("<>")

    @property
    def has_own_composite(self) -> bool:
        """Whether a user's composite takes the place of a named rule."""
        return self.composite is not None or self.rule not in RULES

    def make_composite(self, *, on_input: bool = False) -> Composite:
        """Return the composite of a `settled` method. See `NamedRule` for ``on_input``."""
        if self.has_own_composite:
            return own_composite(self.rule if self.composite is None else self.composite)
        return NamedRule(self.rule, self.strength, on_input)

    def settled(self, pipeline: Pipeline | None) -> "Method":
        """Return the method with its defaults spelt out, for this kind of input if it is known."""
        rule, strength, contrast = self.rule, None, False
        reference: Reference = "background"
        if self.has_own_composite:
            reference = "zero"  # The map is then the composite's own.
        elif rule == "thesis":
            rule, reference = "epsilon", "silence"
        elif rule == "auto" and pipeline is None:
            rule = "epsilon-plus"
        elif rule == "auto" and pipeline is not None:
            whitened = pipeline.representation == "spectrogram" and pipeline.whitening
            kind = "whitened" if whitened else pipeline.representation
            rule, strength, reference, contrast = _DEFAULTS[kind]
        return replace(
            self,
            rule=rule,
            strength=self.strength or strength,
            reference=self.reference or reference,
            contrast=contrast if self.contrast is None else self.contrast,
        )

    def described(self) -> dict[str, Any]:
        """Return a `settled` method as ``explanation.json`` holds it."""
        rule = self.rule
        if self.has_own_composite:
            kind = type(self.make_composite())
            is_path = self.composite is None and isinstance(rule, str) and "{" not in rule
            rule = rule if is_path else f"{kind.__module__}.{kind.__name__}"
        is_lrp = self.method == "lrp"
        return {
            "name": self.name,
            "rule": rule if is_lrp else None,
            "strength": self.strength if is_lrp else None,
            "reference": self.reference,
            "neighbours": self.neighbours,
            "contrast": self.contrast,
            "shifts": self.shifts,
        }


def methods_of(
    method: str | Attribution | Sequence[str | Attribution] = "lrp", **settings: Any
) -> list[Method]:
    """Return one or several methods that share their settings, so that they can be compared."""
    given = [method] if isinstance(method, str) or callable(method) else list(method)
    methods = [Method(method=each, **settings) for each in given]
    names = [each.name for each in methods]
    if not names or len(set(names)) < len(names):
        raise SleepnetsError(f"method must name each method once, not {names}.")
    first = methods[0]
    sets_lrp = first.has_own_composite or first.rule != "auto" or first.strength is not None
    if sets_lrp and "lrp" not in given:
        raise SleepnetsError("rule, composite and strength are for LRP. Add lrp to the methods.")
    return methods

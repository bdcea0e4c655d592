"""Heatmaps of the same validation epochs as training goes on."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from lightning import Callback, LightningModule, Trainer
from torch import nn

from sleepnets.arguments import RemembersArguments
from sleepnets.callbacks.figures import publish
from sleepnets.data.base import SleepData
from sleepnets.data.request import request_of
from sleepnets.data.splits import Role
from sleepnets.data.windows import Span
from sleepnets.errors import SleepnetsError
from sleepnets.explain.examples import longest_bout
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.faithfulness import Explained, check_scores, summarise_checks
from sleepnets.explain.method import Method, Reference
from sleepnets.explain.propagation import frozen_copy, undisturbed
from sleepnets.io.atomic import atomic_path
from sleepnets.nets.stretches import InStretches
from sleepnets.report.heatmap_figure import heatmap_figure
from sleepnets.stages import STAGES

log = logging.getLogger(__name__)

_TIME_SHARE = 0.01
_GUESSED_COST_S = 1.0


class Example(NamedTuple):
    stage: int
    span: Span
    epoch: int


class LRPHeatmaps(RemembersArguments, Callback):
    """Draw each stage's EEG, spectrogram and LRP heatmap, in ``fit``, ``validate`` and ``test``.

    It explains any LightningModule that a sleepnets DataModule feeds.
    A stage's example is the middle of its longest bout. As only the labels choose it, it is the
    same in every pass and after a resume. The figures go to ``figures/`` under the trainer's
    folder, and to every logger that takes images.

    Parameters
    ----------
    every
        Draw after every so many passes. By default, as often as 1 % of the time allows. The last
        pass is always drawn.
    rule
        The LRP rule of the convolutions. ``auto`` takes the most faithful for the network's input.
        It may also be the import path of a Zennit composite.
    composite
        A Zennit composite in place of ``rule``, or its ``class_path`` and ``init_args``.
    strength
        The rule's epsilon, beta or gamma.
    reference
        A spectrogram's relevance goes to the power above the night's ``background`` (its tenth
        percentile), above its ``median``, above ``silence``, or above an input of ``zero``.
    """

    def __init__(
        self,
        *,
        every: int | None = None,
        rule: str = "auto",
        composite: Any = None,
        strength: float | None = None,
        reference: Reference | None = None,
    ) -> None:
        if every is not None and every < 1:
            raise SleepnetsError(f"lrp.every must be at least 1, not {every}.")
        self.every = every
        self._method = Method(
            rule=rule, composite=composite, strength=strength, reference=reference
        )
        self._drawn_at, self._cost_s = monotonic(), _GUESSED_COST_S
        self._undrawn: int | None = None
        self._refused: object = None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._drawn_at, self._undrawn = monotonic(), None

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        if trainer.state.fn != "fit":
            self._draw(trainer, pl_module, "validation")
            return
        self._undrawn = number = trainer.current_epoch + 1
        if self.every:
            due = number % self.every == 0
        else:
            due = (monotonic() - self._drawn_at) * _TIME_SHARE >= self._cost_s
        if due:
            self._draw(trainer, pl_module, "validation", number)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._undrawn is not None:
            self._draw(trainer, pl_module, "validation", trainer.current_epoch)

    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._draw(trainer, pl_module, "test")

    def _draw(
        self, trainer: Trainer, model: LightningModule, role: Role, number: int | None = None
    ) -> None:
        # Nothing here may wait for another rank: the clock decides, and only on the first.
        data = trainer.datamodule  # type: ignore[attr-defined]
        self._undrawn = None
        if not trainer.is_global_zero or self._refused is model:
            return
        began = monotonic()
        try:
            if not isinstance(data, SleepData):
                raise SleepnetsError("LRPHeatmaps needs a sleepnets DataModule, such as Folder.")
            examples = choose_examples(data.spans(role))
            cases = list(self._explain(_network_of(model, data), data, examples))
            with undisturbed(model.device):
                checks = summarise_checks(check_scores(cases))
        except Exception as error:  # Whatever a user's network does, it must not cost the run.
            self._refused = model
            cause = error if isinstance(error, SleepnetsError) else f"LRP failed: {error!r}."
            log.warning("%s The run goes on without heatmaps.", cause)
            return
        labels = [f"{span.night.night}, epoch {span.start + epoch}" for _, span, epoch in examples]
        network = getattr(model, "architecture", type(model).__name__).rpartition(".")[2]
        title = f"{network} on {role} epochs"
        title += f" after pass {number}" if number else ""
        title += " (simulated EEG)" if data.simulated else ""
        name = "lrp-test" if role == "test" else "lrp"
        publish(trainer, name, heatmap_figure([each for _, each in cases], labels, title, checks))
        if number:
            newest = Path(trainer.default_root_dir, "figures", "lrp.png")
            with atomic_path(newest.with_stem(f"lrp-pass-{number:03}")) as temporary:
                temporary.write_bytes(newest.read_bytes())
        self._drawn_at = monotonic()
        self._cost_s = self._drawn_at - began

    def _explain(
        self, network: nn.Module, data: SleepData, examples: Sequence[Example]
    ) -> Iterator[Explained]:
        assert data.pipeline is not None
        network, explainers = frozen_copy(network), {}
        for stage, span, epoch in examples:
            if span not in explainers:
                night, part = span.night, slice(span.start, span.start + len(span))
                explainers[span] = Explainer(
                    network,
                    data.pipeline,
                    night.epochs,
                    night.baseline,
                    self._method,
                    part,
                    night.microvolts,
                )
            yield explainers[span], explainers[span].explain(epoch, stage)


def _network_of(model: LightningModule, data: SleepData) -> nn.Module:
    """Return the module that maps the data's ``x`` to logits."""
    network: nn.Module = model
    if request_of(model).makes_inputs:
        return network.get_submodule("net")
    if type(model).forward is LightningModule.forward:
        parts = [child for child in model.children() if list(child.parameters())]
        if len(parts) != 1:
            raise SleepnetsError(f"{type(model).__name__} needs a forward() from x to logits.")
        (network,) = parts
    return InStretches(network, data.length) if data.length > 1 else network


def choose_examples(spans: Sequence[Span]) -> list[Example]:
    """Return the middle of each stage's longest bout, for the stages that occur."""
    examples = []
    for stage in range(len(STAGES)):
        bouts = [longest_bout(span.stages == stage) for span in spans]
        best = int(np.argmax([len(bout) for bout in bouts]))
        if bout := bouts[best]:
            examples.append(Example(stage, spans[best], bout[len(bout) // 2]))
    return examples

"""The one job behind ``explain``: it takes any number of nights, and sums up what it finds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleepnets import __version__
from sleepnets.errors import SleepnetsError
from sleepnets.explain.bands import Bands, all_bands
from sleepnets.explain.examples import of_each_stage, spread
from sleepnets.explain.explainer import Case, Explainer
from sleepnets.explain.explanation import Explanation
from sleepnets.explain.faithfulness import check_scores, chosen_for_checks, summarise_checks
from sleepnets.explain.method import Method, methods_of
from sleepnets.explain.propagation import frozen_copy
from sleepnets.explain.summary import RelevanceSummary
from sleepnets.scoring.output import valid_text
from sleepnets.stages import EPOCH_S, STAGES, UNSCORED
from sleepnets.stopping import stop_if_asked
from sleepnets.weights.file import Weights, provenance

FORMAT = 1
_CHECKED_NIGHTS = 5
_LITTLE_POSITIVE = 0.25
_MUCH_ABOVE_BANDS = 0.1
_LITTLE_LEAD, _MUCH_ALIKE = 0.03, 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class NightToExplain:
    """A night as ``prepare`` gives it, and what to explain in it.

    ``numbers`` are the epochs' true numbers, which differ where long gaps were cut short.
    """

    subject: str
    name: str
    epochs: NDArray[np.float32]
    baseline: NDArray[np.float32]
    microvolts: float | None
    cases: Sequence[Case]
    numbers: NDArray[np.intp]
    start_s: float = 0.0


@dataclass(frozen=True, eq=False)
class ExplainedEpoch:
    """An explanation, with the night and the explainer that it came from."""

    night: NightToExplain
    explainer: Explainer
    explanation: Explanation

    @property
    def numbered(self) -> Explanation:
        """The explanation, with its epoch's true number."""
        return replace(self.explanation, epoch=int(self.night.numbers[self.explanation.epoch]))

    @property
    def probability(self) -> float:
        """That of the explained stage."""
        return float(self.explanation.probabilities[self.explanation.stage])


class ExplanationJob:
    """Explains nights by the first method, and holds all methods to the same checks.

    It keeps sums and one example of each stage, so its memory does not grow with the nights.
    The other arguments are those of `sleepnets.explain_night`. Run it inside `undisturbed`.
    """

    def __init__(
        self, *, per_stage: int, bands: Bands | None = None, by_subject: bool = False, **method: Any
    ) -> None:
        if per_stage < 1:
            raise SleepnetsError(f"per_stage must be at least 1, not {per_stage}.")
        self.per_stage, self.methods = per_stage, methods_of(**method)
        self.summary = RelevanceSummary(all_bands(bands), by_subject=by_subject)
        self._surest: dict[int, ExplainedEpoch] = {}
        self._scores: list[list[tuple[float, float]]] = [[] for _ in self.methods]

    @property
    def examples(self) -> list[ExplainedEpoch]:
        """For each stage, the explained epoch with the highest probability."""
        return [self._surest[stage] for stage in sorted(self._surest)]

    def sample(self, labels: NDArray[np.int8], predicted: NDArray[np.int8]) -> list[Case]:
        """Return evenly spaced epochs of each stage, of those that were predicted as labelled."""
        chosen = of_each_stage(np.where(labels == predicted, predicted, UNSCORED), self.per_stage)
        return sorted((epoch, stage) for stage, epochs in chosen.items() for epoch in epochs)

    def explain(
        self, weights: Weights, nights: Iterable[NightToExplain], count: int
    ) -> list[ExplainedEpoch]:
        """Add ``count`` nights, and return the epochs of up to five, on which the checks drew."""
        self._weights, network = weights, frozen_copy(weights.network())
        checked = spread(np.arange(count), _CHECKED_NIGHTS)
        kept: list[ExplainedEpoch] = []
        for at, night in enumerate(nights):
            stop_if_asked()
            arrays = weights.pipeline, night.epochs, night.baseline
            explainer = Explainer(network, *arrays, self.methods[0], microvolts=night.microvolts)
            explanations = explainer.explain_all(night.cases)
            self.summary.add(night.subject, explanations)
            explained = [ExplainedEpoch(night, explainer, each) for each in explanations]
            for each in explained:
                stage = each.explanation.stage
                if each.probability >= self._surest.get(stage, each).probability:
                    self._surest[stage] = each
            if at in checked or not kept:
                kept += explained
        if kept:
            self._check([kept[at] for at in chosen_for_checks([x.explanation for x in kept])])
        return kept

    def _check(self, epochs: Sequence[ExplainedEpoch]) -> None:
        for method, scores in zip(self.methods, self._scores, strict=True):
            own = epochs if method is self.methods[0] else _explained_by(method, epochs)
            scores += check_scores([(each.explainer, each.explanation) for each in own])

    def compare(self, epochs: Sequence[ExplainedEpoch]) -> dict[str, tuple[Explanation, ...]]:
        """Explain the same epochs by each method after the first."""
        return {
            method.name: tuple(each.numbered for each in _explained_by(method, epochs))
            for method in self.methods[1:]
        }

    def facts(self, epochs: Sequence[ExplainedEpoch], notes: Iterable[str]) -> dict[str, Any]:
        """Return what ``explanation.json`` holds for a night and a cohort alike."""
        weights, stages = self._weights, self.summary.stages()
        first, *others = (
            {"method": method.settled(weights.pipeline).described(), "checks": summarise_checks(x)}
            for method, x in zip(self.methods, self._scores, strict=True)
        )
        caveats = list(_caveats(self.examples[0].explainer, first["checks"]))
        notes = [provenance(weights), *notes, *_stage_notes(stages), *caveats]
        return {
            "format": FORMAT,
            "sleepnets": __version__,
            "model": {
                "architecture": weights.architecture,
                "simulated": weights.trained_on.simulated,
                "input": weights.pipeline.representation,
            },
            **first,
            "comparisons": others,
            "notes": list(map(valid_text, notes)),
            "caveats": caveats,
            "bands_hz": {name: list(limits) for name, limits in self.summary.bands.items()},
            "stages": stages,
            "epochs": [_entry(each) | {"example": each in self.examples} for each in epochs],
        }


def _explained_by(method: Method, epochs: Sequence[ExplainedEpoch]) -> Iterator[ExplainedEpoch]:
    for (night, first), group in groupby(epochs, lambda each: (each.night, each.explainer)):
        explainer = first.with_method(method)
        cases = [(each.explanation.epoch, each.explanation.stage) for each in group]
        yield from (ExplainedEpoch(night, explainer, x) for x in explainer.explain_all(cases))


def _entry(epoch: ExplainedEpoch) -> dict[str, Any]:
    each = epoch.numbered
    parts = {
        "from_reference": each.from_reference,
        "absorbed": each.absorbed,
        "neighbours": each.neighbour_share,
    }
    return {
        "night": valid_text(epoch.night.name),
        "epoch": each.epoch,
        "onset_s": epoch.night.start_s + EPOCH_S * each.epoch,
        "stage": STAGES[each.stage],
        "probability": epoch.probability,
        "logit": float(each.logits[each.stage]),
        "relevance": float(each.relevance.sum()),
        **{name: None if math.isnan(value) else value for name, value in parts.items()},
    }


def _caveats(explainer: Explainer, checks: dict[str, Any]) -> Iterator[str]:
    """Yield the notes that a reader of the figures needs too, and so go into the captions."""
    if explainer.pipeline.scales_each_image:
        yield (
            "Each image is scaled by its strongest cell. If the network notices a strong rhythm by "
            "how it darkens the rest, the heatmap does not show that rhythm. Train with "
            "--model.pipeline.image_scale night."
        )
    if explainer.passes_batch_norm:
        yield (
            "The composite has no canonizer, so relevance passes through batch norm as if it were "
            "not there. Zennit's SequentialMergeBatchNorm merges it into the layer before."
        )
    if not explainer.is_proportional and explainer.pipeline.representation == "raw":
        yield (
            "This method's relevance is not proportional to the signal, so it has a time but no "
            "frequency. It is spread evenly over frequency, and the band shares mean nothing."
        )
    elif not explainer.is_proportional and explainer.method.reference != "zero":
        yield "The maps are as the method gives them. Only the deletion test uses the reference."
    lead, alike = checks["lead_over_size"]["mean"], checks["shuffled"]["mean"] or 0
    if lead < _LITTLE_LEAD or alike > _MUCH_ALIKE:
        yield "By their checks, these heatmaps may show the input more than the network."


def _stage_notes(stages: dict[str, Any]) -> Iterator[str]:
    for stage, own in stages.items():
        if own["positive"] is not None and own["positive"] < _LITTLE_POSITIVE:
            yield (
                f"Only {own['positive']:.0%} of the relevance speaks for {stage}, so its band "
                "shares mean little. A stage that is known by the power it lacks looks like this."
            )
        if (own["above_30_hz"] or 0) > _MUCH_ABOVE_BANDS:
            yield (
                f"{own['above_30_hz']:.0%} of the positive relevance for {stage} lies above "
                "30 Hz, outside the bands."
            )

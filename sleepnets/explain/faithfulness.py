"""Two checks that heatmaps describe the network: deleting input, and randomising weights."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from sleepnets.explain.bands import mean_and_interval
from sleepnets.explain.examples import spread
from sleepnets.explain.explainer import Excerpt, Explainer
from sleepnets.explain.explanation import Explanation
from sleepnets.explain.internals import classifier
from sleepnets.explain.propagation import frozen_copy, undisturbed
from sleepnets.pipeline.settings import AMPLITUDE_ROWS

REMOVED = (0.0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
"""The shares of the cells that are deleted."""

ORDERS = ("relevance", "size", "random")
"""Relevant cells tend to be large, so deletion by size is the harder control."""

Explained = tuple[Explainer, Explanation]
_CHECKED = 10


def removal_curves(explainer: Explainer, explanations: Sequence[Explanation]) -> dict[str, Any]:
    """Return the explained stage's probability as time-frequency cells are deleted."""
    curves = _curves(explainer, explanations, ORDERS)
    areas = _areas(curves)
    return {
        "epochs": len(explanations),
        "removed": list(REMOVED),
        "probability": {
            order: [mean_and_interval(point) for point in curves[:, index].T]
            for index, order in enumerate(ORDERS)
        },
        "area": dict(zip(ORDERS, map(mean_and_interval, areas.T), strict=True)),
        "lead_over_random": mean_and_interval(areas[:, 2] - areas[:, 0]),
        "lead_over_size": mean_and_interval(areas[:, 1] - areas[:, 0]),
    }


def chosen_for_checks(explanations: Sequence[Explanation]) -> list[int]:
    """Return the places of at most ten of the explanations, spread over the stages."""
    return sorted(spread(np.argsort([x.stage for x in explanations], kind="stable"), _CHECKED))


def check_scores(cases: Sequence[Explained]) -> list[tuple[float, float]]:
    """Return each case's deletion score, and its correlation after shuffling all weights.

    The deletion score is how much lower the stage's mean probability is when the most relevant
    cells go first than when the largest do. The explainers share one network.
    """
    shuffled = _shuffled(cases[0][0].network, last_only=False)
    scores: list[tuple[float, float]] = []
    for explainer, group in groupby(cases, key=lambda case: case[0]):
        explanations = [each for _, each in group]
        by_relevance, by_size = _areas(_curves(explainer, explanations, ORDERS[:2])).T
        correlations = _correlations_under(shuffled, explainer, explanations)
        scores += zip(by_size - by_relevance, correlations, strict=True)
    return scores


def summarise_checks(scores: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """Return the means of `check_scores`, with their intervals."""
    leads, correlations = zip(*scores, strict=True)
    return {
        "epochs": len(scores),
        "lead_over_size": mean_and_interval(leads),
        "shuffled": mean_and_interval(correlations),
    }


def randomisation(explainer: Explainer, explanations: Sequence[Explanation]) -> dict[str, Any]:
    """Return how heatmaps correlate with those of shuffled weights (Adebayo et al. 2018)."""
    return {
        name: mean_and_interval(
            _correlations_under(_shuffled(explainer.network, last_only), explainer, explanations)
        )
        for name, last_only in (("last_layer", True), ("all_layers", False))
    }


def _areas(curves: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.asarray(np.trapezoid(curves, REMOVED)) / REMOVED[-1]


def _curves(
    explainer: Explainer, explanations: Sequence[Explanation], orders: Sequence[str]
) -> NDArray[np.floating]:
    """Return the stage's probability, (explanations, orders, shares removed)."""
    curves = []
    with undisturbed(explainer.baseline.device):
        relevances = _cell_relevance(explainer, explanations)
        for each, (excerpt, relevance) in zip(explanations, relevances, strict=True):
            cells, chance = excerpt.domain.cells, torch.Generator().manual_seed(each.epoch)
            scores = {"relevance": relevance, "size": cells.abs()}
            if "random" in orders:
                scores["random"] = torch.rand(cells.shape, generator=chance)
            left = [part for order in orders for part in _deleted(cells, scores[order])]
            points = explainer.logits(excerpt, *left).softmax(1)[:, each.stage]
            start = float(each.probabilities[each.stage])
            curves.append([[start, *own] for own in points.view(len(orders), -1).tolist()])
    return np.array(curves)


def _cell_relevance(
    explainer: Explainer, explanations: Sequence[Explanation]
) -> Iterator[tuple[Excerpt, Tensor]]:
    """Read each cell's relevance from the heatmap where it is there, or else compute it again."""
    first = explainer.excerpt(explanations[0].epoch)
    if explainer.method.shifts == 1 and not first.domain.has_cell_per_pixel:
        for result in explainer.attribute([(each.epoch, each.stage) for each in explanations]):
            yield result.excerpt, result.cells
        return
    for each in explanations:
        excerpt = explainer.excerpt(each.epoch)
        bins, frames = excerpt.domain.places()
        heatmap = np.pad(each.relevance, ((0, AMPLITUDE_ROWS), (0, 0)))
        yield excerpt, torch.tensor(heatmap, device=bins.device)[bins, frames]


def _deleted(cells: Tensor, scores: Tensor) -> Iterator[Tensor]:
    """Yield the cells without each share of those that score highest."""
    values = scores.flatten().cpu().numpy()
    descending = np.sort(values)[::-1]  # Ten times as fast as finding the order.
    for share in REMOVED[1:]:
        count = round(share * len(values))
        lowest = descending[max(count - 1, 0)]
        is_deleted = values > lowest
        is_deleted[np.flatnonzero(values == lowest)[: count - is_deleted.sum()]] = True
        yield cells * torch.from_numpy(~is_deleted).to(cells.device).view(cells.shape)


def _correlations_under(
    network: nn.Module, explainer: Explainer, explanations: Sequence[Explanation]
) -> list[float]:
    others = explainer.with_network(network).explain_all([(x.epoch, x.stage) for x in explanations])
    return [
        _correlation(one.relevance, other.relevance)
        for one, other in zip(explanations, others, strict=True)
    ]


def _shuffled(network: nn.Module, last_only: bool) -> nn.Module:
    """Shuffle the entries of each weight matrix, which keeps the activations' scale."""
    duplicate, generator = frozen_copy(network), torch.Generator().manual_seed(0)
    part = (classifier(duplicate) or duplicate) if last_only else duplicate
    weights = [weight for weight in part.parameters() if weight.ndim > 1]
    for weight in weights[-1:] if last_only else weights:
        order = torch.randperm(weight.numel(), generator=generator).to(weight.device)
        weight.copy_(weight.flatten()[order].view(weight.shape))
    return duplicate


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    if not (one.std() and other.std()):
        return float("nan")
    # A heatmap that only changes its sign still looks the same, so that is no change.
    return abs(float(np.corrcoef(one.ravel(), other.ravel())[0, 1]))

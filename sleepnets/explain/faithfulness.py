"""Two checks that heatmaps describe the network: removing input, and randomising weights."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sleepnets.explain.bands import mean_and_interval
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.explanation import Explanation
from sleepnets.explain.internals import classifier
from sleepnets.explain.propagation import frozen_copy

REMOVED = (0.0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
"""The shares of the cells that are removed."""

ORDERS = ("relevance", "size", "random")
"""Relevant cells tend to be large, so removal by size is the harder control."""


def removal_curves(explainer: Explainer, explanations: Sequence[Explanation]) -> dict[str, Any]:
    """Return the explained stage's probability as time-frequency cells are removed."""
    curves = np.array([_curves(explainer, each) for each in explanations])
    areas = np.trapezoid(curves, REMOVED) / REMOVED[-1]
    return {
        "epochs": len(explanations),
        "removed": list(REMOVED),
        "probability": {
            order: [mean_and_interval(point) for point in curves[:, index].T]
            for index, order in enumerate(ORDERS)
        },
        "area": dict(zip(ORDERS, map(mean_and_interval, areas.T), strict=True)),
        "lead_over_random": mean_and_interval(areas[:, 2] - areas[:, 0]),
    }


def _curves(explainer: Explainer, explanation: Explanation) -> list[list[float]]:
    stretch, stage = explainer.stretch(explanation.epoch), explanation.stage
    cells = stretch.domain.cells
    chance = torch.rand(cells.shape, generator=torch.Generator().manual_seed(explanation.epoch))
    relevance = stretch.domain.relevance(explainer.propagate(stretch, stage)[1])

    def curve(scores: Tensor) -> list[float]:
        order = scores.flatten().argsort(descending=True, stable=True).to(cells.device)
        points = [float(explanation.probabilities[stage])]
        for share in REMOVED[1:]:
            left = cells.flatten().index_fill(0, order[: round(share * len(order))], 0)
            points.append(
                float(explainer.logits(stretch, left.view(cells.shape)).softmax(0)[stage])
            )
        return points

    return [curve(relevance), curve(cells.abs()), curve(chance)]


def randomisation(explainer: Explainer, explanations: Sequence[Explanation]) -> dict[str, Any]:
    """Return how heatmaps correlate with those of shuffled weights (Adebayo et al. 2018)."""
    result = {}
    for name, last_only in (("last_layer", True), ("all_layers", False)):
        other = copy.copy(explainer)
        other.network = _shuffled(explainer.network, last_only)
        result[name] = mean_and_interval(
            [
                _correlation(each.relevance, other.explain(each.epoch, each.stage).relevance)
                for each in explanations
            ]
        )
    return result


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

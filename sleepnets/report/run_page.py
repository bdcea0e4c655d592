"""The page of a run, a test or a cross-validation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sleepnets.evaluation import nights as per_night
from sleepnets.evaluation.intervals import DRAWS, MIN_UNITS
from sleepnets.evaluation.metrics import Floats
from sleepnets.report.evaluation_figures import TRAITS, curves_figure, nights_figure
from sleepnets.report.hypnogram_paths import hypnogram_paths
from sleepnets.report.page import model_name, recipe_settings, write_page
from sleepnets.report.style import HYPNOGRAM_ORDER, figure_uri, png_uri
from sleepnets.stages import EPOCH_S, STAGES

# A page of 5,000 nights or 100 folds must still open at once.
MAX_HYPNOGRAMS = 9
MAX_HEATMAPS = 5

_BALANCED = {"balanced_f1": "Class-balanced F1", "balanced_accuracy": "Class-balanced accuracy"}


def write_run_report(results: Mapping[str, Any], heatmaps: Sequence[Path], path: Path) -> None:
    """Write one self-contained page from the content of ``results.json`` and PNG heatmaps."""
    nights = [night for night in results["nights"] if np.any(night["confusion"])]
    scores = per_night.night_scores(nights)
    estimates, drawn = per_night.estimate(results)
    runs = [run for run in results.get("folds") or [results] if run.get("history")]
    many = len(nights) >= per_night.MIN_NIGHTS_FOR_TREND
    protocol = dict(results.get("protocol", {}))
    write_page(
        "run.html",
        path,
        results=results,
        model=model_name(results),
        recipe=recipe_settings(results),
        notes=results.get("notes", []),
        stages=STAGES,
        hypnogram_order=HYPNOGRAM_ORDER,
        estimates=estimates,
        drawn=drawn,
        draws=DRAWS,
        min_subjects=MIN_UNITS,
        min_nights=per_night.MIN_NIGHTS_FOR_TREND,
        block_min=per_night.BLOCK_EPOCHS * EPOCH_S // 60,
        subject_count=len({night["subject"] for night in nights}),
        nights=nights,
        scores=scores,
        curves=figure_uri(curves_figure(runs)) if runs else None,
        spread=figure_uri(nights_figure(scores)) if many else None,
        traits=TRAITS.values(),
        trends={
            name: [per_night.trend(scores[trait], scores[key]) for trait in TRAITS]
            for key, name in _BALANCED.items()
        },
        hypnograms={index: hypnogram_paths(nights[index]) for index in _shown(scores["kappa"])},
        heatmaps=[(_caption(f, path), png_uri(f.read_bytes())) for f in heatmaps[:MAX_HEATMAPS]],
        more_heatmaps=len(heatmaps[MAX_HEATMAPS:]),
        counts=protocol.pop("counts", {}),
        protocol=protocol,
    )


def _shown(kappa: Floats) -> list[int]:
    """Choose all nights, or some at even ranks from the worst to the best."""
    if len(kappa) <= MAX_HYPNOGRAMS:
        return list(range(len(kappa)))
    # Kappa is undefined only when both name one and the same stage all night.
    order = np.argsort(np.nan_to_num(kappa, nan=1), kind="stable")
    return order[np.linspace(0, len(order) - 1, MAX_HYPNOGRAMS).round().astype(int)].tolist()


def _caption(file: Path, page: Path) -> str:
    inside = file.is_relative_to(page.parent)
    return file.relative_to(page.parent).as_posix() if inside else file.name

"""Figures of how well a model agrees with the expert."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleepnets.evaluation.metrics import ratio
from sleepnets.report.style import INK, new_figure, styled
from sleepnets.stages import STAGES


@styled()
def confusion_figure(confusion: ArrayLike) -> Figure:
    """Draw a ``(5, 5)`` matrix of counts, shaded by each cell's share of the expert's row."""
    counts = np.asarray(confusion)
    shares = ratio(counts, counts.sum(1, keepdims=True))
    figure = new_figure(4.2, 4.0)
    axes = figure.subplots()
    axes.imshow(np.nan_to_num(shares), cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        label = "" if np.isnan(share) else f"{share:.0%}\n{int(counts[row, column]):,}"
        colour = "white" if share > 0.55 else INK
        axes.text(column, row, label, ha="center", va="center", color=colour, fontsize=8)
    axes.set_xticks(range(len(STAGES)), STAGES)
    axes.set_yticks(range(len(STAGES)), STAGES)
    axes.set(xlabel="Predicted", ylabel="Expert")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure

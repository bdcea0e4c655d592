"""Real against generated N1."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sleepnets.report.style import ACCENT, CONTRAST, new_figure, styled

_TRACES, _TRACE_S = 3, 10


@styled()
def gan_figure(real: NDArray[np.float32], generated: NDArray[np.float32], rate_hz: int) -> Figure:
    """Draw a few traces and the spread of spectra of two sets of (epochs, samples)."""
    from scipy.signal import welch

    figure = new_figure(10, 3.4)
    *panels, spectra = figure.subplots(1, 3)
    spacing = 7 * np.median(real.std(1))
    seconds = np.arange(_TRACE_S * rate_hz) / rate_hz
    sets = (("Real N1", real, ACCENT), ("Generated N1", generated, CONTRAST))
    for axes, (name, epochs, colour) in zip(panels, sets, strict=True):
        for row, epoch in enumerate(epochs[:: -(-len(epochs) // _TRACES)]):
            axes.plot(seconds, epoch[: len(seconds)] + row * spacing, color=colour, linewidth=0.5)
        axes.set(title=name, xlabel="Time (s)", yticks=[], ylim=(-spacing, _TRACES * spacing))
        hz, density = welch(epochs, rate_hz, nperseg=2 * rate_hz)
        low, middle, high = np.percentile(10 * np.log10(density + 1e-12), [10, 50, 90], axis=0)
        spectra.plot(hz, middle, color=colour, label=name)
        spectra.fill_between(hz, low, high, color=colour, alpha=0.2, linewidth=0)
    panels[0].set_ylabel("Amplitude (one scale)")
    spectra.set(
        title="Median spectrum, 10th to 90th percentile",
        xlabel="Frequency (Hz)",
        ylabel="Power density (dB)",
        xlim=(0, rate_hz / 2),
    )
    spectra.legend()
    return figure

"""Relevance by frequency band, summarised over many epochs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sleepnets.errors import SleepnetsError

BANDS_HZ = {"delta": (0, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}

SIGMA_HZ = (11, 16)
"""The band of spindles, which overlaps alpha and beta."""

EXPECTED = {
    "W": ("alpha", "beta"),
    "N1": ("theta", "alpha"),
    "N2": ("theta", "sigma"),
    "N3": ("delta",),
    "REM": ("theta", "alpha"),
}
"""The scoring manual's bands, as article V of Zhou's thesis lists them, and N2's spindles."""

Bands = Mapping[str, Sequence[float]]
"""Names, each with its lowest and highest frequency in hertz."""

_DRAWS = 1000
_OTHER_COLUMNS = ("subject", "stage", "epochs")


def all_bands(own: Bands | None = None) -> dict[str, tuple[float, float]]:
    """Return the four standard bands, sigma, and a user's own after checking them."""
    bands: dict[str, tuple[float, float]] = {**BANDS_HZ, "sigma": SIGMA_HZ}
    if not isinstance(own, Mapping | None):
        raise SleepnetsError(f"bands must map names to limits, as in {{'slow': (0.5, 2)}}: {own!r}")
    for name, limits in (own or {}).items():
        if not isinstance(name, str) or not name.strip() or name in (*bands, *_OTHER_COLUMNS):
            raise SleepnetsError(f"A band of your own needs a new name, and {name!r} is not one.")
        try:
            low, high = map(float, () if isinstance(limits, str) else limits)
        except (TypeError, ValueError):
            low = high = math.nan
        if not 0 <= low < high < math.inf:
            raise SleepnetsError(f"The band {name} needs a low and a high frequency, not {limits}.")
        bands[name] = low, high
    return bands


def band_weights(frequencies_hz: NDArray[np.floating], bands: Bands = BANDS_HZ) -> NDArray[Any]:
    """Return the part of each bin that lies in each band, (bands, bins)."""
    width = frequencies_hz[1] - frequencies_hz[0]
    edges = np.array([(low or -np.inf, high) for low, high in bands.values()])  # 0 Hz counts whole.
    below = np.clip((edges[..., None] - frequencies_hz) / width + 0.5, 0, 1)
    return below[:, 1] - below[:, 0]


def as_shares(frequencies_hz: NDArray[np.floating], positive: NDArray[Any]) -> NDArray[Any]:
    """Return each bin's positive relevance as a share of that below 30 Hz, or NaN."""
    return positive / (band_weights(frequencies_hz).sum(0) @ positive or np.nan)


def mean_and_interval(values: ArrayLike) -> dict[str, float | None]:
    """Return the mean of the finite values, and its 95 % bootstrap interval if there are two."""
    kept = np.asarray(values, float)
    kept = kept[np.isfinite(kept)]
    low = high = None
    if len(kept) > 1:
        means = np.random.default_rng(0).choice(kept, (_DRAWS, len(kept))).mean(1)
        low, high = np.percentile(means, [2.5, 97.5]).tolist()
    return {"mean": float(kept.mean()) if len(kept) else None, "low": low, "high": high}


def summarise_bands(
    stage: str,
    frequencies_hz: NDArray[np.floating],
    positive: ArrayLike,
    net: ArrayLike,
    bands: Bands,
) -> dict[str, Any]:
    """Return each band's share and net relevance, from (epochs or subjects, bins) spectra.

    The four standard bands are under ``share`` and ``net``, and their shares add up to 1. Sigma
    and a user's bands overlap them, so they stand apart. `band_entries` reads all of them.
    """
    entries = {
        name: {
            "share": mean_and_interval(np.asarray(positive) @ weights),
            "net": mean_and_interval(np.asarray(net) @ weights),
            "expected": name in EXPECTED[stage],
        }
        for name, weights in zip(bands, band_weights(frequencies_hz, bands), strict=True)
    }
    standard = {name: entries.pop(name) for name in BANDS_HZ}
    return {
        "share": {name: entry["share"] for name, entry in standard.items()},
        "net": {name: entry["net"] for name, entry in standard.items()},
        "expected": [name for name, entry in standard.items() if entry["expected"]],
        "sigma": entries.pop("sigma"),
        "own_bands": entries,
    }


def band_entries(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return ``share``, ``net`` and ``expected`` of every band in a stage's summary."""
    standard = {
        name: {"share": share, "net": summary["net"][name], "expected": name in summary["expected"]}
        for name, share in summary["share"].items()
    }
    return {**standard, "sigma": summary["sigma"], **summary["own_bands"]}

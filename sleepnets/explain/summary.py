"""Relevance by stage and frequency, over the epochs of a night or the subjects of a cohort."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleepnets.errors import SleepnetsError
from sleepnets.explain.bands import (
    Bands,
    as_shares,
    band_weights,
    mean_and_interval,
    summarise_bands,
)
from sleepnets.explain.explanation import Explanation
from sleepnets.stages import STAGES


@dataclass
class _Mean:
    """A running mean that leaves out NaN."""

    total: Any = 0.0
    count: int = 0

    def add(self, value: Any) -> None:
        is_known = bool(np.isfinite(value).all())
        self.total = self.total + (value if is_known else np.zeros_like(value))
        self.count += is_known

    @property
    def value(self) -> Any:
        return self.total / (self.count or np.nan)


class _Unit:
    """One stage's sums for one epoch or one subject."""

    def __init__(self) -> None:
        self.shares, self.net, self.neighbours = _Mean(), _Mean(), _Mean()
        self.positive: Any = 0.0
        self.size, self.absorbed, self.parts = 0.0, 0.0, 0.0

    def add(self, each: Explanation) -> None:
        net, positive = each.relevance.sum(1), each.relevance.clip(min=0).sum(1)
        self.shares.add(as_shares(each.frequencies_hz, positive))
        self.net.add(net)
        self.neighbours.add(each.neighbour_share)
        self.positive = self.positive + positive
        self.size += float(2 * positive.sum() - net.sum())
        # Sizes of the logit's parts, because a logit near 0 would make any share of it huge.
        under_reference = each.from_reference - each.rivals
        in_map = float(each.logits[each.stage]) - each.from_reference - each.absorbed
        self.absorbed += abs(each.absorbed)
        self.parts += abs(in_map) + abs(under_reference) + abs(each.absorbed)


class RelevanceSummary:
    """Keeps a few sums for each unit and stage, so that no heatmap has to be kept.

    Means and intervals are over units: subjects if ``by_subject``, and otherwise epochs.
    """

    def __init__(self, bands: Bands, *, by_subject: bool = False) -> None:
        self.bands, self.by_subject = bands, by_subject
        self.frequencies_hz: NDArray[np.floating] = np.zeros(0)
        self._units: dict[int, dict[Any, _Unit]] = {}

    def add(self, subject: str, explanations: Iterable[Explanation]) -> None:
        """Count some epochs of a subject."""
        for each in explanations:
            self.frequencies_hz, top_hz = each.frequencies_hz, each.frequencies_hz[-1]
            for name in [name for name, (low, _) in self.bands.items() if low > top_hz][-1:]:
                raise SleepnetsError(
                    f"The network reads up to {top_hz:.0f} Hz, and {name} is above."
                )
            units = self._units.setdefault(each.stage, {})
            units.setdefault(subject if self.by_subject else len(units), _Unit()).add(each)

    def subject_rows(self) -> Iterator[list[Any]]:
        """Yield subject, stage, epochs and each band's share."""
        weights = band_weights(self.frequencies_hz, self.bands)
        for code, units in sorted(self._units.items()):
            for subject, unit in sorted(units.items()):
                shares = (weights @ unit.shares.value).round(6).tolist()
                known = [None if np.isnan(share) else share for share in shares]
                yield [subject, STAGES[code], unit.net.count, *known]

    def stages(self) -> dict[str, dict[str, Any]]:
        """Return each explained stage's means, with 95 % bootstrap intervals."""
        return {
            STAGES[code]: self._stage(STAGES[code], [units[key] for key in sorted(units)])
            for code, units in sorted(self._units.items())
        }

    def _stage(self, stage: str, units: Sequence[_Unit]) -> dict[str, Any]:
        hz = self.frequencies_hz
        shares = np.array([unit.shares.value for unit in units])
        net = np.array([unit.net.value for unit in units])
        positive = np.sum([unit.positive for unit in units], 0)
        above_bands = (1 - band_weights(hz).sum(0)).clip(min=0)
        summary = {
            "epochs": sum(unit.net.count for unit in units),
            **summarise_bands(stage, hz, shares, net, self.bands),
            "positive": _ratio(positive.sum(), sum(unit.size for unit in units)),
            "above_30_hz": _ratio(above_bands @ positive, positive.sum()),
            "neighbours": mean_and_interval([unit.neighbours.value for unit in units]),
            "absorbed": _ratio(sum(x.absorbed for x in units), sum(x.parts for x in units)),
        }
        if self.by_subject:
            summary["subjects"] = len(units)
            summary["spectrum"] = {
                name: list(map(mean_and_interval, spectra.T / (hz[1] - hz[0])))
                for name, spectra in (("positive", shares), ("net", net))
            }
        return summary


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None

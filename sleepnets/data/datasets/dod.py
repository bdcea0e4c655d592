"""The Dreem Open Datasets."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sleepnets.data.datasets.cohort import Cohort, check_choice
from sleepnets.data.datasets.listing import by_name
from sleepnets.data.scorers import CONSENSUS, ScoredSource
from sleepnets.errors import SleepnetsError
from sleepnets.io.files import fingerprint
from sleepnets.io.hypnograms.events import Hypnogram
from sleepnets.io.hypnograms.reading import read_hypnogram
from sleepnets.io.recording import Source, count_epochs
from sleepnets.io.signals.file import SignalFile
from sleepnets.io.source import BadSource
from sleepnets.io.trimming import TrimByLabels
from sleepnets.stages import UNSCORED

_NIGHT = r"([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})"
_SCORERS = (1, 2, 3, 4, 5)
_LEFT_OUT = {"5d8e93a5-*": "it has no consensus"}
# Three files of DOD-H are also cut at the lights: their first epoch, or the one after their last.
_LIGHTS_OFF = {"5bf0f969": 60, "b5d5785d": 60}
_LIGHTS_ON = {"3e842aa8": 620}


@lru_cache(maxsize=1024)
def _scored_span(path: Path, version: str) -> range:
    """Return a list's epochs from its first stage to its last. Each ``version`` is read once."""
    scored = np.flatnonzero(read_hypnogram(path, codes="yasa").stages != UNSCORED)
    return range(scored[0], scored[-1] + 1)


@dataclass(frozen=True, kw_only=True)
class _Night(ScoredSource):
    """A night whose scorers' lists cover the uncut recording, while its signal file is cut."""

    def read_labels(self, file: SignalFile) -> Hypnogram:
        if self.hypnogram is None or self.hypnogram == self.path:
            return super().read_labels(file)
        # The file runs from where the last scorer began to where the first one stopped.
        spans = [_scored_span(path, fingerprint(path)) for _, path in self.scorings]
        name = self.path.name[:8].lower()
        first = max(_LIGHTS_OFF.get(name, 0), *(span.start for span in spans))
        stop = min(span.stop for span in spans)
        stop = min(stop, _LIGHTS_ON.get(name, stop))
        epochs = count_epochs(file.records, 1 / file.record_s)
        if stop - first != epochs:
            raise SleepnetsError(
                f"{self.hypnogram}: the lists of {len(spans)} of the 5 scorers share "
                f"{stop - first} epochs, but {self.path.name} has {epochs}, so its place in them "
                "is unknown. Keep all five lists as they are published, or use the consensus."
            )
        own = read_hypnogram(self.hypnogram, codes=self.codes, label=self.label)
        return replace(own, stages=own.stages[first:stop], labelled=own.labelled[first:stop])


class DOD(Cohort):
    """The Dreem Open Datasets (Guillot et al., 2020): DOD-H, DOD-O or both, as ``root`` holds.

    A subject is ``dod-`` and the file's name. Reading needs the ``hdf5`` extra.

    Parameters
    ----------
    scorer
        ``consensus`` is the published one, inside each file. ``1`` to ``5`` need the folder
        ``scorers`` of Dreem's dreem-learning-evaluation repository below ``root``. Where that is
        present, a test also reports the scorers' own agreement. Their lists are cut to the part
        of the night that the signal file holds.
    channel
        ``C3-M2`` and ``F3-M2`` are in both datasets, and ``C4-M1`` only in DOD-O.
    """

    _expected = (
        "DOD has a file UUID.h5 per night. Download dodh.zip or dodo.zip from "
        "https://zenodo.org/records/15900394, and set data.root to the folder that you unpack."
    )

    def __init__(
        self,
        root: str | Path,
        *,
        scorer: Literal["consensus", 1, 2, 3, 4, 5] = "consensus",
        channel: str = "C3-M2",
        trim: TrimByLabels = "none",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._locate(root, channel, trim)
        self.scorer = str(scorer)
        check_choice("scorer", self.scorer, (CONSENSUS, *map(str, _SCORERS)))

    def sources(self) -> list[Source]:
        """List the recordings, each with the scorings that have its name."""
        files = self._files()
        scorings = {str(n): by_name(files, rf"scorer_{n}/{_NIGHT}\.json") for n in _SCORERS}
        sources: list[Source] = []
        for name, path, _ in self._pairs(rf"{_NIGHT}\.h5", left_out=_LEFT_OUT):
            night = f"dod-{name}"
            own = {scorer: found[name] for scorer, found in scorings.items() if name in found}
            if labels := path if self.scorer == CONSENSUS else own.get(self.scorer):
                source: Source = _Night(
                    path=path,
                    hypnogram=labels,
                    subject=night,
                    night=night,
                    channel=self.channel,
                    trim=self.trim,
                    codes="yasa",
                    scorings=tuple(own.items()),
                )
            else:
                problem = f"scorer_{self.scorer}/{name}.json is not below {self.root}"
                source = BadSource(night, night, f"{path}: {problem}. Add the folder scorers.")
            sources.append(source)
        return sources

    def protocol(self) -> dict[str, Any]:
        """Return the scorer and the trimming rule."""
        return {"scorer": self.scorer, **super().protocol()}

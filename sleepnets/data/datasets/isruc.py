"""ISRUC-Sleep."""

import re
from pathlib import Path
from typing import Any, Literal

from sleepnets.data.datasets.cohort import Cohort, check_choice
from sleepnets.data.scorers import CONSENSUS
from sleepnets.errors import SleepnetsError
from sleepnets.io.recording import Source
from sleepnets.io.trimming import TrimByLabels

_SUBGROUPS = {"1": "I", "2": "II", "3": "III"}
_SUBGROUP_FOLDER = re.compile(r".*(?:group|isruc[ _-]?s?)[ _-]?(i{1,3}|[123])|(i{1,3})", re.I)


class ISRUC(Cohort):
    """ISRUC-Sleep (Khalighi et al., 2016), with two scorers for each night.

    Numbers restart in each subgroup, so subjects are named such as ``isruc-II-5``. A person's two
    nights in subgroup II are one subject.

    Parameters
    ----------
    subgroup
        ``I``, ``II`` or ``III``. By default all that have a folder such as ``subgroupI``. It also
        says where files belong that are in no such folder.
    scorer
        ``1``, ``2`` or ``consensus``, which leaves unscored the epochs on which they differ.
    """

    _expected = (
        "ISRUC has a folder per person, such as subgroupI/1 with 1.rec and 1_1.txt. Download them "
        "from https://sleeptight.isr.uc.pt, and set data.root to the folder above."
    )

    def __init__(
        self,
        root: str | Path,
        *,
        subgroup: Literal["I", "II", "III", 1, 2, 3] | None = None,
        scorer: Literal[1, 2, "consensus"] = 1,
        channel: str = "C4-M1",
        trim: TrimByLabels = "none",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._locate(root, channel, trim)
        self.subgroup, self.scorer = _SUBGROUPS.get(str(subgroup), subgroup), str(scorer)
        check_choice("subgroup", self.subgroup, (*_SUBGROUPS.values(), None))
        check_choice("scorer", self.scorer, ("1", "2", CONSENSUS))

    def sources(self) -> list[Source]:
        """Pair each recording with the scorings beside it."""
        recordings: dict[str, Path] = {}
        for path in self._files():
            if re.fullmatch(r"\d+\.(rec|edf)", path.name, re.I) and (night := self._night(path)):
                first = recordings.setdefault(night, path)
                # Many rename a copy of the .rec for MNE.
                if first.parent != path.parent:
                    raise SleepnetsError(
                        f"{first} and {path} would both be the night {night}. Keep each "
                        "subgroup in its own folder: subgroupI, subgroupII and subgroupIII."
                    )
        self._require(recordings)
        agreed, sources = self.scorer == CONSENSUS, []
        for night, path in recordings.items():
            both = {scorer: path.with_name(f"{path.stem}_{scorer}.txt") for scorer in "12"}
            labels = both["1" if agreed else self.scorer]
            source = self._source(
                path,
                labels,
                subject=night.partition(".")[0],
                night=night,
                codes="isruc",
                scorings={name: file for name, file in both.items() if agreed or file.exists()},
                consensus=agreed,
            )
            sources.append(source)
        return sources

    def protocol(self) -> dict[str, Any]:
        """Return the subgroup, the scorer and the trimming rule."""
        return {"subgroup": self.subgroup or "all", "scorer": self.scorer, **super().protocol()}

    def _night(self, path: Path) -> str | None:
        """Return a name such as ``isruc-I-5`` or ``isruc-II-5.2``, or None if it is not chosen."""
        folders = [folder.name for folder in path.absolute().parents]
        match = next(filter(None, map(_SUBGROUP_FOLDER.fullmatch, folders)), None)
        named = match and (match[1] or match[2]).upper()
        subgroup = _SUBGROUPS.get(named, named) if named else self.subgroup
        if self.subgroup not in (None, subgroup):
            return None
        prefix = f"isruc-{subgroup}" if subgroup else "isruc"
        # In subgroup II, 5/2/2.rec is the second night of person 5.
        nested = path.stem in ("1", "2") and all(name.isdecimal() for name in folders[:2])
        if subgroup == "II" and not nested:
            raise SleepnetsError(
                f"{path}: its person is unknown. Keep subgroup II as it is published, with the "
                "second night of person 5 in 5/2/2.rec."
            )
        if nested and subgroup in ("II", None):
            return f"{prefix}-{int(folders[1])}.{path.stem}"
        return f"{prefix}-{int(path.stem)}"

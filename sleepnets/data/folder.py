"""A folder of the user's own recordings and hypnograms."""

from pathlib import Path
from typing import Any

from sleepnets.data.base import SleepData
from sleepnets.io.source import FileSource


class Folder(SleepData):
    """Recordings ``NAME.edf`` with hypnograms ``NAME.txt``."""

    def __init__(
        self,
        root: str | Path,
        *,
        channel: str | None = None,
        codes: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.root, self.channel, self.codes = Path(root), channel, codes

    def sources(self) -> list[FileSource]:
        """Pair the files."""
        return [
            FileSource(
                path=path,
                hypnogram=path.with_suffix(".txt"),
                subject=path.stem,
                night=path.stem,
                channel=self.channel,
                codes=self.codes,
            )
            for path in sorted(self.root.glob("*.edf"))
        ]

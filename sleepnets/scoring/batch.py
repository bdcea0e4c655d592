"""Scoring many files into one folder, where no file's failure stops the others."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from sleepnets.cores import usable_cores
from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import WEIGHTS, Identity, IdentityError, Parts, check_same, digest
from sleepnets.io.files import fingerprint
from sleepnets.io.hypnograms.tables.side_files import side_files
from sleepnets.io.signals.opening import files_of
from sleepnets.scoring import output
from sleepnets.scoring.inputs import Channels, Expert, opened
from sleepnets.scoring.night import stage_night
from sleepnets.scoring.summary import Staged
from sleepnets.weights.file import network_code
from sleepnets.weights.identity import weights_identity
from sleepnets.weights.inference import Predictor

# Torch fills the cores or the GPU by itself, one night at a time. The others read and write.
_WORKERS_BESIDE_TORCH = 4


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The settings that all nights of one command share."""

    predictor: Predictor
    out: Path
    channel: Channels
    report: bool
    overwrite: bool

    def workers(self, jobs: int | None) -> int:
        """Return how many nights to work on at once."""
        if jobs is not None and jobs < 1:
            raise SleepnetsError(f"--jobs must be at least 1, not {jobs}.")
        in_torch = self.predictor.engine.startswith("torch")
        return jobs or (min(usable_cores(), _WORKERS_BESIDE_TORCH) if in_torch else usable_cores())

    def score(self, path: Path, name: str, expert: Expert | None) -> tuple[dict[str, Any], bool]:
        """Score a file into its folder. Return its facts, and whether they were there already."""
        folder = self.out / name
        identity = self._identity(path, expert)
        earlier = None if self.overwrite else output.read_facts(folder)
        if not all((folder / each).exists() for each in (output.TABLE, output.ANNOTATIONS)):
            earlier = None

        @cache
        def staged() -> Staged:
            return stage_night(opened(path), self.predictor, self.channel, expert, name)

        change = _change(earlier, identity, folder, staged) if earlier else ""
        if earlier and not change:
            if not self.report or (folder / output.REPORT).exists():
                return earlier, True
            facts = output.describe(staged(), identity)
            output.write_report(staged(), facts, folder / output.REPORT)
            return facts, False
        inputs = [path, expert.hypnogram if expert else None]
        output.check_free(folder, inputs, overwrite=self.overwrite, why=change)
        facts = output.describe(staged(), identity)
        output.write_night(staged(), facts, folder, report=self.report)
        return facts, False

    def _identity(self, path: Path, expert: Expert | None) -> Identity:
        # Without its defaults, a later release can add an option and still know this night.
        usual = asdict(Expert(Path())) | {"hypnogram": None}
        reading = {k: v for k, v in asdict(expert).items() if v != usual[k]} if expert else {}
        files = {"recording": files_of(path)}
        if hypnogram := reading.pop("hypnogram", None):
            files["hypnogram"] = [hypnogram, *side_files(hypnogram)]
        config = {"channel": self.channel, "engine": self.predictor.engine, **reading}
        weights, code = self._of_weights
        night = {name: digest(list(map(fingerprint, paths))) for name, paths in files.items()}
        return Identity(config, {"the night": night, WEIGHTS: weights}, code)

    @cached_property
    def _of_weights(self) -> tuple[Parts, dict[str, str]]:
        return weights_identity(self.predictor.weights), network_code(self.predictor.weights)


def _change(
    facts: dict[str, Any], now: Identity, folder: Path, staged: Callable[[], Staged]
) -> str:
    """Say how a stored night differs from the one that is asked for, if it does."""
    if not facts.get("identity"):  # Only scoring it again can show that it is the same.
        same = facts["origin"] and output.holds(folder, facts, staged())
        return "" if same else "It cannot be shown to be what this command gives."
    try:
        check_same(Identity.from_stored(facts["identity"], folder / output.STATISTICS), now)
    except IdentityError as error:
        return str(error)
    return ""

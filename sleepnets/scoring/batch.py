"""Scoring many files into one folder, where no file's failure stops the others."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sleepnets.cores import usable_cores
from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import WEIGHTS, Identity, IdentityError, Parts, check_same, digest
from sleepnets.io.files import fingerprint
from sleepnets.io.hypnograms.tables import side_files
from sleepnets.io.source import FileSource
from sleepnets.scoring import output
from sleepnets.scoring.inputs import Channels, Expert, file_source, opened
from sleepnets.scoring.night import stage_night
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
        change = earlier and self._change(earlier, identity, folder, path, expert)
        whole = all((folder / each).exists() for each in (output.TABLE, output.ANNOTATIONS))
        if not (earlier and whole) or change:
            earlier = None
            inputs = [path, expert.hypnogram if expert else None]
            output.check_free(folder, inputs, overwrite=self.overwrite, why=change or "")
        elif not self.report or (folder / output.REPORT).exists():
            return earlier, True

        staged = stage_night(opened(path), self.predictor, self.channel, expert, name)
        facts = output.describe(staged, identity)
        if earlier:
            output.write_report(staged, facts, folder / output.REPORT)
        else:
            output.write_night(staged, facts, folder, report=self.report)
        return facts, False

    def _identity(self, path: Path, expert: Expert | None) -> Identity:
        # Without its defaults, a later release can add an option and still know this night.
        usual = asdict(Expert(Path())) | {"hypnogram": None}
        reading = {k: v for k, v in asdict(expert).items() if v != usual[k]} if expert else {}
        parts = {"recording": file_source(path, None, None).key().replace(repr(str(path)), "")}
        if hypnogram := reading.pop("hypnogram", None):
            parts["hypnogram"] = str(list(map(fingerprint, [hypnogram, *side_files(hypnogram)])))
        config = {"channel": self.channel, "engine": self.predictor.engine, **reading}
        weights, code = self._of_weights
        night = {name: digest(value) for name, value in parts.items()}
        return Identity(config, {"the night": night, WEIGHTS: weights}, code)

    @cached_property
    def _of_weights(self) -> tuple[Parts, dict[str, str]]:
        return weights_identity(self.predictor.weights), network_code(self.predictor.weights)

    def _change(
        self, facts: dict[str, Any], now: Identity, folder: Path, path: Path, expert: Expert | None
    ) -> str | None:
        """Say how a stored night differs from the one that is asked for."""
        if not facts.get("identity"):
            source = file_source(path, None, expert)
            origin = _night_origin(source, self.predictor, self.channel, facts["sleepnets"])
            same = facts["origin"] == origin and not now.code
            return None if same else "It cannot be shown to be from the same inputs."
        try:
            check_same(Identity.from_stored(facts["identity"], folder / output.STATISTICS), now)
        except IdentityError as error:
            return error.changes
        return None


def _night_origin(source: FileSource, predictor: Predictor, channel: Channels, version: str) -> str:
    """Return the hash by which a night from before identities is known."""
    weights = predictor.weights
    facts = [version, predictor.engine, repr(weights.pipeline), dict(weights.arguments)]
    settings = hashlib.sha256(json.dumps(facts).encode())
    for name in sorted(weights.tensors):
        settings.update(weights.tensors[name].tobytes())
    key = source.key().replace(repr(str(source.path)), "")
    return hashlib.sha256(ascii([settings.hexdigest(), channel, key]).encode()).hexdigest()[:16]

"""One night's place in the cache.

It is a folder named after a hash of the night's source and the pipeline. The signal is renamed into
place first and the facts last, so a folder with facts is complete. A lease keeps two processes from
doing the same work; soundness does not depend on it.

Damage is noticed in three ways. The facts hold their own checksum. A signal file whose size or
times have changed is checked in full. And `Night` checks each epoch when it first reads it.
"""

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import Timeout

from sleepnets.data.night import FACTS_NAME, Night, epoch_checksums
from sleepnets.errors import SleepnetsError
from sleepnets.identity.record import digest
from sleepnets.io.atomic import atomic_path, remove_abandoned, write_text
from sleepnets.io.locks import lease_on
from sleepnets.io.recording import Recording, Source, signal_fingerprint
from sleepnets.pipeline import Pipeline, Prepared, prepare
from sleepnets.pipeline.preparation import PREPARATION_VERSION
from sleepnets.stages import UNSCORED

log = logging.getLogger(__name__)

_FORMAT = 2


class CacheEntry:
    """Loads a prepared night, or prepares it. ``code`` hashes the user's code that reads it."""

    def __init__(self, source: Source, pipeline: Pipeline, cache: Path, code: object) -> None:
        self.source, self.pipeline, self.key = source, pipeline, source.key()
        name = repr((_FORMAT, PREPARATION_VERSION, self.key, pipeline, code))
        self.folder = cache.absolute() / hashlib.sha256(name.encode()).hexdigest()[:32]
        self.facts = self.folder / FACTS_NAME

    def load(self) -> Night | None:
        """Return the night, or None if it is absent or damaged."""
        try:
            facts = json.loads(self.facts.read_bytes())
            if facts.pop("checksum") != digest(json.dumps(facts)):
                return None
            signal = self.folder / facts["file"]
            if facts["status"] != _status(signal):  # It was copied, or written to.
                if facts["file"] != _name_of(signal):
                    return None
                with suppress(OSError):  # The cache may be read-only.
                    self.write_facts(facts)
            return self._night(facts)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def _night(self, facts: dict[str, Any]) -> Night:
        return Night(
            path=self.folder / facts["file"],
            stages=np.array(facts["stages"], np.int8),
            baseline=np.array(facts["baseline"], np.float32),
            fingerprint=facts["fingerprint"],
            subject=self.source.subject,
            night=self.source.night,
            channel=facts["channel"],
            start_s=facts["start_s"],
            faults=facts["faults"],
            without_eeg=facts["without_eeg"],
            microvolts=facts["microvolts"],
            positions=facts["positions"] and np.array(facts["positions"]),
            checksums=np.frombuffer(bytes.fromhex(facts["checksums"]), "<u4"),
            digests=facts["digests"],
        )

    def write_facts(self, facts: dict[str, Any]) -> None:
        """Store facts, with the present size and times of their signal file."""
        facts = {**facts, "status": _status(self.folder / facts["file"])}
        write_text(self.facts, json.dumps({"checksum": digest(json.dumps(facts)), **facts}))

    def make(self, *, wait: bool) -> Night | str | None:
        """Return the night, or what is wrong with its files, or None if another is at work."""
        try:
            with lease_on(self.folder).acquire(timeout=-1 if wait else 0):
                remove_abandoned(self.folder)
                return self.load() or self.prepare()
        except Timeout:
            return None
        except OSError as error:
            raise SleepnetsError(
                f"Cannot write to the cache {self.folder.parent}: {error.strerror or error}. "
                "Choose another folder with --data.cache_dir or SLEEPNETS_CACHE."
            ) from None

    def prepare(self) -> Night | str:
        """Read and prepare the night, and return it or what is wrong with its files."""
        if self.facts.exists():
            log.warning("The cache of %s is damaged, and is made again.", self.source.night)
        try:
            recording = self.source.read()
            prepared = prepare(recording, self.pipeline)
        except SleepnetsError as error:
            return str(error)
        except OSError as error:
            return f"{self.source.night}: cannot be read: {error}."
        if self.source.key() != self.key:
            return f"{self.source.night}: its files changed while they were read. Run again."
        for note in prepared.notes:
            log.warning("%s: %s", self.source.night, note)
        # Named by its content, it cannot replace a file that another node's run is reading.
        with atomic_path(self.folder / "epochs.npy", rename=_name_of) as temporary:
            np.save(temporary, prepared.epochs)
            name = _name_of(temporary)
        facts = {"format": _FORMAT, "file": name, **self._facts_of(recording, prepared)}
        self.write_facts(facts)
        return self._night(facts)

    def _facts_of(self, recording: Recording, prepared: Prepared) -> dict[str, Any]:
        stages, faults = recording.stages, {}
        without_eeg = bool(prepared.unusable.all())
        if self.pipeline.screen == "always" and not without_eeg:
            faults = {
                why: int(np.sum(stages[at] != UNSCORED)) for why, at in prepared.faults.items()
            }
            stages = np.where(prepared.flat, UNSCORED, stages)
        fingerprint = signal_fingerprint(recording)
        header = (float(recording.rate_hz), recording.unit, recording.channel)
        return {
            "stages": stages.tolist(),
            "faults": {why: count for why, count in faults.items() if count},
            "without_eeg": without_eeg,
            "microvolts": prepared.microvolts,
            "positions": None if recording.positions is None else recording.positions.tolist(),
            "baseline": prepared.baseline.tolist(),
            "fingerprint": fingerprint,
            "channel": recording.channel,
            "start_s": recording.start_s,
            "checksums": epoch_checksums(prepared.epochs).tobytes().hex(),
            "digests": {
                "signal": digest(fingerprint, recording.active),
                "header": digest(header),
                "labels": digest(
                    recording.stages.tolist(), float(recording.start_s), recording.numbers.tolist()
                ),
            },
        }


def _status(signal: Path) -> list[int]:
    # Tools can restore the modification time, but not the time of the last change.
    status = signal.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _name_of(signal: Path) -> str:
    with signal.open("rb") as file:
        return f"epochs-{hashlib.file_digest(file, 'sha256').hexdigest()[:16]}.npy"

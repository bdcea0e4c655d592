"""Training one model into one run folder."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from lightning import LightningModule, Trainer, seed_everything

from sleepnets.callbacks.best_weights import BestWeights
from sleepnets.callbacks.checkpoints import Checkpoints
from sleepnets.compat.configs import recipe_beside
from sleepnets.compat.defaults import as_begun, as_trained
from sleepnets.data.base import SleepData
from sleepnets.data.request import request_of
from sleepnets.data.splits import ROLES, Role, Split
from sleepnets.data.windows import count_stages
from sleepnets.errors import SleepnetsError
from sleepnets.evaluation import troubles
from sleepnets.identity.record import Identity
from sleepnets.objects.recovery import fresh
from sleepnets.runs import notes as run_notes
from sleepnets.runs import results as outputs
from sleepnets.runs.cost import check_space, run_bytes
from sleepnets.runs.devices import announce_devices
from sleepnets.runs.folder import starting_weights, stored_config
from sleepnets.runs.lifecycle import agreed, finished, identity_of, opened, started
from sleepnets.runs.records import Results
from sleepnets.runs.settings import Settings
from sleepnets.runs.trainee import Trainee, preview, recipe_of, trainee_of
from sleepnets.runs.trainer import build_trainer
from sleepnets.stages import STAGES
from sleepnets.weights.file import WEIGHTS_NAME, TrainedOn, Weights, load_weights

log = logging.getLogger(__name__)


def fit(
    model: LightningModule,
    data: SleepData,
    out: str | Path,
    *,
    weights: str | Path | None = None,
    freeze: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Train a model, test its best pass on held-out subjects, and return ``results.json``.

    The same call resumes an interrupted run, and returns the results of a finished one.

    Parameters
    ----------
    model
        One of `sleepnets.models`, or any LightningModule whose ``forward`` maps ``x`` to logits.
        A new one is made from its arguments under the seed, and this one stays as it is.
        ``load_weights(out)`` gives the trained network.
    data
        The dataset.
    out
        The run folder.
    weights
        A run folder, a weight file or ``"starter"`` to fine-tune from.
    freeze
        Keep the feature layers of ``weights`` as they are.
    **options
        ``seed``, ``trainer`` (arguments of ``lightning.Trainer``), ``optimizer`` and
        ``lr_scheduler`` (each a ``class_path`` with ``init_args``), ``wandb`` (a ``Wandb``),
        ``heatmaps``, ``lrp`` (arguments of ``LRPHeatmaps``), ``keep_checkpoints``,
        ``overwrite`` and ``accept_code_changes``.
    """
    settings, out = Settings(**options), Path(out)
    job = Job.continuing(model, data, weights, freeze, out, settings)
    config = job.config(settings)
    with started(settings, out, config):
        job.prepare(out)
        identity = job.identity(config, settings)
        return dict(job.train(job.data.choose_split(), out, settings, identity, "fit"))


@dataclass(frozen=True)
class Job:
    """What is trained on what, and from which weights."""

    model: LightningModule
    data: SleepData
    weights: str | Path | None
    freeze: bool

    @classmethod
    def continuing(
        cls,
        model: LightningModule,
        data: SleepData,
        weights: str | Path | None,
        freeze: bool,
        out: Path,
        settings: Settings,
    ) -> "Job":
        """Return the job with the defaults and the starter that the run in ``out`` began with."""
        stored = stored_config(out, settings.overwrite)
        model, data = as_begun(model, stored, "model"), as_begun(data, stored, "data")
        if (weights := starting_weights(weights, stored)) is not None:
            start = load_weights(weights)
            model = as_trained(model, start.arguments, start.pipeline)
        return cls(model, data, weights, freeze)

    @cached_property
    def start(self) -> Weights | None:
        """The starting weights."""
        return None if self.weights is None else load_weights(self.weights)

    @cached_property
    def preview(self) -> Trainee:
        """What each training will make of the model."""
        return preview(self.model, self.data, self.start)

    def config(self, settings: Settings, **own: Any) -> dict[str, Any]:
        """Return the run's config, with the command's ``own`` options."""
        recipe_of(self.model)  # Refuses what is no model, before anything else is made of it.
        job = {"model": self.model, "data": self.data, "weights": self.weights}
        return settings.config(**job, freeze=self.freeze, **own)

    def prepare(self, out: Path) -> None:
        """Check the starting weights and the disk, then bring the nights into the cache."""
        if not (out / "config.yaml").exists():
            check_space(out, sum(run_bytes(self.preview)))
        if self.start is not None:
            self.preview.check_fit(self.start, str(self.weights))
        elif self.freeze:
            raise SleepnetsError("--freeze needs --weights: frozen layers cannot learn.")
        self.data.prepare_for(request_of(self.preview.module))

    def identity(self, config: dict[str, Any], settings: Settings) -> Identity:
        """Return what the results depend on, once the job is prepared."""
        modules = [self.model, self.preview.module]
        return identity_of(config, settings, modules, self.data, self.start)

    def train(
        self, split: Split, out: Path, settings: Settings, identity: Identity, job_type: str
    ) -> Results:
        """Train on the data's present split, resuming if the folder allows, and evaluate."""
        data, config = self.data, identity.config
        identity = agreed(settings, out, identity)
        if results := finished(settings, out, identity, data):
            return results
        trainee = self._new_trainee(settings)
        role: Role = "test" if data.spans("test") else "validation"
        seen = (self.start.trained_on if self.start else TrainedOn()).joined(self._seen())
        notes = [*split.notes, *self._notes(trainee, role, config)]
        notes += troubles.absent_stages(seen.absent) + run_notes.accepted_notes(identity)
        best = BestWeights(trainee.monitoring, trainee.best_pass)
        checkpoints = Checkpoints(out / "checkpoints", trainee.batch_size)
        resume_from = (
            None if settings.overwrite or not checkpoints.path.exists() else checkpoints.path
        )

        with opened(settings, out, identity, job_type) as logger:
            trainer = build_trainer(
                settings, out, trainee, logger=logger, callbacks=[best, checkpoints]
            )
            if trainer.is_global_zero:
                self._announce(notes, resume_from)
                announce_devices(trainer, trainee.batch_size, settings.trainer)
            trainee.monitoring.divergence.can_fall_back = True
            trainer.fit(trainee.module, datamodule=data, ckpt_path=resume_from)
            if not checkpoints.finished:
                best.note_final_weights(trainer)
                checkpoints.finish(trainer)
            kept = best.settle(trainer, partial(self._evaluate, trainer, "validation"))
            notes += self._notes_on_training(trainer, trainee, best)
            trainer.limit_val_batches = trainer.limit_val_batches or 1.0  # It may be the result.
            best.evaluate(trainer, kept, partial(self._evaluate, trainer, role))

            results = outputs.collect_results("fit", trainer, trainee, data, role, notes)
            channel, start = (
                outputs.channels(data.spans("train")),
                self.weights and Path(self.weights).name,
            )
            results["best_pass"] = kept["pass"]
            results["best_validation"] = kept["scores"]
            results["history"] = trainee.monitoring.history.passes
            results["trained_on"] = {"datasets": seen.datasets, "channel": channel, "start": start}
            results["balance"] = outputs.balance_of(trainee, data)
            if trainer.is_global_zero:
                trainee.weights(channel, seen).save(out / WEIGHTS_NAME)
                outputs.write_predictions(out, trainee.monitoring.evaluator, data.spans(role))
                outputs.finish(out, results, logger)
                keep = settings.keep_checkpoints
                if not (job_type == "fit" if keep is None else keep):
                    shutil.rmtree(checkpoints.path.parent, ignore_errors=True)
            trainer.strategy.barrier()
        data.trainer = None
        return results

    def _new_trainee(self, settings: Settings) -> Trainee:
        seed_everything(settings.seed, verbose=False)
        trainee = trainee_of(fresh(self.model), self.data, self.preview.recipe, self.start)
        if self.start is not None:
            self.start.load_into(trainee.network)
        if self.freeze:
            trainee.freeze_features()
        trainee.choose_optimizer(settings.optimizer, settings.lr_scheduler)
        return trainee

    def _evaluate(self, trainer: Trainer, role: Role) -> None:
        evaluate = trainer.test if role == "test" else trainer.validate
        evaluate(trainer.lightning_module, datamodule=self.data, verbose=False)

    def _notes(self, trainee: Trainee, role: Role, config: Mapping[str, Any]) -> list[str]:
        notes: list[str] = []
        if self.start is not None:
            notes += run_notes.seen_notes(self.start.trained_on, self.data.spans(role))
            earlier = self.start.recipe or recipe_beside(self.weights)
            notes += run_notes.recipe_notes(earlier, trainee.recipe)
        notes += [] if role == "test" else [run_notes.NO_TEST]
        return [*notes, *trainee.notes, *run_notes.config_notes(config, self.model)]

    def _notes_on_training(
        self, trainer: Trainer, trainee: Trainee, best: BestWeights
    ) -> list[str]:
        monitoring = trainee.monitoring
        stopped = monitoring.divergence.note
        return [
            *([stopped] if stopped else troubles.divergence(monitoring.history.passes)),
            *([best.note] if best.note else []),
            *run_notes.validation_notes(trainer, self.data.spans("validation")),
        ]

    def _seen(self) -> TrainedOn:
        nights = [span.night for role in ROLES[:2] for span in self.data.spans(role)]
        return TrainedOn(
            datasets=sorted({self.data.cohorts.get(n.subject, self.data.name) for n in nights}),
            subjects=[night.subject for night in nights],
            fingerprints=[night.fingerprint for night in nights],
            simulated=self.data.simulated,
            absent=[
                name for name, n in zip(STAGES, self.data.stage_counts(), strict=True) if not n
            ],
        )

    def _announce(self, notes: list[str], checkpoint: Path | None) -> None:
        sizes = [
            f"{role} {count_stages(spans).sum():,} epochs of "
            f"{len({span.night.subject for span in spans})} subject(s)"
            for role in ROLES
            if (spans := self.data.spans(role))
        ]
        log.info("%s: %s.", self.preview.architecture, "; ".join(sizes))
        for note in notes:
            log.warning(note)
        if checkpoint:
            log.info("Resuming from %s.", checkpoint)

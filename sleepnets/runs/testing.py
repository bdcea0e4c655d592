"""Evaluating stored weights on a dataset."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning import LightningModule

from sleepnets.arguments import remade
from sleepnets.compat.defaults import as_begun
from sleepnets.data.base import SleepData
from sleepnets.data.request import request_of
from sleepnets.errors import SleepnetsError
from sleepnets.evaluation.troubles import absent_stages
from sleepnets.models import Custom
from sleepnets.models.stored import recipe_for
from sleepnets.notes import Note
from sleepnets.objects.building import build_module
from sleepnets.pipeline.settings import Screen
from sleepnets.runs import results as outputs
from sleepnets.runs.devices import announce_devices
from sleepnets.runs.folder import starting_weights, stored_config
from sleepnets.runs.lifecycle import agreed, finished, identity_of, opened, started
from sleepnets.runs.notes import accepted_notes, config_notes, seen_notes
from sleepnets.runs.settings import Settings
from sleepnets.runs.trainee import Trainee, trainee_of
from sleepnets.runs.trainer import build_trainer
from sleepnets.weights.file import WEIGHTS_NAME, Weights, code_notes, load_weights


def test(
    weights: str | Path,
    data: SleepData,
    out: str | Path,
    *,
    screen: Screen | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Evaluate weights on every night of a dataset, and return ``results.json``.

    Parameters
    ----------
    weights
        A run folder, a weight file or ``"starter"``.
    data
        The dataset. Its ``subjects`` or ``test_subjects`` narrow it.
    out
        The folder for the results.
    screen
        ``"scoring"`` keeps the labelled epochs that hold no usable EEG, as most papers do. By
        default it is the setting of the weights' `Pipeline`.
    **options
        As for ``fit``.
    """
    settings, out = Settings(**options), Path(out)
    begun = stored_config(out, settings.overwrite)
    path, data = starting_weights(weights, begun), as_begun(data, begun, "data")
    stored = load_weights(path)
    if (out / WEIGHTS_NAME).exists():
        raise SleepnetsError(f"{out} holds a trained model. Give the test a folder of its own.")
    changes = {"model": {"pipeline": {"screen": screen}}} if screen else {}
    config = settings.config(weights=path, data=data, **changes)
    if screen:
        if data.asked_pipeline == stored.pipeline:
            data = remade(data, pipeline=None)
        stored = replace(stored, pipeline=replace(stored.pipeline, screen=screen))
    with started(settings, out, config):
        trainee = _trainee(stored, data)
        data.prepare_for(request_of(trainee.module))
        data.test_on_all()
        digest = stored.digest()
        identity = identity_of(config, settings, trainee.module, data, stored)
        identity = agreed(settings, out, identity)
        if results := finished(settings, out, identity, data):
            if results["protocol"]["weights_digest"] == digest:
                return dict(results)
            raise SleepnetsError(
                f"{out} holds a test of other weights than {path} has now. "
                "Choose another --out, or pass --overwrite to discard it."
            )
        notes: list[str] = [*seen_notes(stored.trained_on, data.spans("test"))]
        notes += absent_stages(stored.trained_on.absent) + config_notes(config)
        notes += accepted_notes(identity) + code_notes(stored)
        if stored.trained_on.simulated and not data.simulated:
            text = "These weights were trained on simulated EEG alone."
            notes.append(Note("simulated-weights", text))
        with opened(settings, out, identity, "test") as logger:
            trainer = build_trainer(settings, out, trainee, logger=logger)
            if trainer.is_global_zero:
                announce_devices(trainer, None, settings.trainer)
            trainer.test(trainee.module, datamodule=data, verbose=False)
            results = outputs.collect_results("test", trainer, trainee, data, "test", notes)
            results["protocol"] |= {
                "trained_on": ", ".join(stored.trained_on.datasets),
                "trained_channel": stored.channel,
                "weights_digest": digest,
            }
            if trainer.is_global_zero:
                outputs.write_predictions(out, trainee.monitoring.evaluator, data.spans("test"))
                outputs.finish(out, results, logger)
            trainer.strategy.barrier()
        data.trainer = None
        return dict(results)


def _trainee(stored: Weights, data: SleepData) -> Trainee:
    """Make a module that evaluates the weights."""
    if stored.is_own_recipe:
        module = build_module(stored.complete_recipe())
    else:
        cls, arguments = recipe_for(stored)
        module = cls(**arguments | ({"allow_probabilities": True} if cls is Custom else {}))
    assert isinstance(module, LightningModule)
    trainee = trainee_of(module, data, dict(stored.recipe or {}), stored)
    trainee.check_fit(stored, "--weights")
    stored.load_into(trainee.network)
    return trainee


test.__test__ = False  # type: ignore[attr-defined]  # A user's pytest must not collect it.

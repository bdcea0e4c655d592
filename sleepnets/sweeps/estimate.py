"""What a sweep will cost."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sleepnets.data.inspection import inspect
from sleepnets.runs.cost import epochs_per_s, parameters, run_bytes
from sleepnets.runs.trainee import preview
from sleepnets.stages import STAGES
from sleepnets.sweeps.plan import Step

_EVALUATION_SPEEDUP = 3  # A forward pass against a whole step.


def estimate(
    steps: Sequence[Step], calls: Sequence[Mapping[str, Any]], out: Path
) -> list[dict[str, Any]]:
    """Return each training's folds, steps, bytes and seconds. Labels are read, and steps timed."""
    rows, surveys, speeds, cached = [], {}, dict[Any, Any](), set()
    for step, call in zip(steps, calls, strict=True):
        if step.command == "test" or (step.folder(out) / "results.json").exists():
            continue
        data = call["data"]
        model = preview(call["model"], data)
        if step.dataset not in surveys:
            surveys[step.dataset] = inspect(data)
        facts, folds = surveys[step.dataset], call.get("folds", "fit")
        count = {"loo": facts["subjects"], "cohort": len({*data.cohorts.values()})}.get(
            folds, folds
        )
        count = 1 if folds in ("holdout", "fit") else count
        tested = data.test_share if folds in ("fit", "holdout") else 1 / count
        count = 1 if "fold" in step.options else count
        others, counts = facts["epochs"] * (1 - tested), [facts["counts"][name] for name in STAGES]
        balancing, drawn = model.balancing, others * (1 - data.validation_share)
        copies = balancing.copies if balancing else 0
        per_pass = drawn * (1 + copies * counts[1] / sum(counts))
        if balancing and balancing.sampling == "oversample":
            per_pass = drawn * len(counts) * max(counts) / sum(counts)
        passes = call["trainer"].get("max_epochs") or model.passes
        key = repr((model.architecture, model.arguments, model.pipeline, data.batch_size))
        speeds[key] = speed = speeds.get(key) or epochs_per_s(model)
        batch = model.batch_size * model.length
        new = (step.dataset, model.pipeline) not in cached
        cached.add((step.dataset, model.pipeline))
        kept, passing = run_bytes(model)
        rows.append(
            {
                "job": f"{step.variant} on {step.dataset}",
                "folds": count,
                "parameters": parameters(model),
                "steps": count * passes * math.ceil(per_pass / batch),
                "bytes": count * (kept + passing * bool(call.get("keep_checkpoints"))),
                "checkpoint_bytes": passing,
                "cache_bytes": new
                * sum(facts["counts"].values())
                * model.pipeline.epoch_samples
                * 4,
                "seconds": count
                * passes
                * (per_pass + (others - drawn) / _EVALUATION_SPEEDUP)
                / speed,
            }
        )
    return rows

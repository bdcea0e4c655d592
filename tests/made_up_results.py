"""The content of a results file, from random hypnograms with a known rate of mistakes."""

import numpy as np

from sleepnets.evaluation.metrics import confusion_matrix, summarise
from sleepnets.stages import STAGES


def made_up_night(name, subject, rng, epochs, error):
    expert = np.repeat(rng.choice(5, epochs, p=[0.2, 0.1, 0.4, 0.15, 0.15]), 12)[:epochs]
    predicted = np.where(rng.random(epochs) < error, rng.integers(5, size=epochs), expert)
    return {
        "night": name,
        "subject": subject,
        "start_s": 0.0,
        "confusion": confusion_matrix(expert, predicted).tolist(),
        "expert": "".join(map(str, expert.tolist())),
        "predicted": "".join(map(str, predicted.tolist())),
    }


def made_up_results(names, *, command="fit", epochs=240, error=0.2, seed=0, **changes):
    rng = np.random.default_rng(seed)
    nights = [
        made_up_night(name, name, rng, epochs, error * rng.uniform(0.5, 1.5)) for name in names
    ]
    summary = summarise(np.sum([night["confusion"] for night in nights], axis=0))
    history = [
        {
            "pass": n,
            "train_loss": 1.5 / n,
            "val_loss": 0.4 + 1 / n,
            "val_accuracy": 0.85 - 0.3 / n,
            "val_kappa": 0.8 - 0.5 / n,
            "val_macro_f1": None,
            "learning_rate": 1e-3 / (1 + n // 6),
        }
        for n in range(1, 11)
    ]
    subjects = {"train": ["a", "b"], "validation": ["c"], "test": list(names)}
    training = {"history": history, "best_pass": 9}
    folds = [{"fold": n, **summary, "subjects": subjects, **training} for n in range(3)]
    counts = {stage: row["support"] for stage, row in summary["per_stage"].items()}
    return {
        "format": 1,
        "command": command,
        "model": "LightSleepNet",
        "dataset": "Simulated",
        "channel": "Fpz-Cz",
        "simulated": True,
        "evaluated_on": "test",
        **summary,
        "epochs": epochs * len(nights),
        "subjects": subjects,
        "nights": nights,
        **{"fit": training, "test": {}, "crossval": {"folds": folds}}[command],
        "protocol": {
            "split": "subject",
            "seed": 7,
            "trim": "in-bed",
            "pipeline": {"rate_hz": 125, "notch_hz": [50, 60], "clip": None},
            "counts": {"train": dict.fromkeys(STAGES, 1000), "test": counts},
        },
        "notes": [],
        "versions": {"sleepnets": "0.1.0", "torch": "2.6.0"},
        **changes,
    }

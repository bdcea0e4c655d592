"""The card that says what a run's weights are, for whoever is given them."""

from collections.abc import Mapping
from typing import Any

from sleepnets.report.page import model_name, number, percent, recipe_settings
from sleepnets.report.tables import Table, markdown


def model_card(results: Mapping[str, Any]) -> str:
    """Return Markdown, from the content of a fit's ``results.json``."""
    seen, subjects, role = results["trained_on"], results["subjects"], results["evaluated_on"]
    groups = results.get("cohorts") or {
        results["dataset"]: {**results, "subjects": len(subjects[role])}
    }
    rows = [
        [
            name,
            *(number(own[key], 0) for key in ("subjects", "epochs")),
            percent(own["accuracy"]),
            number(own["kappa"], 3),
            percent(own["macro_f1"]),
        ]
        for name, own in groups.items()
    ]
    header = ["Data", "Subjects", "Epochs", "Accuracy (%)", "Kappa", "Macro F1 (%)"]
    eeg = "simulated" if results["simulated"] else "real"
    table = Table(f"Agreement with the labels of the {role} split, on {eeg} EEG.", header, rows, 1)
    pipeline = ", ".join(f"{key} {value}" for key, value in results["protocol"]["pipeline"].items())
    recipe = ", ".join(f"{key} {value}" for key, value in recipe_settings(results).items())
    facts = [
        "Purpose: staging sleep in epochs of 30 s from one EEG channel, for research and not for "
        "diagnosis. Use it with: sleepnets score NIGHT.edf --weights model.safetensors --out DIR",
        f"Trained on: {', '.join(seen['datasets'])}. This run trained on {len(subjects['train'])} "
        f"subject(s), chose its best pass on {len(subjects['validation'])}, "
        f"and read {seen['channel']}.",
        f"Started from: {seen['start'] or 'random weights'}.",
        f"Recipe: {recipe}.",
        f"Input: {pipeline}.",
        "Limits: accuracy is unknown for other ages, disorders, derivations and amplifiers than "
        "those above. The licences of the training data may bind these weights.",
        *results["notes"],
        f"Made by sleepnets {results['versions']['sleepnets']}. config.yaml repeats the run.",
    ]
    return markdown(f"Model card: {model_name(results)}", [table], facts)

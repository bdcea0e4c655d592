"""Are the heatmaps faithful on real EEG, and do they find the waves of simulated EEG?

    python experiments/benchmarks/heatmaps.py faithful NIGHTS [CROSSVAL ...]
    python experiments/benchmarks/heatmaps.py events [--weights RUN] [--shifts N]

`faithful` takes the starter, and each cross-validation of the folder NIGHTS. For every rule and
method it prints the scores of the deletion test and of the randomisation test, on four
correctly staged epochs of each stage and night.

`events` prints the area under the ROC curve with which a stage's positive relevance, summed over a
wave's band, tells the seconds that hold such a wave from the others.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from planted_burst import CHOICES
from sklearn.metrics import roc_auc_score

from sleepnets.explain.examples import spread
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.faithfulness import check_scores
from sleepnets.explain.method import Method
from sleepnets.explain.propagation import frozen_copy
from sleepnets.io import Recording, read_recording
from sleepnets.pipeline import prepare
from sleepnets.simulation import simulate_events
from sleepnets.stages import EPOCH_S, N2, N3, W
from sleepnets.weights.file import Weights, load_weights
from sleepnets.weights.inference import Predictor

WAVES = {
    "spindle": (N2, 11, 16),
    "k-complex": (N2, 0, 4),
    "slow wave": (N3, 0, 4),
    "alpha": (W, 8, 12),
}


def explainer_of(
    weights: Weights, night: Recording, method: Method
) -> tuple[Explainer, np.ndarray]:
    """Also return the stages that are given correctly, and -1 elsewhere."""
    prepared = prepare(night, weights.pipeline)
    right = (np.nan_to_num(Predictor(weights)(prepared)).argmax(1) == night.stages) & ~prepared.flat
    network = frozen_copy(weights.network())
    explainer = Explainer(network, weights.pipeline, prepared.epochs, prepared.baseline, method)
    return explainer, np.where(right, night.stages, -1)


def faithful(weights: Weights, night: Recording, method: Method) -> list[tuple[float, float]]:
    explainer, stages = explainer_of(weights, night, method)
    cases = [(at, stage) for stage in range(5) for at in spread(np.flatnonzero(stages == stage), 4)]
    return check_scores([(explainer, each) for each in explainer.explain_all(cases)])


def areas(weights: Weights, method: Method, people: int, epochs: int = 15) -> dict[str, float]:
    seconds: dict[str, list[tuple[bool, float]]] = {wave: [] for wave in WAVES}
    for person in range(people):
        night, events = simulate_events(0, person, hours=2)
        explainer, stages = explainer_of(weights, night, method)
        for wave, (stage, low_hz, high_hz) in WAVES.items():
            starts, ends = events[wave][:, 0], events[wave].sum(1)
            chosen = spread(np.flatnonzero(stages == stage), epochs)
            for each in explainer.explain_all([(epoch, stage) for epoch in chosen]):
                own = (each.times_s > 0) & (each.times_s < EPOCH_S)
                band = (each.frequencies_hz >= low_hz) & (each.frequencies_hz <= high_hz)
                times_s = each.times_s[own, None] + EPOCH_S * each.epoch
                inside = ((starts <= times_s) & (times_s <= ends)).any(1)
                relevance = each.relevance.clip(min=0)[band][:, own].sum(0)
                seconds[wave] += zip(inside, relevance, strict=True)
    return {wave: roc_auc_score(*zip(*rows, strict=True)) for wave, rows in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=["faithful", "events"])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--weights", metavar="RUN")
    parser.add_argument("--people", type=int, default=6)
    parser.add_argument("--only", nargs="+", choices=CHOICES, default=CHOICES, metavar="NAME")
    parser.add_argument("--shifts", type=int, default=1)
    args = parser.parse_args()
    choices = {label: replace(CHOICES[label], shifts=args.shifts) for label in args.only}
    if args.test == "events":
        for label, method in choices.items():
            found = areas(load_weights(args.weights), method, args.people)
            print(f"{label:<22}" + ", ".join(f"{k} {v:.2f}" for k, v in found.items()))
        return
    paths = sorted(args.folders[0].glob("*.edf"))
    nights = [read_recording(path, hypnogram=path.with_suffix(".txt")) for path in paths]
    runs = [list(map(load_weights, run.glob("fold-*"))) for run in args.folders[1:]]
    for folds in [[load_weights(args.weights)], *runs]:
        for label, method in choices.items():
            checks = []
            for night in nights:
                unseen = next(w for w in folds if night.subject not in w.trained_on.subjects)
                checks += faithful(unseen, night, method)
            lead, shuffled = np.nanmean(np.array(checks, float), 0)
            print(f"{unseen.architecture:<16}{label:<22}{lead:.2f} {shuffled:.2f}", flush=True)


if __name__ == "__main__":
    main()

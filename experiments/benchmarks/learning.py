"""Does every variant of every packaged experiment learn, with its own scaling and optimiser?

    python experiments/benchmarks/learning.py [--seeds 3] [--files tsinalis ...] [--real DIR]

Each variant trains a narrow network briefly on single epochs of simulated people, and is tested on
others. Variants that are then alike run once. With --real, the weights also stage DIR's nights.
"""

import argparse
import json
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sleepnets import score
from sleepnets.cli.allocator import keep_freed_memory
from sleepnets.runs import results as run_results
from sleepnets.runs.command_line import parse_run
from sleepnets.sweeps import packaged
from sleepnets.sweeps.experiment import read_experiment
from sleepnets.sweeps.plan import file_options, option_words

BRIEFLY = {
    "data": "Simulated",
    "data.nights": 50,
    "data.hours": 0.5,
    "data.test_share": 0.2,
    "data.batch_size": 16,
    "model.width": 0.12,
    "model.pipeline.context": 1,
    "trainer.max_epochs": 2,
    "trainer.enable_progress_bar": False,
    "wandb.mode": "disabled",
    "heatmaps": False,
}
# A rate of 1e-4 needs more steps, and so do batches of whole sequences.
FOR_MODEL: dict[str, dict[str, Any]] = {
    "TsinalisCNN": {"model.width": 0.1, "data.batch_size": 10, "trainer.max_epochs": 4},
    "DeepSleepNet": {
        "model.width": 0.25,
        "data.batch_size": 8,
        "trainer.max_epochs": 15,
        "model.pretrain_passes": 12,
        "model.subsequences": 4,
        "model.sequence_length": 5,
    },
    "TinySleepNet": {
        "model.width": 1,
        "trainer.max_epochs": 14,
        "data.batch_size": 6,
        "model.length": 2,
    },
    "SeqSleepNet": {
        "model.width": 0.5,
        "trainer.max_epochs": 5,
        "data.batch_size": 4,
        "model.length": 4,
    },
    "NightNet": {"model.width": 0.5, "data.batch_size": 2, "trainer.max_epochs": 4},
    **{name: {"model.width": 0.25} for name in ("LightSleepNet", "MSCNN", "MSSENet")},
}
# With fewer, one seed of each of these ends at a kappa of 0.25 to 0.3.
MORE_PASSES = {"sequence": 9, "signal-1db": 2, "noise-10db": 2, "weights-excitatory-inhibitory": 2}


def variants(names: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each distinct variant's name and its shortened options."""
    seen = []
    for name in names:
        experiment = read_experiment(packaged.EXPERIMENTS[name])
        for variant in experiment.variants:
            own = file_options(experiment, "", variant)
            options = (
                own
                | BRIEFLY
                | {"data.validation_share": 0.05}
                | FOR_MODEL.get(own.get("model", ""), {})
            )
            options.pop("folds", None)
            options["trainer.max_epochs"] += MORE_PASSES.get(variant, 0)
            if variant == "sequence":  # They go to step 1, at whose rate the CNNs learn.
                options["model.pretrain_passes"] += MORE_PASSES[variant]
            if "weights" in options:
                del options["model.width"], options["model.pipeline.context"]
            if "model.gan.steps" in options:
                options["model.gan.steps"] = 10
            if options not in seen:
                seen.append(options)
                yield f"{name} {variant}", options


def train(options: dict[str, Any], seed: int, out: Path) -> dict[str, Any]:
    """Return the results of one short training."""
    parse_run("fit", [*option_words(options), f"--seed_everything={seed}", f"--out={out}"])()
    return json.loads((out / "results.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--files", nargs="+", default=list(packaged.EXPERIMENTS))
    parser.add_argument("--real", type=Path, metavar="DIR")
    parser.add_argument("--only", nargs="+", metavar="VARIANT")
    args = parser.parse_args()
    keep_freed_memory()
    logging.disable(logging.WARNING)
    for name in ("confusion_figure", "save_figure", "write_run_report"):  # They take the longest.
        setattr(run_results, name, lambda *_: None)
    real = sorted(args.real.glob("*.edf")) if args.real else []
    for name, options in variants(args.files):
        if args.only and name.split()[1] not in args.only:
            continue
        cells = []
        for seed in range(args.seeds):
            with tempfile.TemporaryDirectory() as folder:
                results = train(options, seed, Path(folder))
                first, *_, last = (each["train_loss"] for each in results["history"])
                nights = [score(x, weights=folder, hypnogram=x.with_suffix(".txt")) for x in real]
            kappas = [results["kappa"], *(night.agreement["kappa"] for night in nights)]
            cells.append(f"{first:.2f} to {last:.2f}, " + " / ".join(f"{x:.2f}" for x in kappas))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""The commands whose output a release stores. As a script, under that release, it runs them."""

import json
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

DATA = ("--data=Folder", "--data.root=nights", "--data.prepare_workers=1")
QUIET = ("--wandb.mode=disabled", "--heatmaps=false", "--trainer.enable_progress_bar=false")
SHORT = (*QUIET, "--trainer.accelerator=cpu", "--trainer.precision=32", "--trainer.max_epochs=2")
STOPPABLE = (*SHORT, '--trainer.callbacks=["cluster_probes.Interrupt"]')
NARROW = ("--model.width=0.05", "--data.batch_size=16")
SIMULATED = ("--data=Simulated", "--data.nights=3", "--data.hours=0.5", "--data.wide=true")

# Each is stored finished, as NAME, and stopped in its second pass, as NAME-stopped.
RUNS = {
    "image": ("fit", "--model=MSSENet", *DATA, *NARROW, "--model.noise.snr_db=5", *STOPPABLE),
    "signal": ("fit", "--model=LightSleepNet1d", *SIMULATED, *NARROW, *STOPPABLE),
    "two-steps": ("fit", "--model=DeepSleepNet", *DATA, *NARROW, *STOPPABLE),
    "tuned": ("fit", "--weights=starter", *DATA, "--data.batch_size=2", *STOPPABLE),
}
# These need commit 53001fe, and are stopped right after their second pass.
PLATEAU = ("--lr_scheduler=torch.optim.lr_scheduler.ReduceLROnPlateau", "--lr_scheduler.patience=0")
PLATEAU += ("--lr_scheduler.threshold=0.99", "--optimizer=SGD", "--optimizer.lr=0.01")
LONGER = (*DATA, *NARROW, *STOPPABLE, "--trainer.max_epochs=4")
LATER_RUNS = {
    "halving": ("fit", "--model=MSCNN", *LONGER, "--model.patience=1", "--data.length=3"),
    "own-schedule": ("fit", "--model=LightSleepNet", *LONGER, *PLATEAU),
}
HOLDOUT = ("crossval", "--model=LightSleepNet", "--folds=holdout", "--data.test_share=0.5")
HOLDOUT += (*DATA, *NARROW, *SHORT)
CROSSVAL = ("crossval", "--model=LightSleepNet", "--folds=2", *DATA, *NARROW, *SHORT)
SWEEP = ("sweep", "mine.yaml", *QUIET)
EXPERIMENT = """\
format: 1
title: Mine
metrics: [kappa]
options: {model: MSCNN, model.width: 0.05, folds: holdout, trainer.max_epochs: 1}
datasets:
  own: {data: Folder, data.root: nights}
variants:
  plain: {}
"""
FORMATS = {"37eb6b0": "1", "53001fe": "2"}  # Of each release's configs and experiment files.
NIGHT = "nights/sim0-000.edf"
USES = {
    "tested": ("test", "--weights=image", *DATA, *SHORT),
    "tuned-again": ("fit", "--weights=image", "--freeze", *DATA, *SHORT),
    "scored": ("score", NIGHT, "--weights=image", "--precision=float32", "--hypnogram=auto"),
    "scored-by-tuned": ("score", NIGHT, "--weights=tuned", "--no-report"),
    "explained": ("explain", NIGHT, "--weights=tuned", "--rule=epsilon-plus", "--epochs=30-32"),
}


def write_all(release):
    import surface

    from sleepnets import cli

    def run(*words):
        assert cli.main(words) == 0, words

    def stop_and_finish(runs, place):
        for name, words in runs.items():
            os.environ["INTERRUPT"] = f"SIGUSR1 {name}-stopped {place}"
            with suppress(SystemExit):
                run(*words, f"--out={name}-stopped")
            assert not Path(f"{name}-stopped", "results.json").exists()
            shutil.copytree(f"{name}-stopped", name)
            run(*words, f"--out={name}")

    run("simulate", "--nights=4", "--hours=1", "--out=nights")
    stop_and_finish(RUNS, "0 1 0")
    if release != "37eb6b0":
        from release import programs

        stop_and_finish(LATER_RUNS, "after 1")
        run(*HOLDOUT, "--out=holdout")
        programs.write_all()
    run(*CROSSVAL, "--out=folds")
    Path("mine.yaml").write_text(EXPERIMENT.replace("1", FORMATS[release], 1))
    run(*SWEEP, "--out=swept")
    for name, words in USES.items():
        run(*words, f"--out={name}")
    Path("surface.json").write_text(json.dumps(surface.describe(cli._COMMANDS)))


if __name__ == "__main__":
    write_all(sys.argv[1])

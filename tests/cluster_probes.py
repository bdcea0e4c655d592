"""Callbacks that watch and interrupt training, and a script that runs several commands.

As a script it takes a JSON list of commands, so that a pair of ranks imports torch only once.
"""

import hashlib
import json
import multiprocessing
import os
import signal
import sys
from pathlib import Path

import torch
from lightning import Callback, LightningModule, Trainer


def digest(*tensors):
    return hashlib.sha256(b"".join(t.detach().numpy().tobytes() for t in tensors)).hexdigest()


class Tiny(torch.nn.Sequential):
    def __init__(self):
        nn = torch.nn
        super().__init__(
            nn.Conv1d(1, 5, 9), nn.BatchNorm1d(5), nn.AdaptiveMaxPool1d(1), nn.Flatten()
        )


class Watch(Callback):
    """Write what each rank trained on and ended with into ``rank-N.json``."""

    def on_train_start(self, trainer, model):
        self.seen = {"start": digest(*model.parameters()), "batches": [], "noise": []}

    def on_train_batch_start(self, trainer, model, batch, index):
        self.seen["batches"].append(digest(batch.windows))

    def on_train_batch_end(self, trainer, model, outputs, batch, index):
        # All ranks alter one and the same N1 window, from their random state in this step.
        if model.balancing.noise or model.balancing.gan:
            first, none = torch.tensor([0]), torch.tensor([], dtype=torch.long)
            noisy, generated = (first, none) if model.balancing.noise else (none, first)
            same = batch._replace(
                windows=torch.linspace(-1, 1, batch.windows.numel()).view_as(batch.windows).sin(),
                baseline=torch.zeros_like(batch.baseline),
                noisy=noisy,
                copy=noisy + 1,
                generated=generated,
            )
            with torch.random.fork_rng():
                self.seen["noise"].append(digest(model.batch_transforms(same, model.features).x))

    def on_train_end(self, trainer, model):
        self.seen["end"] = digest(*model.parameters())
        path = Path(trainer.default_root_dir) / f"rank-{trainer.global_rank}.json"
        path.write_text(json.dumps(self.seen))


class Interrupt(Callback):
    """Signal this process where ``INTERRUPT="SIGNAL FOLDER RANK PASS STEP"`` says, from 0."""

    def on_train_batch_start(self, trainer, model, batch, index):
        name, *place = os.environ.get("INTERRUPT", "never").split()
        here = (
            Path(trainer.default_root_dir).name,
            trainer.global_rank,
            model.current_epoch,
            index,
        )
        if place == list(map(str, here)):
            if "SIGNAL_ALL" in os.environ:  # As Slurm does: from outside, and to each process.
                workers = " ".join(str(each.pid) for each in multiprocessing.active_children())
                os.system(f"kill -s {name[3:]} {workers} {os.getpid()}; sleep 0.5")
            else:
                os.kill(os.getpid(), getattr(signal, name))

    def on_train_epoch_end(self, trainer, model):
        here = f"SIGUSR1 {Path(trainer.default_root_dir).name} after {model.current_epoch}"
        if os.environ.get("INTERRUPT") == here:
            os.kill(os.getpid(), signal.SIGUSR1)

    def on_test_start(self, trainer, model):
        if os.environ.get("INTERRUPT") == "SIGUSR1 while testing":
            os.kill(os.getpid(), signal.SIGUSR1)

    def on_test_end(self, trainer, model):
        if os.environ.get("INTERRUPT") == "SIGUSR1 after testing":
            os.kill(os.getpid(), signal.SIGUSR1)


class Own(LightningModule):
    """A user's module, which writes the examples that its rank was given into ``own-N.json``."""

    def __init__(self):
        super().__init__()
        self.net, self.seen = Tiny(), []

    def training_step(self, batch):
        self.seen += map(digest, batch[0])
        return torch.nn.functional.cross_entropy(self.net(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters())

    def on_train_end(self):
        facts = {"seen": self.seen, "all": len(self.trainer.datamodule.dataset("train"))}
        path = Path(self.trainer.default_root_dir, f"own-{self.global_rank}.json")
        path.write_text(json.dumps(facts))


def fit_own_module(folder):
    from tones import Tones

    from sleepnets import Pipeline

    data = Tones(pipeline=Pipeline(representation="raw", rate_hz=100, context=1), batch_size=8)
    Trainer(
        accelerator="cpu", devices=2, max_epochs=1, limit_val_batches=0, default_root_dir=folder
    ).fit(Own(), data)


if __name__ == "__main__":
    from sleepnets.cli import main

    for command in json.loads(sys.argv[1]):
        if status := fit_own_module(command) if isinstance(command, str) else main(command):
            sys.exit(status)

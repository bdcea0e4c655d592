"""Programs written against commit 53001fe. They run under that release and under today's code."""

import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import lightning
import torch
from cluster_probes import Interrupt
from lightning.pytorch.callbacks import EarlyStopping
from torch import nn

import sleepnets
from sleepnets import models
from sleepnets.balance import Noise
from sleepnets.data import Folder
from sleepnets.data.samplers import Feeding
from sleepnets.data.windows import Batch, WholeSpan


class Overriding(models.LightSleepNet):
    """Overrides each documented method of `Stager`, in a way that changes the results."""

    passes = 3
    batch_size = 12

    def __init__(self, *, smoothing: float = 0.1, **kwargs):
        super().__init__(**kwargs)
        self.smoothing = smoothing
        self.loss, self.transforms = nn.functional.cross_entropy, ["names of its own"]

    def rows(self, batch_size):
        return 2 * super().rows(batch_size)

    def feeding(self, batch_size) -> Feeding:
        return replace(super().feeding(batch_size), sampling="balanced")

    def training_logits(self, inputs, batch: Batch):
        assert inputs.shape[:2] == batch.stages.shape
        assert batch.windows.shape[-1] in (0, self.pipeline.window_samples)  # 0 from a loader
        assert not batch.continues
        return 0.9 * super().training_logits(inputs, batch)

    def training_losses(self, inputs, batch: Batch):
        logits, stages = self.training_logits(inputs, batch), batch.stages.flatten()
        smooth = self.loss(logits, stages, label_smoothing=self.smoothing, reduction="none")
        extra = (smooth * batch.weight.flatten()).mean()
        return [self.balancing.loss(logits, batch), *super().training_losses(inputs, batch), extra]

    def penalised(self):
        return [*super().penalised()[:2], self.net.head.weight]

    def learning_rates(self):
        return [rate / (1 + self.trainer.global_step / 10) for rate in super().learning_rates()]

    def best_pass(self):
        return super().best_pass() and min(len(self.history), 2)

    def recipe_optimizer(self):
        return torch.optim.AdamW(self.net.parameters(), self.learning_rate, fused=self.fused)

    def recipe_scheduler(self, optimizer):
        return {**super().recipe_scheduler(optimizer), "name": "rate"}

    def evaluation_logits(self, inputs):
        return 2 * super().evaluation_logits(inputs)

    def span_logits(self, span: WholeSpan, wanted):
        return super().span_logits(span, wanted) + span.epochs.new_tensor([0, 0.5, 0, 0, 0])


class Slower(models.NightNet):
    def learning_rates(self):
        return [rate / 2 for rate in super().learning_rates()]


class Gentler(models.DeepSleepNet):
    def learning_rates(self):
        cnns, rest = super().learning_rates()
        return [10 * cnns, rest]


def _fit(model, out, batch_size=None, **trainer):
    quiet = {"accelerator": "cpu", "precision": 32, "enable_progress_bar": False}
    callbacks = [Interrupt(), EarlyStopping("val_loss", patience=9)]
    return sleepnets.fit(
        model,
        Folder("nights", batch_size=batch_size, prepare_workers=1),
        out,
        trainer={**quiet, "callbacks": callbacks, **trainer},
        wandb=sleepnets.Wandb(mode="disabled"),
        heatmaps=False,
    )


FITS = {
    "overriding": lambda out: _fit(
        Overriding(width=0.05, patience=1, loss_weights="ratio", noise=Noise(snr_db=5)), out
    ),
    "slower": lambda out: _fit(Slower(width=0.1, length=16), out, 4, max_epochs=2),
    "gentler": lambda out: _fit(Gentler(width=0.03), out, 32, max_epochs=2),
}


def own_trainer(passes, checkpoint=None):
    """Train on a plain loader, and return the Trainer."""
    torch.manual_seed(0)
    examples = torch.utils.data.TensorDataset(torch.rand(20, 1, 61, 89), torch.arange(20) % 5)
    loader = torch.utils.data.DataLoader(examples, batch_size=10)
    off = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    trainer = lightning.Trainer(max_epochs=passes, accelerator="cpu", **dict.fromkeys(off, False))
    trainer.fit(Overriding(width=0.05, patience=1), loader, loader, ckpt_path=checkpoint)
    return trainer


def write_all():
    for name, fit in FITS.items():
        os.environ["INTERRUPT"] = f"SIGUSR1 {name}-stopped 0 1 0"
        with suppress(SystemExit):
            fit(f"{name}-stopped")
        shutil.copytree(f"{name}-stopped", name)
        fit(name)
    own_trainer(2).save_checkpoint("own.ckpt")
    Path("own.json").write_text(json.dumps(own_trainer(4, "own.ckpt").lightning_module.history))

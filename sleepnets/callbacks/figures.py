"""Figures and progress notes that every run gives."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from matplotlib.image import imread

from sleepnets.balance.noise import Noise, image_noise, signal_noise
from sleepnets.callbacks.history import History, Monitoring
from sleepnets.data.windows import n1_epochs
from sleepnets.evaluation import troubles
from sleepnets.pipeline.features import Features
from sleepnets.report.gan_figure import gan_figure, noise_figure
from sleepnets.report.style import save_figure
from sleepnets.stages import N1

log = logging.getLogger(__name__)

_SPECTRUM_EPOCHS = 200


def publish(trainer: Trainer, name: str, figure: Figure) -> None:
    """Write a figure into the run's ``figures`` folder, and to loggers that take images."""
    path = Path(trainer.default_root_dir) / "figures" / f"{name}.png"
    save_figure(figure, path)
    for logger in trainer.loggers:
        if hasattr(logger, "log_image"):
            logger.log_image(name, [str(path)])
        elif isinstance(logger, TensorBoardLogger):
            logger.experiment.add_image(name, imread(path), trainer.global_step, dataformats="HWC")


class GANFigure(Callback):
    """Draw real against generated N1, once the model has trained its GAN."""

    def __init__(self) -> None:
        self._drawn = False

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        generator = pl_module.balancing.generator
        if generator is None or self._drawn or not trainer.is_global_zero:
            return
        real = n1_epochs(trainer.datamodule.spans("train"), _SPECTRUM_EPOCHS)  # type: ignore[attr-defined]
        with torch.no_grad():
            generated = generator(*real.shape).cpu().numpy()
        publish(trainer, "gan", gan_figure(real.numpy(), generated, pl_module.pipeline.rate_hz))
        self._drawn = True


class NoiseFigure(Callback):
    """Draw an N1 window beside its noisy copy, as signal and as spectrogram."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        noise, pipeline = self.noise, pl_module.pipeline
        spans = trainer.datamodule.spans("train")  # type: ignore[attr-defined]
        span = next((span for span in spans if (span.stages == N1).any()), None)
        if span is None or not trainer.is_global_zero:
            return
        clean = torch.from_numpy(span.window(int(np.argmax(span.stages == N1)), pipeline.context))[
            None
        ]
        # The plain spectrogram, whatever the model reads.
        shown = replace(pipeline, representation="spectrogram", whitening=0, amplitude=False)
        features, rows = Features(shown), {"N1 without noise": clean}
        with torch.random.fork_rng(devices=[]):
            if noise.snr_db is not None:
                added = signal_noise(noise, clean, torch.tensor([(noise.copies + 1) / 2]))
                rows[f"Signal noise, {noise.snr_db:g} dB"] = clean + features.filter(added)
            images = {name: features(signal) for name, signal in rows.items()}
            if noise.image_variance is not None:
                kind = "Image noise" if noise.snr_db is None else "Also image noise"
                name = f"{kind}, variance {noise.image_variance:g}"
                signal, image = list(rows.values())[-1], list(images.values())[-1]
                rows[name], images[name] = (
                    signal,
                    image + image_noise(noise, image, unit_range=False),
                )
        pairs = {name: (rows[name][0].numpy(), images[name][0, 0].numpy()) for name in rows}
        publish(trainer, "noise", noise_figure(pairs, pipeline.rate_hz))


class EarlyWarning(Callback):
    """Say during a run, once, that it diverges or predicts one stage."""

    def __init__(self, monitoring: Monitoring) -> None:
        self._monitoring, self._told = monitoring, False

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        passes = self._monitoring.history.passes
        found = troubles.divergence(passes)
        if len(passes) > 1:  # After one pass, batch norm may only be catching up.
            found += troubles.one_stage(self._monitoring.evaluator.confusion)
        if found and not self._told and trainer.is_global_zero:
            log.warning("After pass %d: %s", len(passes), " ".join(found))
            self._told = True


class PassNotes(Callback):
    """Log a line per pass, for job logs and other places that show no progress bar."""

    def __init__(self, history: History) -> None:
        self._passes: list[Any] = history.passes
        self._told = 0

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._told = trainer.current_epoch

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_train_end(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for entry in self._passes[self._told :] if trainer.is_global_zero else ():
            scores = "".join(
                f", validation {name} {entry[f'val_{name}']:.3f}"
                for name in ("accuracy", "kappa")
                if entry.get(f"val_{name}") is not None
            )
            loss = "unknown" if entry["train_loss"] is None else f"{entry['train_loss']:.3f}"
            log.info("Pass %d: loss %s%s", entry["pass"], loss, scores)
        self._told = len(self._passes)

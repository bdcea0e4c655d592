"""A dataset with a known answer, in which each stage is a tone, and small things to train on it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from torch import nn

from sleepnets import Wandb
from sleepnets.data import SleepData
from sleepnets.data.night import Night
from sleepnets.io.recording import Recording
from sleepnets.models import Custom
from sleepnets.pipeline import Pipeline
from sleepnets.runs.trainee import preview
from sleepnets.weights.file import TrainedOn

TONE_HZ = np.array([20.0, 9.0, 13.0, 2.0, 5.0])


def tone_recording(seed=0, epochs=20, rate_hz=100.0, name="night"):
    rng = np.random.default_rng(seed)
    stages = rng.permutation(np.arange(epochs) % 5).astype(np.int8)
    seconds = np.arange(round(epochs * 30 * rate_hz)) / rate_hz
    hz = TONE_HZ[stages[np.minimum(seconds // 30, epochs - 1).astype(int)]]
    signal = 30 * np.sin(2 * np.pi * hz * seconds) + 10 * rng.standard_normal(len(seconds))
    return Recording(signal.astype(np.float32), rate_hz, stages, name, name, "Cz")


@dataclass(frozen=True)
class ToneSource:
    seed: int
    epochs: int
    subject: str

    @property
    def night(self):
        return self.subject

    def key(self):
        return repr(self)

    def read(self):
        return tone_recording(self.seed, self.epochs, name=self.subject)


class Tones(SleepData):
    simulated = True

    def __init__(self, *, people: int = 5, epochs: int = 20, prefix: str = "p", **kwargs):
        super().__init__(**kwargs)
        self.people, self.epochs, self.prefix = people, epochs, prefix

    def sources(self):
        return [ToneSource(i, self.epochs + i, f"{self.prefix}{i}") for i in range(self.people)]


@dataclass(frozen=True)
class UnevenSource(ToneSource):
    def read(self):
        stages = np.resize(np.int8([2, 0, 2, 1, 2, 3, 2, 4, 2]), self.epochs)
        return replace(super().read(), stages=stages)


class Uneven(Tones):
    """Labels in which N2 is five times as common as each other stage. They ignore the tones."""

    def sources(self):
        return [UnevenSource(**vars(source)) for source in super().sources()]


class Spectral(nn.Sequential):
    """A user's network on spectrograms, which trains in a moment."""

    def __init__(self, hidden=16):
        super().__init__(
            nn.AdaptiveAvgPool2d((61, 1)),
            nn.Flatten(),
            nn.BatchNorm1d(61, momentum=0.5),
            nn.Linear(61, hidden),
            nn.ReLU(),
            nn.Dropout(0.1),
            nn.Linear(hidden, 5),
        )


class Blind(nn.Linear):
    """A network that ignores its input."""

    def __init__(self):
        super().__init__(1, 5)

    def forward(self, x):
        return super().forward(x.new_ones(len(x), 1))


def quick_model(**options):
    options = {"pipeline": Pipeline(context=1), "learning_rate": 0.02, **options}
    return Custom(network=Spectral, **options)


def weights_of(model):
    """The weights that a run would save of a model."""
    return preview(model, Tones()).weights("Cz", TrainedOn())


def quick(passes=2, **trainer):
    """Options of a run that draws and logs no more than it must."""
    trainer = {"max_epochs": passes, "enable_progress_bar": False, "precision": 32, **trainer}
    return {"trainer": trainer, "wandb": Wandb(mode="disabled"), "heatmaps": False}


def labels_only(stages, subject="s", night=None):
    """A night for code that never reads the signal."""
    return Night(
        path=Path(),
        stages=np.array(stages, np.int8),
        baseline=np.zeros(61, np.float32),
        fingerprint=night or subject,
        subject=subject,
        night=night or subject,
        channel="Cz",
        start_s=0,
    )

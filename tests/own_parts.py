"""What a researcher might bring: losses, transforms, modules and callbacks of their own."""

import os
import signal

import torch
from lightning import Callback, LightningModule
from tones import Spectral
from torch import nn
from torch.nn.functional import cross_entropy

from sleepnets import models


class Smoothed(nn.Module):
    """A loss that gives one number, and has no ``reduction``."""

    def __init__(self, smoothing: float = 0.0):
        super().__init__()
        self.smoothing = smoothing

    def forward(self, logits, y):
        return cross_entropy(logits, y, label_smoothing=self.smoothing)


class Flip(nn.Module):
    def __init__(self, probability=0.5):
        super().__init__()
        self.probability = probability

    def forward(self, x, y):
        flipped = torch.rand(len(x), 1, 1, device=x.device) < self.probability
        return torch.where(flipped, -x, x), y


class Plain(LightningModule):
    """A module on spectrograms, with no validation_step."""

    def __init__(self, hidden=16, lr=0.02):
        super().__init__()
        self.hidden, self.lr, self.net = hidden, lr, Spectral(hidden)

    def forward(self, x):
        return self.net(x)

    def training_step(self, batch):
        x, y = batch
        return cross_entropy(self(x), y)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.lr)


class Habits(Plain):
    """Logs under our names, validates itself, and halves its rate on a score of its own."""

    def __init__(self, hidden: int = 16, lr: float = 0.02, steps: tuple[int, ...] = (3, 7)):
        super().__init__(hidden, lr)
        self.save_hyperparameters()

    def training_step(self, batch, batch_idx):
        self.log("train_loss", loss := super().training_step(batch))
        return {"loss": loss}

    def validation_step(self, batch, batch_idx):
        x, y = batch
        self.log("val_loss", 100 + cross_entropy(self(x), y))
        self.log("val_own", cross_entropy(self(x), y))

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, "min", 0.5, 0, 0.9)
        frequency = self.trainer.check_val_every_n_epoch or 1
        schedule = {"scheduler": plateau, "monitor": "val_own", "frequency": frequency}
        return {"optimizer": optimizer, "lr_scheduler": schedule}


class OneCycle(Plain):
    """Asks for the number of steps, which makes Lightning start the loader early."""

    def configure_optimizers(self):
        optimizer, steps = super().configure_optimizers(), self.trainer.estimated_stepping_batches
        scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, self.lr, steps)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]


class Manual(Plain):
    def __init__(self):
        super().__init__()
        self.automatic_optimization = False

    def training_step(self, batch):
        self.optimizers().zero_grad()
        self.manual_backward(super().training_step(batch))
        self.optimizers().step()


class OwnStep(models.Custom):
    """Overrides Lightning's hooks without a call to the base, as people do."""

    def training_step(self, batch, batch_idx):
        x, y = batch
        return cross_entropy(self(x), y)

    def validation_step(self, batch, batch_idx):
        x, y = batch
        self.log("val_own", cross_entropy(self(x), y))

    def on_train_start(self):
        pass

    def on_train_epoch_end(self):
        pass

    def on_validation_epoch_end(self):
        pass

    def on_save_checkpoint(self, checkpoint):
        pass

    def configure_callbacks(self):
        return []


class WithCriterion(models.LightSleepNet):
    def __init__(self, criterion: nn.Module, **kwargs):
        super().__init__(**kwargs)
        self.criterion = criterion

    def training_losses(self, inputs, batch):
        return [self.criterion(self.training_logits(inputs, batch), batch.y)]


class Stop(Callback):
    """Asks the run to stop at each call of a hook whose number, over all starts, is in ``at``."""

    at, calls = (), 0

    def count(self, *_, **__):
        Stop.calls += 1
        if Stop.calls in Stop.at:
            os.kill(os.getpid(), signal.SIGUSR1)

    on_train_batch_start = on_validation_batch_start = on_validation_end = count
    on_train_epoch_end = on_train_end = on_test_start = count

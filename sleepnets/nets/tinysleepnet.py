"""TinySleepNet."""

import torch
from torch import Tensor, nn

from sleepnets.nets.base import Network, scaled
from sleepnets.nets.deepsleepnet import EpochCNN, epochs_in_parts
from sleepnets.nets.recurrent import LSTM, State
from sleepnets.stages import EPOCH_S, STAGES


class TinySleepNet(Network):
    """TinySleepNet (Supratak and Guo 2020): (batch, epochs, 1, samples) to (batch, epochs, 5).

    The CNN is DeepSleepNet's one with small kernels, with 128 filters throughout. The LSTM runs
    forwards only, so an epoch's logits depend on no later epoch.

    Parameters
    ----------
    rate_hz
        The sampling rate, which sets the first kernel and its stride.
    peepholes
        Whether the LSTM has peepholes, as in the authors' code. Without them a fused kernel runs.
    """

    sequence = True
    classifier = ("lstm", "head")

    def __init__(self, *, rate_hz: int = 100, width: float = 1.0, peepholes: bool = True) -> None:
        super().__init__()
        first, hidden = (rate_hz // 2, rate_hz // 16), scaled(128, width)
        self.cnn = EpochCNN(EPOCH_S * rate_hz, first, 8, (8, 4), width, first_filters=128)
        self.dropout = nn.Dropout(0.5)
        self.lstm = LSTM(self.cnn.outputs, hidden, peepholes=peepholes)
        self.last_dropout = nn.Dropout(0.5)
        self.head = nn.Linear(hidden, len(STAGES))

    def relate(self, x: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """Return the features of epochs that follow ``state``, and the state after them."""
        return self.follow(self.encode(x), state)

    def encode(self, x: Tensor) -> Tensor:
        """Return the features, (batch, epochs, features), that each epoch has on its own."""
        parts = epochs_in_parts(x, self.training)
        return self.dropout(torch.cat([self.cnn(part) for part in parts])).unflatten(0, x.shape[:2])

    def follow(self, features: Tensor, state: State | None) -> tuple[Tensor, State]:
        """Run the LSTM over encoded epochs."""
        outputs, state = self.lstm(features, state)
        return self.last_dropout(outputs), state

    def embed(self, x: Tensor) -> Tensor:
        return self.relate(x)[0]

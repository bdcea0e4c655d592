"""MSSENet, and MSCNN, which is MSSENet without squeeze-and-excitation."""

from torch import Tensor, nn

from sleepnets.nets.base import Network
from sleepnets.nets.layers import Gate, Sum
from sleepnets.nets.lightsleepnet import LAYOUT
from sleepnets.nets.multiscale import Trunk
from sleepnets.stages import STAGES


class MSCNN(Network):
    """LightSleepNet with a shortcut round its MC block (Xu et al. 2022): (batch, 1, 64, 64).

    Parameters
    ----------
    width
        The factor on every layer's published size.
    """

    def __init__(self, *, width: float = 1.0) -> None:
        super().__init__()
        self.trunk = Trunk(LAYOUT, width, stages=1, shortcut=True)
        self.dropout = nn.Dropout(0.5)
        self.head = nn.Linear(self.trunk.outputs, len(STAGES))

    def embed(self, x: Tensor) -> Tensor:
        return self.dropout(self.trunk(x))


class MSSENet(MSCNN):
    """MSCNN with residual squeeze-and-excitation (article V of Zhou's thesis): (batch, 1, 64, 64).

    The paper computes ``F + F * s`` before the global average. As ``s`` is one number per
    channel, doing so after the average gives the same result for much less work.

    Parameters
    ----------
    width
        The factor on every layer's published size.
    reduction
        How much the excitation narrows the channels. The paper does not state it.
    """

    def __init__(self, *, width: float = 1.0, reduction: int = 32) -> None:
        super().__init__(width=width)
        channels = self.trunk.outputs
        hidden = max(1, channels // max(1, reduction))
        self.excitation = nn.Sequential(
            nn.Linear(channels, hidden), nn.ReLU(), nn.Linear(hidden, channels), nn.Sigmoid()
        )
        self.gate = Gate()
        self.sum = Sum()

    def embed(self, x: Tensor) -> Tensor:
        squeezed = self.trunk(x)
        return self.dropout(self.sum(squeezed, self.gate(squeezed, self.excitation(squeezed))))

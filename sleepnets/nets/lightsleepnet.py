"""LightSleepNet, and the raw-signal form that its paper compares it with."""

from torch import Tensor, nn

from sleepnets.nets.base import Network
from sleepnets.nets.multiscale import Layout, Trunk
from sleepnets.stages import STAGES

LAYOUT = Layout(256, (3, 3), (3, 3), direct=64, branches=((64, 96, (3, 3)), (16, 48, (7, 7))))
_LAYOUT_1D = Layout(256, (1, 3), (1, 3), direct=64, branches=((64, 96, (1, 3)), (16, 48, (1, 7))))


class LightSleepNet(Network):
    """LightSleepNet (Zhou et al. 2021; article II of Zhou's thesis): (batch, 1, bins, frames).

    The paper does not give the MC block's branch sizes. Ours reproduce its 240 channels and its
    0.21 million parameters.

    Parameters
    ----------
    width
        The factor on every layer's published size.
    """

    def __init__(self, *, width: float = 1.0) -> None:
        super().__init__()
        self.trunk = Trunk(LAYOUT, width, stages=1)
        self.dropout = nn.Dropout(0.5)
        self.head = nn.Linear(self.trunk.outputs, len(STAGES))

    def embed(self, x: Tensor) -> Tensor:
        return self.dropout(self.trunk(x))


class LightSleepNet1d(Network):
    """LightSleepNet with every N x N kernel as N: (batch, 1, samples).

    Parameters
    ----------
    width
        The factor on every layer's published size.
    """

    def __init__(self, *, width: float = 1.0) -> None:
        super().__init__()
        self.trunk = Trunk(_LAYOUT_1D, width, stages=1)
        self.dropout = nn.Dropout(0.5)
        self.head = nn.Linear(self.trunk.outputs, len(STAGES))

    def embed(self, x: Tensor) -> Tensor:
        return self.dropout(self.trunk(x.unsqueeze(2)))

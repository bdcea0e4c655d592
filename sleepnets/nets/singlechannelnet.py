"""SingleChannelNet."""

from torch import Tensor, nn

from sleepnets.nets.base import Network
from sleepnets.nets.multiscale import Layout, Trunk
from sleepnets.stages import STAGES

LAYOUT = Layout(
    128,
    (1, 128),
    (1, 3),
    direct=32,
    branches=((48, 64, (1, 3)), (64, 96, (1, 16)), (16, 48, (1, 64))),
)


class SingleChannelNet(Network):
    """SingleChannelNet (Zhou et al. 2022): (batch, 1, samples), of any length and rate.

    The paper does not give the MC block's branch sizes; these are from the authors' model.

    Parameters
    ----------
    width
        The factor on every layer's published size.
    """

    def __init__(self, *, width: float = 1.0) -> None:
        super().__init__()
        self.trunk = Trunk(LAYOUT, width, stages=2)
        self.dropout = nn.Dropout(0.5)
        self.head = nn.Linear(self.trunk.outputs, len(STAGES))

    def embed(self, x: Tensor) -> Tensor:
        return self.dropout(self.trunk(x.unsqueeze(2)))

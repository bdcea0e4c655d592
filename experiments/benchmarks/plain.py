"""Each paper's network, written layer by layer in plain PyTorch.

These are the baseline of the speed benchmark, and the reference of the equivalence tests. They
share no code with the package, and register their parameters in the same order.
"""

import math

import torch
from torch import Tensor, nn

# Per dimension: convolution, batch norm, max pool, average pool.
LAYERS = {
    1: (nn.Conv1d, nn.BatchNorm1d, nn.MaxPool1d, nn.AvgPool1d),
    2: (nn.Conv2d, nn.BatchNorm2d, nn.MaxPool2d, nn.AvgPool2d),
}
LIGHT = (64, [(64, 96, 3), (16, 48, 7)])
SINGLE = (32, [(48, 64, 3), (64, 96, 16), (16, 48, 64)])


def conv(dims: int, inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    uneven = [nn.ConstantPad1d((0, 1), 0.0)] if size % 2 == 0 and stride == 1 else []
    layer = LAYERS[dims][0](inputs, outputs, size, stride, (size - 1) // 2)
    return nn.Sequential(*uneven, layer, nn.ReLU())


class Pool(nn.Module):
    def __init__(self, dims: int, stride: int, size: int = 3) -> None:
        super().__init__()
        self.max = LAYERS[dims][2](size, stride, size // 2)
        self.average = LAYERS[dims][3](size, stride, size // 2, count_include_pad=False)

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([self.max(x), self.average(x)], 1)


class MultiConv(nn.Module):
    def __init__(self, dims: int, inputs: int, sizes: tuple, shortcut: bool) -> None:
        super().__init__()
        direct, wide = sizes
        self.outputs = direct + sum(filters for _, filters, _ in wide) + 32
        self.branches = nn.ModuleList([conv(dims, inputs, direct, 1)])
        for reduced, filters, size in wide:
            first, second = conv(dims, inputs, reduced, 1), conv(dims, reduced, filters, size)
            self.branches.append(nn.Sequential(first, second))
        self.branches.append(nn.Sequential(Pool(dims, 1), conv(dims, 2 * inputs, 32, 1)))
        self.shortcut = LAYERS[dims][0](inputs, self.outputs, 1) if shortcut else None

    def forward(self, x: Tensor) -> Tensor:
        y = torch.cat([branch(x) for branch in self.branches], 1)
        return y if self.shortcut is None else y + self.shortcut(x)


def trunk(
    dims: int, filters: int, size: int, sizes: tuple, blocks: int, shortcut: bool = False
) -> nn.Sequential:
    norm = LAYERS[dims][1]
    layers = nn.Sequential(conv(dims, 1, filters, size, 2), norm(filters), Pool(dims, 2))
    for _ in range(blocks):
        block = MultiConv(dims, 2 * filters, sizes, shortcut)
        filters = block.outputs
        layers.extend([block, norm(filters), Pool(dims, 2), nn.Dropout(0.1)])
    return layers


def average(dims: int) -> nn.Sequential:
    pool = nn.AdaptiveAvgPool1d(1) if dims == 1 else nn.AdaptiveAvgPool2d(1)
    return nn.Sequential(pool, nn.Flatten(), nn.Dropout(0.5))


class Excitation(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.gate = nn.Sequential(nn.Linear(480, 15), nn.ReLU(), nn.Linear(15, 480), nn.Sigmoid())

    def forward(self, x: Tensor) -> Tensor:
        return x + x * self.gate(x.mean((2, 3)))[:, :, None, None]


class CNNBiLSTM(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.spatial = nn.Sequential(trunk(1, 128, 128, SINGLE, 2), average(1))
        self.temporal = nn.Sequential(
            nn.Conv1d(1, 128, 128, 16), nn.ReLU(), nn.BatchNorm1d(128), Pool(1, 16, size=1)
        )
        self.lstm = nn.LSTM(256, 64, batch_first=True, bidirectional=True)
        self.head = nn.Linear(544 + 128, 5)

    def forward(self, x: Tensor) -> Tensor:
        _, (last, _) = self.lstm(self.temporal(x).transpose(1, 2))
        return self.head(torch.cat([self.spatial(x), *last], 1))


class PeepholeLSTM(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.peepholes = nn.Parameter(torch.zeros(3, 512))
        self.cell = nn.LSTMCell(inputs, 512)

    def forward(self, x: Tensor) -> Tensor:
        weights, linear = self.cell, nn.functional.linear
        h = c = x.new_zeros(len(x), 512)
        outputs = []
        for step in x.unbind(1):
            gates = linear(step, weights.weight_ih, weights.bias_ih)
            i, f, g, o = (gates + linear(h, weights.weight_hh, weights.bias_hh)).chunk(4, 1)
            i, f = (i + self.peepholes[0] * c).sigmoid(), (f + self.peepholes[1] * c).sigmoid()
            c = f * c + i * g.tanh()
            h = (o + self.peepholes[2] * c).sigmoid() * c.tanh()
            outputs.append(h)
        return torch.stack(outputs, 1)


def epoch_cnn(first: int, stride: int, size: int, pools: tuple[int, int]) -> nn.Sequential:
    layers, length, inputs = nn.Sequential(), 3000, 1
    plan = [(64, first, stride), (0, pools[0], pools[0]), *[(128, size, 1)] * 3]
    for outputs, kernel, step in [*plan, (0, pools[1], pools[1])]:
        total = (math.ceil(length / step) - 1) * step + kernel - length
        length = math.ceil(length / step)
        layers.append(nn.ConstantPad1d((total // 2, total - total // 2), 0.0))
        if outputs:
            layer = nn.Conv1d(inputs, outputs, kernel, step, bias=False)
            layers.extend([layer, nn.BatchNorm1d(outputs), nn.ReLU()])
            inputs = outputs
        else:
            layers.extend([nn.MaxPool1d(kernel), nn.Dropout(0.5)])
    return layers.append(nn.Flatten())


class DeepSleepNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.small, self.large = epoch_cnn(50, 6, 8, (8, 4)), epoch_cnn(400, 50, 6, (4, 2))
        self.step_1_head = nn.Linear(3072, 5)
        self.forwards, self.backwards = (
            nn.Sequential(PeepholeLSTM(3072), nn.Dropout(0.5), PeepholeLSTM(512), nn.Dropout(0.5))
            for _ in range(2)
        )
        self.shortcut = nn.Sequential(
            nn.Linear(3072, 1024, bias=False), nn.BatchNorm1d(1024), nn.ReLU()
        )
        self.head = nn.Sequential(nn.Dropout(0.5), nn.Linear(1024, 5))

    def forward(self, x: Tensor) -> Tensor:
        epochs = x.flatten(0, 1)
        features = torch.cat([self.small(epochs), self.large(epochs)], 1)
        steps = features.unflatten(0, x.shape[:2])
        both = torch.cat([self.forwards(steps), self.backwards(steps.flip(1)).flip(1)], 2)
        return self.head(both + self.shortcut(features).view_as(both))


def tsinalis(steps: int = 721) -> nn.Sequential:
    return nn.Sequential(
        *(nn.Conv1d(1, 20, 200), nn.ReLU(), nn.MaxPool1d(20, 10)),
        *(nn.Unflatten(1, (1, 20)), nn.Conv2d(1, 400, (20, 30)), nn.ReLU()),
        *(nn.MaxPool2d((1, 10), (1, 2)), nn.Flatten()),
        *(
            nn.Linear(400 * steps, 500),
            nn.ReLU(),
            nn.Linear(500, 500),
            nn.ReLU(),
            nn.Linear(500, 5),
        ),
    )


NETWORKS = {
    "LightSleepNet": lambda: nn.Sequential(
        trunk(2, 256, 3, LIGHT, 1), average(2), nn.Linear(480, 5)
    ),
    "SingleChannelNet": lambda: nn.Sequential(
        trunk(1, 128, 128, SINGLE, 2), average(1), nn.Linear(544, 5)
    ),
    "LightSleepNet1d": lambda: nn.Sequential(
        trunk(1, 256, 3, LIGHT, 1), average(1), nn.Linear(480, 5)
    ),
    "MSCNN": lambda: nn.Sequential(
        trunk(2, 256, 3, LIGHT, 1, shortcut=True), average(2), nn.Linear(480, 5)
    ),
    "MSSENet": lambda: nn.Sequential(
        trunk(2, 256, 3, LIGHT, 1, shortcut=True), Excitation(), average(2), nn.Linear(480, 5)
    ),
    "CNNBiLSTM": CNNBiLSTM,
    "DeepSleepNet": DeepSleepNet,
    "TsinalisCNN": tsinalis,
}

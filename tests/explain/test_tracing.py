"""Users' own networks: every operation either has a rule or is refused by name."""

import warnings

import pytest
import torch
from torch import nn
from torch.nn import functional

from sleepnets import SleepnetsError
from sleepnets.explain import relevance
from sleepnets.explain.composites import NamedRule
from sleepnets.explain.propagation import Propagator, Target, frozen_copy
from sleepnets.nets.layers import Gate


class Middle(nn.Module):
    def __init__(self, function, layer):
        super().__init__()
        self.function, self.layer = function, layer

    def forward(self, x):
        return self.function(x) if self.layer is None else self.function(self.layer, x)


class Own(nn.Module):
    """Its middle maps (batch, 6, 6) to any 36 values."""

    def __init__(self, function, layer=None):
        super().__init__()
        self.first = nn.Conv1d(1, 6, 5, stride=2)
        self.middle = Middle(function, layer)
        self.head = nn.Linear(36, 5)

    def forward(self, x):
        return self.head(self.middle(self.first(x)).flatten(1))


def in_place(x):
    y = x.clone()
    y += x.flip(1)
    y *= x.sigmoid()
    y /= x.std() + 1
    return functional.silu(y, inplace=True).tanh_()


def into_a_buffer(x):
    buffer = x.new_zeros(x.shape)
    buffer[:, :3] = x[:, 3:]
    buffer[:, 3:].copy_(x[:, :3])
    return buffer


def stepwise(cell, x):
    state, outputs = None, []
    for step in x.unbind(1):
        state = cell(step, state)
        outputs.append(state[0] if isinstance(state, tuple) else state)
    return torch.stack(outputs, 1)


def frozen_backbone(x):
    with torch.no_grad():
        features = x.relu()
    return features + x


class Doubling(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        return 2 * x

    @staticmethod
    def backward(ctx, gradient):
        return gradient


def call(layer, x):
    return layer(x)


def first_output(layer, x):
    return layer(x)[0]


HANDLED = {
    "residual": lambda: Own(lambda conv, x: x + conv(x.relu()), nn.Conv1d(6, 6, 3, padding="same")),
    "called twice": lambda: Own(lambda conv, x: conv(conv(x).relu()), nn.Conv1d(6, 6, 1)),
    "transposed": lambda: Own(call, nn.ConvTranspose1d(6, 3, 2, 2)),
    "mean": lambda: Own(lambda x: x - x.mean(-1, keepdim=True) / 2),
    "gate": lambda: Own(lambda x: x * x.mean(-1, keepdim=True).exp().sigmoid()),
    "opposite gate": lambda: Own(lambda x: (1 - torch.sigmoid(x.mT)) * x),
    "named gate": lambda: Own(lambda gate, x: gate(x, x.cos()), Gate()),
    "detached gate": lambda: Own(lambda x: x * x.detach().abs()),
    "standardised": lambda: Own(lambda x: (x - x.mean()) / (x.std() + 1e-5)),
    "attention": lambda: Own(lambda x: (x @ x.mT).softmax(-1) @ x),
    "einsum": lambda: Own(lambda x: torch.einsum("bij,bjk->bik", x.softmax(-1), x)),
    "activations": lambda: Own(lambda x: functional.gelu(x) + functional.elu(x) - x.clamp(-0.1, 1)),
    "glu": lambda: Own(lambda x: functional.glu(torch.cat([x, x.flip(1)], 1), 1)),
    "in place": lambda: Own(in_place),
    "buffer": lambda: Own(into_a_buffer),
    "dropout": lambda: Own(call, nn.Dropout(inplace=True)),
    "relu before batch norm": lambda: Own(
        lambda pair, x: pair[1](functional.relu(pair[0](x), inplace=True)),
        nn.ModuleList([nn.Conv1d(6, 6, 1), nn.BatchNorm1d(6)]),
    ),
    "layer norm": lambda: Own(call, nn.LayerNorm(6)),
    "group norm": lambda: Own(call, nn.GroupNorm(2, 6)),
    "instance norm": lambda: Own(call, nn.InstanceNorm1d(6, affine=True)),
    "rms norm": lambda: Own(call, nn.RMSNorm(6)),
    "lstm": lambda: Own(first_output, nn.LSTM(6, 3, 2, batch_first=True, bidirectional=True)),
    "lstm state": lambda: Own(lambda lstm, x: lstm(x.transpose(0, 1))[1][1][-1], nn.LSTM(6, 36, 2)),
    "gru": lambda: Own(first_output, nn.GRU(6, 3, 2, batch_first=True, bidirectional=True)),
    "lstm cell": lambda: Own(stepwise, nn.LSTMCell(6, 6)),
    "gru cell": lambda: Own(stepwise, nn.GRUCell(6, 6)),
    "transformer": lambda: Own(call, nn.TransformerEncoderLayer(6, 2, 8, batch_first=True)),
}

REFUSED = {
    r"middle \(Middle\) calls mul.*Gate": lambda: Own(lambda x: x * x.flip(1)),
    "calls exp": lambda: Own(torch.exp),
    "calls pow": lambda: Own(lambda x: x + x**2),
    "calls std": lambda: Own(lambda x: x + x.std()),
    "calls detach": lambda: Own(lambda x: x + x.detach()),
    "calls data": lambda: Own(lambda x: x + x.data),
    "calls item": lambda: Own(lambda x: x + x.sum().item()),
    "calls dropout as in training": lambda: Own(functional.dropout),
    "calls relu under no_grad": lambda: Own(frozen_backbone),
    r"autograd\.Function|DoublingBackward": lambda: Own(lambda x: Doubling.apply(x)),
    r"middle\.layer \(LogSoftmax\).*logits": lambda: Own(call, nn.LogSoftmax(1)),
    r"middle\.layer \(RNN\)": lambda: Own(first_output, nn.RNN(6, 6, batch_first=True)),
    r"\(BatchNorm1d\).*as in training": lambda: Own(
        call, nn.BatchNorm1d(6, track_running_stats=False)
    ),
    "projections": lambda: Own(first_output, nn.LSTM(6, 8, proj_size=6, batch_first=True)),
}


@pytest.fixture
def x():
    torch.manual_seed(0)
    return torch.randn(1, 1, 15, dtype=torch.float64)


@pytest.mark.parametrize("case", HANDLED)
def test_an_operation_keeps_its_value_and_conserves_relevance(case, x):
    network = HANDLED[case]().double().eval()
    seen, _ = Propagator(frozen_copy(network), NamedRule("epsilon-plus"))(
        x, Target(torch.tensor([2]))
    )
    torch.testing.assert_close(seen, network(x))

    for name, parameter in network.named_parameters():
        if "bias" in name:
            parameter.data.zero_()
    for rule in ("epsilon-plus", "alpha-beta"):
        total = relevance(network, x, 2, rule=rule).sum()
        torch.testing.assert_close(total, network(x)[0, 2], rtol=1e-3, atol=0)


@pytest.mark.parametrize("message", REFUSED)
def test_an_operation_without_a_rule_is_named(message, x):
    with pytest.raises(SleepnetsError, match=f"Cannot explain Own: .*({message})"):
        relevance(REFUSED[message]().double(), x, 2)


def test_torchscript_cannot_slip_through(x):
    with warnings.catch_warnings(action="ignore"):
        function, module = torch.jit.trace(torch.tanh, x), torch.jit.script(nn.Tanh())
    for network in (Own(lambda x: function(x)), Own(call, module)):
        with pytest.raises(SleepnetsError, match="layer middle"):
            relevance(network.double(), x, 2)


class Gated(nn.Module):
    def forward(self, x):
        return x[:, :5] * x[:, 5:].sigmoid()


def test_a_gate_gets_no_relevance():
    x = torch.arange(1.0, 11)[None] / 10
    expected = torch.zeros(1, 10)
    expected[0, 1] = Gated()(x)[0, 1]
    torch.testing.assert_close(relevance(Gated(), x, 1), expected)


class Memory(nn.Module):
    """An LSTM whose first input is the signal, and whose second opens the input gate."""

    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(2, 1, batch_first=True)
        for parameter in self.parameters():
            parameter.data.zero_()
        self.lstm.weight_ih_l0.data[0, 1] = 20
        self.lstm.weight_ih_l0.data[2, 0] = 1
        self.lstm.bias_ih_l0.data[[1, 3]] = 20

    def forward(self, x):
        return self.lstm(x)[0][:, -1]


def test_an_lstm_credits_the_step_that_it_let_in():
    x = torch.tensor([[[0.9, -1], [0.5, 1], [-0.7, -1], [0.3, -1]]])
    expected = torch.zeros(1, 4, 2)
    expected[0, 1, 0] = torch.tensor(0.5).tanh().tanh()
    torch.testing.assert_close(relevance(Memory(), x, 0), expected, rtol=1e-4, atol=1e-6)

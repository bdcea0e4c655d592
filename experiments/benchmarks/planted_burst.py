"""Does relevance find a known answer?

    python experiments/benchmarks/planted_burst.py [--seeds 5]

Two classes of white noise differ only by a 13 Hz burst of 4 s at a random time. A narrow network
learns them, and is explained on new epochs. The score is the share of the positive relevance
within 2 Hz of the burst and in the 5 frames around its centre, about 2 % of the cells.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import load_file, save_file
from torch.nn import functional

from sleepnets import nets
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.method import METHODS, RULES, Method
from sleepnets.explain.propagation import frozen_copy
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.spectrogram import BINS
from sleepnets.stages import EPOCH_S

RATE_HZ, BURST_HZ, BURST_S, AMPLITUDE = 64, 13, 4, 4
NETWORKS = {
    "LightSleepNet": ("spectrogram", {"width": 0.06}, 400),
    "NightNet": ("spectrogram", {"width": 0.5}, 400),
    "MSCNN": ("image", {"width": 0.06}, 400),
    "MSSENet": ("image", {"width": 0.06}, 400),
    "SingleChannelNet": ("raw", {"width": 0.06}, 200),
    "LightSleepNet1d": ("raw", {"width": 0.06}, 200),
    "CNNBiLSTM": ("raw", {"width": 0.06}, 200),
    "DeepSleepNet": ("raw", {"width": 0.06, "rate_hz": RATE_HZ}, 200),
    "TsinalisCNN": ("raw", {"width": 0.2, "rate_hz": RATE_HZ, "context": 1}, 200),
    "TinySleepNet": ("raw", {"width": 0.12, "rate_hz": RATE_HZ}, 200),
    "SeqSleepNet": ("spectrogram", {"width": 0.5, "length": 2}, 400),
}
"""Each network's input, arguments and training steps."""

CHOICES = {rule: Method(rule=rule) for rule in RULES} | {x: Method(method=x) for x in METHODS[1:]}
"""LRP under each named rule, and the other methods."""


def planted(count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    """Return epochs, their classes and the bursts' centres in seconds. Odd epochs have one."""
    classes, centres_s = np.arange(count) % 2, rng.uniform(4, EPOCH_S - 4, count)
    apart_s = np.arange(EPOCH_S * RATE_HZ) / RATE_HZ - centres_s[:, None]
    envelope = np.cos(np.pi * apart_s / BURST_S) ** 2 * (np.abs(apart_s) < BURST_S / 2)
    wave = np.sin(2 * np.pi * (BURST_HZ * apart_s + rng.random((count, 1))))
    epochs = rng.standard_normal(wave.shape) + classes[:, None] * AMPLITUDE * envelope * wave
    return epochs.astype(np.float32), classes, centres_s


def trained(name: str, seed: int, keep: Path | None = None) -> tuple[nets.Network, Pipeline]:
    """Train a narrow network on fresh epochs in every step, unless ``keep`` holds it already."""
    representation, arguments, steps = NETWORKS[name]
    whitening = float(name == "NightNet")  # It decides the default rule. The baseline stays 0.
    pipeline = Pipeline(
        representation=representation, rate_hz=RATE_HZ, context=1, whitening=whitening
    )
    torch.manual_seed(seed)
    network, features = getattr(nets, name)(**arguments), Features(pipeline)
    file = keep and keep / f"{name}-{seed}.safetensors"
    if file and file.exists():
        network.load_state_dict(load_file(file))
        return network.eval(), pipeline
    optimiser, rng = torch.optim.Adam(network.parameters()), np.random.default_rng(seed)
    rate = 0.002 if name == "TsinalisCNN" else 0.02  # It has no batch norm.
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * min(1, 2 - 2 * step / steps)
        epochs, classes, _ = map(torch.from_numpy, planted(16, rng))
        inputs = features(epochs, torch.zeros(BINS))
        logits = network(inputs[:, None])[:, 0] if network.sequence else network(inputs)
        loss = functional.cross_entropy(logits, classes)
        loss = loss + 1e-3 * sum(weight.square().sum() for weight in network.penalised())
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        save_file({key: value.contiguous() for key, value in network.state_dict().items()}, file)
    return network.eval(), pipeline


def share_at_burst(network: nets.Network, pipeline: Pipeline, method: Method) -> float:
    """Return the mean score of ten new epochs with a burst."""
    epochs, classes, centres_s = planted(20, np.random.default_rng(1000))
    baseline = np.zeros(BINS, np.float32)
    alone = replace(method, neighbours=0)  # as in training
    explainer, shares = Explainer(frozen_copy(network), pipeline, epochs, baseline, alone), []
    for each in explainer.explain_all([(epoch, 1) for epoch in np.flatnonzero(classes)]):
        rows = np.abs(each.frequencies_hz - BURST_HZ) <= 2
        columns = np.abs(each.times_s - centres_s[each.epoch]) <= 2.5
        positive = each.relevance.clip(min=0)
        shares.append(positive[rows][:, columns].sum() / (positive.sum() or 1))
    return float(np.mean(shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=NETWORKS)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the trained networks")
    parser.add_argument("--only", nargs="+", choices=CHOICES, default=CHOICES, metavar="NAME")
    args = parser.parse_args()
    for name in args.networks:
        networks = [trained(name, seed, args.keep) for seed in range(args.seeds)]
        for label in args.only:
            shares = 100 * np.array([share_at_burst(*each, CHOICES[label]) for each in networks])
            print(
                f"{name:<18}{label:<22}"
                f"{shares.mean():.0f} % ({shares.min():.0f} to {shares.max():.0f})",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Training and staging speed of the tuned networks against the papers' plain layers.

    python experiments/benchmarks/speed.py              the two main networks, and fit itself
    python experiments/benchmarks/speed.py --others     every other architecture

Each figure comes from a process of its own. Leave the machine otherwise idle.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

MAIN = ("LightSleepNet", "SingleChannelNet")
OTHERS = ("LightSleepNet1d", "MSCNN", "MSSENet", "CNNBiLSTM", "DeepSleepNet", "TsinalisCNN")
BATCH = 64
NIGHT_EPOCHS = 960
SHAPES = {
    "LightSleepNet": (BATCH, 1, 61, 89),
    "MSCNN": (BATCH, 1, 64, 64),
    "MSSENet": (BATCH, 1, 64, 64),
    "DeepSleepNet": (4, BATCH // 4, 1, 3000),
    "TsinalisCNN": (BATCH, 1, 15000),
}
# Each form: tuned layers, the command's allocator setting, bfloat16.
FORMS = {
    "plain": (False, False, False),
    "plain + allocator": (False, True, False),
    "tuned float32, no allocator": (True, False, False),
    "tuned float32": (True, True, False),
    "tuned bfloat16": (True, True, True),
}


def shape_of(name: str) -> tuple[int, ...]:
    return SHAPES.get(name, (BATCH, 1, 9000))


def median_seconds(work: Callable[[], object], seconds: float, warm_up: bool = True) -> float:
    if warm_up:
        work()
    stamps = [time.perf_counter()]
    while stamps[-1] - stamps[0] < seconds:
        work()
        stamps.append(time.perf_counter())
    return statistics.median(b - a for a, b in pairwise(stamps))


def build(name: str, form: str) -> tuple[Any, Any]:
    """Return the network and the autocast context of a form."""
    import torch
    from plain import NETWORKS

    tuned, _, half = FORMS[form]
    if not tuned:
        return NETWORKS[name](), torch.autocast("cpu", enabled=False)
    from sleepnets import nets

    return getattr(nets, name)(), torch.autocast("cpu", enabled=half)


def train(name: str, form: str, seconds: float) -> float:
    """Windows a second of the bare network: forward, backward and Adam."""
    import torch

    network, precision = build(name, form)
    optimiser = torch.optim.Adam(network.parameters(), **{"fused": True} if FORMS[form][0] else {})
    x, stages = torch.randn(shape_of(name)), torch.randint(5, (BATCH,))

    def step() -> None:
        optimiser.zero_grad()
        with precision:
            loss = torch.nn.functional.cross_entropy(network(x).flatten(0, -2), stages)
        loss.backward()
        optimiser.step()

    return BATCH / median_seconds(step, seconds)


def stage(name: str, form: str, seconds: float) -> float:
    """Windows a second from an 8-hour night's prepared signal to its logits."""
    import torch

    network, precision = build(name, form)
    network.eval()
    spectral = name == "LightSleepNet"
    epochs = torch.randn(NIGHT_EPOCHS, 3750 if spectral else 3000)

    def plain(epochs: torch.Tensor) -> None:
        padded = torch.nn.functional.pad(epochs, (0, 0, 1, 1))
        for x in torch.cat([padded[:-2], padded[1:-1], padded[2:]], 1).split(BATCH):
            if spectral:
                frames = x.unfold(1, 250, 125) * torch.hamming_window(250)
                x = torch.fft.rfft(frames, 256)[..., 1:62].abs().square().log().transpose(1, 2)
            network(x.unsqueeze(1).contiguous())

    work = plain
    if FORMS[form][0]:
        from sleepnets.pipeline import Pipeline
        from sleepnets.pipeline.features import Features
        from sleepnets.scoring.staging import night_logits

        features = Features(Pipeline() if spectral else Pipeline(representation="raw", rate_hz=100))

        def work(epochs: torch.Tensor) -> None:
            night_logits(network, features, epochs, torch.zeros(61))

    with torch.inference_mode(), precision:
        work(epochs[:BATCH])
        return NIGHT_EPOCHS / median_seconds(lambda: work(epochs), seconds, warm_up=False)


def fit(name: str, form: str, seconds: float) -> float:
    """Windows a second of `sleepnets.fit`, over all steps of a pass after the second."""
    from lightning import Callback

    import sleepnets
    from sleepnets import models
    from sleepnets.balance import Noise
    from sleepnets.data import Simulated

    stamps = []

    class Clock(Callback):
        def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
            stamps.append(time.perf_counter())
            trainer.should_stop = len(stamps) > 3 and stamps[-1] - stamps[1] > 2 * seconds

    model = getattr(models, name)(noise=Noise(snr_db=1))
    data = Simulated(nights=80, hours=1.0, test_share=0, validation_share=0.01)
    trainer = {"max_epochs": 1, "min_epochs": 0, "callbacks": [Clock()], "log_every_n_steps": 10}
    with tempfile.TemporaryDirectory() as out:
        sleepnets.fit(model, data, out, trainer=trainer)
    return BATCH * (len(stamps) - 2) / (stamps[-1] - stamps[1])


def matrix_rate(name: str, form: str, seconds: float) -> float:
    """Operations a second of the faster of torch's two routes to a large matrix product."""
    import torch

    size = 1024
    a, b = torch.randn(4 * size, size), torch.randn(size, size)
    if FORMS[form][2]:
        a, b = a.bfloat16(), b.bfloat16()
    image, kernel = a.view(16, 16, 16, size).permute(0, 3, 1, 2), b.view(size, size, 1, 1)
    routes = (lambda: a @ b, lambda: torch.nn.functional.conv2d(image, kernel))
    return 8 * size**3 / min(median_seconds(route, 0.5) for route in 4 * routes)


def has_bfloat16(name: str, form: str, seconds: float) -> float:
    from sleepnets.nets.precision import half_precision

    return float(half_precision("cpu") is not None)


def operations(name: str, training: bool) -> float:
    """Arithmetic operations of the plain network's convolutions and products, per window."""
    import torch
    from plain import NETWORKS
    from torch.utils.flop_counter import FlopCounterMode

    with torch.device("meta"):
        network, x = NETWORKS[name](), torch.zeros(shape_of(name))
        with FlopCounterMode(display=False) as counter:
            output = network(x)
            if training:
                output.sum().backward()
    return counter.get_total_flops() / BATCH


TASKS = {task.__name__: task for task in (train, stage, fit, matrix_rate, has_bfloat16)}


def measure(task: str, name: str, form: str, seconds: float) -> dict[str, float]:
    command = [sys.executable, __file__, "--seconds", str(seconds), "--one", task, name, form]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--others", action="store_true", help="the other architectures")
    parser.add_argument("--only", nargs="+", choices=MAIN + OTHERS, help="just these")
    parser.add_argument("--seconds", type=float, default=6, help="the least time per figure")
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        task, name, form = args.one
        if FORMS[form][1]:
            from sleepnets.cli.allocator import keep_freed_memory

            keep_freed_memory()
        rate = TASKS[task](name, form, args.seconds)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(json.dumps({"rate": rate, "gb": peak / (1e9 if sys.platform == "darwin" else 1e6)}))
        return

    half = measure("has_bfloat16", "", "plain", 0)["rate"]
    forms = [form for form, (*_, needs_half) in FORMS.items() if half or not needs_half]
    tuned = forms[3:]
    peaks = [measure("matrix_rate", "", form, 0)["rate"] for form in tuned]
    for form, peak in zip(tuned, peaks, strict=True):
        print(f"Matrix products in {form.split()[1]}: {peak / 1e9:.0f} GFLOP/s")
    print(f"The best precision on this processor is {tuned[-1].split()[1]}.\n")
    brief = ["plain", *tuned]
    print("| Network | Task | Form | Windows/s | Ratio | Peak GB | Of matrix rate |")
    print("|---|---|---|---:|---:|---:|---:|")
    for name in args.only or (OTHERS if args.others else MAIN):
        plan = [("train", form) for form in (forms if name in MAIN else brief)]
        plan += [("fit", tuned[-1]), *(("stage", form) for form in brief)] * (name in MAIN)
        rates = {}
        for task, form in plan:
            result = measure(task, name, form, args.seconds)
            rate = rates[task, form] = result["rate"]
            ratio = f"{rate / rates.get((task, 'plain'), rate):.1f}x"
            if task == "fit":
                ratio = f"{rate / rates['train', form]:.0%} of bare"
            share = rate * operations(name, task != "stage") / peaks[FORMS[form][2]]
            cells = (name, task, form, f"{rate:.1f}", ratio, f"{result['gb']:.2f}", f"{share:.0%}")
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""Small runs, in processes of their own."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

TESTS = Path(__file__).parent
HANG_S = 900

TINY = (
    *("--data=Simulated", "--data.nights=5", "--data.hours=1", "--data.prepare_workers=1"),
    *("--wandb.mode=disabled", "--trainer.accelerator=cpu", "--trainer.enable_progress_bar=false"),
)
SMALL_MODEL = ("--model=LightSleepNet", "--model.width=0.05", "--data.batch_size=8")
PROBES = '--trainer.callbacks=["cluster_probes.Watch", "cluster_probes.Interrupt"]'


def start(*words, **variables):
    """Start Python in a process group of its own, so that no rank outlives a failed test."""
    paths = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    return subprocess.Popen(
        [sys.executable, *map(str, words)],
        env={**os.environ, "PYTHONPATH": paths, "GLOO_SOCKET_IFNAME": loopback, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0, within_s=HANG_S):
    """Wait until every rank has closed its output, check the status, and return the output."""
    try:
        output, _ = process.communicate(timeout=within_s)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == status, output[-6000:]
    return output


def read(folder, name="results.json"):
    return json.loads((folder / name).read_text(encoding="utf-8"))

"""Running commands in processes of their own, one for each GPU or share of the cores."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

import torch

from sleepnets import stopping
from sleepnets.cores import usable_cores
from sleepnets.errors import SleepnetsError
from sleepnets.runs.devices import check_granted_gpus

log = logging.getLogger(__name__)


def check_jobs(jobs: int, trainer: Mapping[str, object]) -> None:
    """Refuse a count that cannot be used."""
    if jobs < 1:
        raise SleepnetsError(f"--jobs must be at least 1, not {jobs}.")
    if jobs > 1 and any(str(trainer.get(name) or 1) != "1" for name in ("devices", "num_nodes")):
        raise SleepnetsError("--jobs gives each fold one device. Leave out --trainer.devices.")
    check_granted_gpus(trainer)


def slot_environment(slot: int, jobs: int) -> dict[str, str]:
    """Return the variables of the process in one of ``jobs`` places."""
    # The children import what this process can, such as a user's network beside their script.
    own = {**os.environ, "PYTHONPATH": os.pathsep.join(path or os.curdir for path in sys.path)}
    own[stopping.PARENT_VARIABLE] = str(os.getpid())
    own.setdefault("OMP_NUM_THREADS", str(max(usable_cores() // jobs, 1)))
    if count := torch.cuda.device_count():
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(count))))
        own["CUDA_VISIBLE_DEVICES"] = visible.split(",")[slot % count]
    return own


def run_commands(commands: Mapping[str, Sequence[str]], jobs: int) -> None:
    """Run each named ``sleepnets`` command. Failures are reported after the rest have ended."""
    waiting, failed, stopped = list(commands), [], False
    running: dict[int, tuple[str, subprocess.Popen[bytes]]] = {}
    try:
        while running or (waiting and not stopped):
            for slot in range(jobs):
                if slot not in running and waiting and not stopped:
                    name = waiting.pop(0)
                    words = [sys.executable, "-m", "sleepnets", *commands[name]]
                    variables = slot_environment(slot, jobs)
                    running[slot] = (
                        name,
                        subprocess.Popen(words, env=variables, stdout=subprocess.DEVNULL),
                    )
            if stopping.asked() and not stopped:
                stopped = True
                for _, process in running.values():
                    process.send_signal(signal.SIGTERM)
            time.sleep(0.05)
            for slot, (name, process) in list(running.items()):
                if (status := process.poll()) is not None:
                    del running[slot]
                    if status and not stopped:
                        failed.append(name)
                        log.warning("%s failed with status %d. The others go on.", name, status)
    finally:
        for _, process in running.values():
            process.terminate()
            process.wait()
    if stopped:
        stopping.stop()
    if failed:
        raise SleepnetsError(
            f"{len(failed)} of {len(commands)} failed: {', '.join(failed)}. Their messages are "
            f"above. {stopping.same_command()} runs only those again."
        )

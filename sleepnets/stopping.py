"""Ending a job cleanly when its time is up, so that the same command resumes it."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from sleepnets.errors import SleepnetsError

log = logging.getLogger(__name__)

REQUEUE_STATUS = 75  # EX_TEMPFAIL: the job should be started again.
PARENT_VARIABLE = "SLEEPNETS_PARENT"
"""The process with which one that runs a fold or a job of ``--jobs`` is to end."""

_SIGNALS = [getattr(signal, name) for name in ("SIGUSR1", "SIGTERM") if hasattr(signal, name)]
_WATCH_EVERY_S, _GRACE_S = 0.2, 30
_received: list[int] = []
_failures: list[str] = []
_overwriting: list[bool] = []  # For each job that is running, from the outermost.


@contextmanager
def stopping_on_signal(overwrite: bool = False) -> Iterator[None]:
    """Inside, SIGUSR1 and SIGTERM only ask the job to stop, which it does at a safe point.

    ``overwrite`` says whether the job was told to discard earlier work.
    """
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, _note) for number in _SIGNALS if is_main}
    _overwriting.append(overwrite)
    _end_with_parent()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        _overwriting.pop()
        if not _overwriting:  # A sweep carries the signal from one run to the next.
            _received.clear()
            _failures.clear()


def _note(number: int, _: object) -> None:
    _received.append(number)


def fail(message: str) -> None:
    """From any thread, make the job raise an error at its next safe point, and save nothing."""
    if _overwriting:
        _failures.append(message)


def asked() -> bool:
    """Tell whether this process has been asked to stop."""
    if _failures:
        raise SleepnetsError(_failures[0])
    return bool(_received)


def same_command() -> str:
    """Name the command that goes on with the present job, and loses none of its work."""
    return "The same command without --overwrite" if any(_overwriting) else "The same command"


def stop() -> None:
    """End the process with ``REQUEUE_STATUS``."""
    # Only the parent of --jobs knows which command goes on. A rank has the whole command.
    if _received and (_is_started_by_lightning() or not _parent()):
        name = signal.Signals(_received[0]).name
        log.warning("Stopped on %s. %s resumes the run.", name, same_command())
    # Lightning kills the first rank, which may still be closing its logs, if another one fails.
    raise SystemExit(0 if _is_started_by_lightning() else REQUEUE_STATUS)


def stop_if_asked(any_rank: Callable[[bool], bool] = bool) -> None:
    """Mark a safe point. Ranks that work together pass a function by which they agree."""
    if any_rank(asked()):
        stop()


def _is_started_by_lightning() -> bool:
    return os.environ.get("LOCAL_RANK", "0") != "0" and "RANK" not in os.environ


@cache
def _parent() -> int:
    """Return the process of ours that has started this one, or 0."""
    return int(os.environ.pop(PARENT_VARIABLE, 0)) or _is_started_by_lightning() * os.getppid()


@cache
def _end_with_parent() -> None:
    """If another of our processes has started this one, stop when that is gone."""
    parent = _parent()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_EVERY_S)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_S)  # A rank may wait for ever for the one that is gone.
        os._exit(REQUEUE_STATUS)

    if parent and sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


def shield_loader_worker(worker_id: int) -> None:
    """Let a DataLoader's worker outlive a signal to the whole job, so that the run can be saved.

    It still obeys its parent, and ends when that is gone.
    """
    if sys.platform == "win32":
        return
    os.setpgrp()  # Launchers signal the process group.
    if sys.platform != "linux":
        return
    # A fork server may stand between it and the process whose loader it serves.
    parent = getattr(multiprocessing.parent_process(), "pid", None)

    def obey_only_the_parent() -> None:  # Slurm signals each process of the job.
        while signal.sigwaitinfo(_SIGNALS).si_pid != parent:
            pass
        os._exit(0)

    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    threading.Thread(target=obey_only_the_parent, daemon=True).start()

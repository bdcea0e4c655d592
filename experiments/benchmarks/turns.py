"""Timing several processes in short turns, so that a machine's changing speed hits all alike."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection

Tick = Callable[[int], bool]
"""Work calls it with the windows of each finished step, and stops when it returns False."""

_WARM_UP_STEPS = 2


class _Clock:
    def __init__(self, parent: Connection, seconds: float) -> None:
        self.parent, self.seconds = parent, seconds
        self.steps, self.windows, self.began = 0, 0, 0.0

    def tick(self, windows: int) -> bool:
        self.steps, self.windows = self.steps + 1, self.windows + windows
        elapsed = time.perf_counter() - self.began
        if self.steps < _WARM_UP_STEPS or elapsed < self.seconds:
            return True
        self.parent.send(self.windows / elapsed)
        again = self.parent.recv()
        self.windows, self.began = 0, time.perf_counter()
        return again


def _serve(work: Callable[[Tick], None], parent: Connection, seconds: float) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    work(_Clock(parent, seconds).tick)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    parent.send(peak / (1e9 if sys.platform == "darwin" else 1e6))


def race(
    works: Sequence[Callable[[Tick], None]],
    rounds: int,
    seconds: float,
    each_round: Callable[[], None],
) -> list[tuple[list[float], float]]:
    """Return each work's windows a second in every round, and its peak memory in GB."""
    context, pipes, processes = multiprocessing.get_context("spawn"), [], []
    try:
        for work in works:
            ours, theirs = context.Pipe()
            processes.append(context.Process(target=_serve, args=(work, theirs, seconds)))
            processes[-1].start()
            theirs.close()
            ours.recv()
            pipes.append(ours)

        def ask(pipe: Connection, again: bool) -> float:
            pipe.send(again)
            return pipe.recv()

        rates: list[list[float]] = [[] for _ in works]
        for _ in range(rounds):
            for pipe, own in zip(pipes, rates, strict=True):
                own.append(ask(pipe, True))
            each_round()
        return [(own, ask(pipe, False)) for pipe, own in zip(pipes, rates, strict=True)]
    finally:
        for process in processes:
            process.join(5)
            process.kill()

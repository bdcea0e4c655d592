"""The course of a night, epoch by epoch: cycles, sleep depth, arousals and awakenings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleepnets.simulation.chance import Chance, Series
from sleepnets.simulation.person import Person
from sleepnets.stages import N1, N2, N3, REM, STAGES, W

_SHORTEST_COURSE = 320  # Epochs that hold a whole cycle. Shorter nights are compressed from them.
_ATTEMPTS = 40


class Course(NamedTuple):
    """What the sleeper does in each epoch; all have the shape (epochs,).

    N2 and N3 are one state, labelled N2. Its ``depth`` is 0 at the first spindle and 1 where
    slow waves fill a fifth of the epoch.
    """

    states: NDArray[np.int8]
    depth: Series
    aroused: NDArray[np.bool_]
    stages: NDArray[np.int8]  # as a scorer would label them


def draw_night(chance: Chance, person: Person, epochs: int) -> Course:
    """Draw a night in bed that holds all five stages, compressed in time if it is short."""
    length = max(epochs, _SHORTEST_COURSE)
    kept = ((np.arange(epochs) + 0.5) * length / epochs).astype(int)
    enough = min(max(0.05 * epochs, 1), 6)
    courses = []
    for _ in range(_ATTEMPTS):
        before = min(chance.around(30, 0.6), length / 8)
        after = min(chance.around(10, 0.9), length / 16)
        course = draw_course(chance, person, length, round(before), round(after))
        courses.append(Course._make(part[kept] for part in course))
        if _rarest(courses[-1]) >= enough:
            break
    return max(courses, key=_rarest)


def draw_any_recording(chance: Chance, person: Person, epochs: int) -> Course:
    """Draw a night, one with hours of wake around it, one with gaps, or a shorter nap."""
    kind = chance.random()
    if kind < 0.08:
        epochs = min(epochs, int(chance.integers(80, 240)))
    elif kind < 0.28:
        return _with_gaps(chance, person, epochs)
    before, after = chance.around(35, 0.9), chance.around(12, 1.1)
    if kind > 0.8:
        before, after = epochs * chance.uniform(0.05, 0.35, 2)
    return draw_course(
        chance, person, epochs, round(min(before, 0.4 * epochs)), round(min(after, 0.3 * epochs))
    )


def _with_gaps(chance: Chance, person: Person, epochs: int) -> Course:
    """Join stretches of a night, so that any stage can follow any other, in any proportion."""
    course = draw_course(chance, person, 3 * _SHORTEST_COURSE, 60, 30)
    counts = np.bincount(course.stages, minlength=len(STAGES))
    weights = (chance.dirichlet(np.ones(len(STAGES))) / (counts + 20))[course.stages]
    starts = chance.choice(len(weights), epochs, p=weights / weights.sum())
    stretches = [
        start + np.arange(-size, size)
        for start, size in zip(starts, chance.integers(2, 14, epochs), strict=True)
    ]
    kept = np.concatenate(stretches)[:epochs] % len(weights)
    return Course._make(part[kept] for part in course)


def _rarest(course: Course) -> int:
    return int(np.bincount(course.stages, minlength=len(STAGES)).min())


def draw_course(chance: Chance, person: Person, epochs: int, before: int, after: int) -> Course:
    """Draw sleep in real time, with ``before`` and ``after`` epochs of wake around it."""
    states = np.full(epochs, W, np.int8)
    depths, aroused = np.zeros(epochs), np.zeros(epochs, bool)
    rem_due, targets = _cycles(chance, person, epochs)
    restless = person.fragility * np.exp(0.6 * chance.wander(epochs, 50) - 0.18)
    drowsing = chance.around(1.6 + 1.1 * person.ageing, 0.4)  # epochs of N1 after waking
    # Under the AASM's rules an arousal ends N2, and under Rechtschaffen and Kales's it need not.
    lightens = chance.uniform(0.05, 0.4)
    rise = chance.around(27, 0.3)

    state, left, depth, clock = N1, chance.around(2.5 * drowsing, 0.6), 0.0, 0.0
    for epoch in range(before, epochs - after):
        now = int(clock)
        clock += 0.3 if state == W else 1
        left -= 1
        if state == N2:
            depth += (targets[now] - depth) / (rise if targets[now] > depth else 8)
            depth = max(depth + 0.03 * chance.standard_normal(), 0)
        else:
            depth *= 0.4
        states[epoch], depths[epoch] = state, depth

        hazard = restless[epoch] * {W: 0, N1: 0.2, N2: 0.11 / (1 + 5 * depth**3), REM: 0.07}[state]
        # Deep sleep and REM mostly end abruptly, with a movement.
        ending = (state == N2 and depth > targets[now] + 0.5) or (state == REM and not rem_due[now])
        if chance.happens(0.5 if ending else min(hazard, 0.6)):
            aroused[epoch] = True
            depth *= chance.uniform(0.1, 0.5) if ending else chance.uniform(0.55, 1)
            if chance.happens(0.3 if ending or state == N1 else 0.16):
                long = chance.happens(0.08 + 0.1 * person.ageing)
                state, left = W, chance.around(24, 1) if long else chance.around(1.3, 0.8)
            elif chance.happens(lightens * (0.6 if state == REM else 1) + 0.3 * ending):
                state, left = N1, max(left, chance.around(0.6 * drowsing, 0.6))
        elif state == W and left <= 0:
            state, left = N1, chance.around(drowsing, 0.8)
            if depth > 0.02 and chance.happens(0.3):  # Straight back to sleep.
                state = REM if rem_due[now] else N2
        elif state == N1 and left <= 0:
            state = REM if rem_due[now] and chance.happens(0.7) else N2
        elif state == N2 and rem_due[now] and depth < 0.5 and chance.happens(0.3):
            state = REM
        elif state == REM and chance.happens(0.012 if rem_due[now] else 0.6):
            state = N2
    depths *= np.exp(0.13 * chance.wander(epochs, 1.3))  # Slow waves come in runs.
    return Course(states, depths, aroused, _score(chance, states, depths))


def _cycles(chance: Chance, person: Person, epochs: int) -> tuple[list[bool], list[float]]:
    """Return whether REM is due and which depth is sought, for each epoch of sleep."""
    rem_due: list[bool] = []
    targets: list[float] = []
    pressure = chance.around(2.1 - 1.0 * person.ageing, 0.22)
    dreaming = chance.around(62 - 12 * person.ageing, 0.25)
    share = 0.5  # REM periods lengthen through the night, while deep sleep wanes.
    while len(targets) < epochs:
        non_rem, rem = int(chance.around(135, 0.22)), int(chance.around(share * dreaming, 0.4))
        descent = int(non_rem * chance.uniform(0.6, 0.95))
        targets += [chance.around(0.2 + pressure, 0.25)] * descent
        targets += [chance.uniform(0.15, 0.5)] * (non_rem - descent) + [0.1] * rem
        rem_due += [False] * non_rem + [True] * rem
        pressure, share = 0.62 * pressure, min(share + 0.35, 1.2)
    return rem_due, targets


def _score(chance: Chance, states: NDArray[np.int8], depth: Series) -> NDArray[np.int8]:
    """Label the states as a person would, who is unsure of depth and of where a change falls."""
    judged = depth * chance.around(1.14, 0.06) + 0.05 * chance.wander(len(depth), 2)
    stages = np.where((states == N2) & (judged > 1), N3, states).astype(np.int8)
    for change in np.flatnonzero(np.diff(states)):
        if chance.happens(0.15):
            source, target = chance.permutation([change, change + 1])
            stages[target] = stages[source]
    return stages

"""The five sleep stages, in the order that every array and table uses."""

STAGES = ("W", "N1", "N2", "N3", "REM")
W, N1, N2, N3, REM = range(len(STAGES))

UNSCORED = -1
"""The label of an epoch that keeps its signal but has no stage."""

IGNORED = -100
"""That label in a batch of ``(x, y)``, where torch's losses skip it by default."""

EPOCH_S = 30


def stage_name(code: int) -> str:
    """Return the name of a stage, or ``?`` for an unscored epoch."""
    return "?" if code == UNSCORED else STAGES[code]

"""Finding one stretch of signal under two subjects, which would leak between splits.

A copy may be cropped at any sample, scaled, inverted or resampled. So a night is reduced to the
times of its largest waves, and each few intervals between them give a hash, as in audio
fingerprinting. Where two nights share hashes at one lag, their signals are compared.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sleepnets.data.cache import in_parallel
from sleepnets.data.night import Night
from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import atomic_path
from sleepnets.stages import EPOCH_S

_FORMAT = 1
_PEAK_REACH_S = 4  # A landmark is the largest wave this far to either side.
_INTERVALS, _STEP_S = 5, 0.1  # So many intervals, rounded to this, make a hash.
_TICKS_PER_S = 100
# A larger cohort keeps a share of its hashes, and so needs a longer overlap.
_MOST_HASHES = 8_000_000
_COMPARED_S, _LEAST_CORRELATION = 30, 0.9
_REMEDY = "but count as different subjects. Remove one, or give both the same subject."


def refuse_shared_signal(nights: Sequence[Night], workers: int | None = None) -> None:
    """Refuse nights of different subjects that are the same, or that share minutes of signal."""
    seen: dict[str, Night] = {}
    for night in nights:
        first = seen.setdefault(night.fingerprint, night)
        if first.subject != night.subject:
            raise SleepnetsError(f"{first.night} and {night.night} hold the same signal {_REMEDY}")
    if len({night.subject for night in nights}) < 2:
        return
    for one, other, one_s, other_s in _candidates(nights, workers):
        if _correlation(one, other, one_s, other_s) > _LEAST_CORRELATION:
            raise SleepnetsError(
                f"{one.night} (at {one.start_s + one_s:.0f} s) and {other.night} (at "
                f"{other.start_s + other_s:.0f} s) hold the same signal in part, {_REMEDY}"
            )


def _candidates(
    nights: Sequence[Night], workers: int | None
) -> Iterator[tuple[Night, Night, float, float]]:
    """Yield nights of two subjects that share several hashes at one lag, and a time in each."""
    expected = sum(len(night.stages) for night in nights) * EPOCH_S / (2 * _PEAK_REACH_S)
    one_in = math.ceil(expected / _MOST_HASHES)

    def share_of(night: Night) -> NDArray[np.uint32]:
        own = _stored_hashes(night)
        return own[:, own[0] % one_in == 0]

    each = in_parallel(share_of, nights, workers, "Comparing nights")
    owners = np.repeat(np.arange(len(nights), dtype=np.int32), [own.shape[1] for own in each])
    hashes, ticks = np.concatenate(each, axis=1)
    order = np.argsort(hashes, kind="stable")
    equal = np.flatnonzero(np.diff(hashes[order]) == 0)
    votes = defaultdict(list)
    for a, b in zip(order[equal], order[equal + 1], strict=True):
        if nights[owners[a]].subject != nights[owners[b]].subject:
            a_s, b_s = ticks[a] / _TICKS_PER_S, ticks[b] / _TICKS_PER_S
            votes[owners[a], owners[b], round(a_s - b_s)].append((a_s, b_s))
    for (one, other, _), times in votes.items():
        if len(times) > 1:
            # The first may touch the edge of a file, where filters ring.
            for a_s, b_s in sorted(times)[len(times) // 2 :][:3]:
                yield nights[one], nights[other], a_s, b_s


def _stored_hashes(night: Night) -> NDArray[np.uint32]:
    """Return a night's hashes, which are kept beside its signal so that it is read only once."""
    path = night.path.with_name(f"landmarks-{_FORMAT}-{night.fingerprint}.npy")
    with suppress(OSError, ValueError, EOFError):
        return np.load(path)
    hashes = _hashes(night.epochs)
    with suppress(OSError, SleepnetsError), atomic_path(path) as temporary:
        np.save(temporary, hashes)  # A cache that is read-only does without.
    return hashes


def _hashes(epochs: NDArray[np.float32]) -> NDArray[np.uint32]:
    """Return each hash and the time of its first landmark in ticks, as (2, hashes)."""
    from scipy.ndimage import maximum_filter1d

    rate_hz = epochs.shape[1] / EPOCH_S
    size = np.abs(_slow_waves(epochs.ravel(), rate_hz))
    largest = maximum_filter1d(size, 2 * round(_PEAK_REACH_S * rate_hz) + 1)
    times_s = np.flatnonzero((size == largest) & (size > 0)) / rate_hz
    times_s = times_s[np.diff(times_s, prepend=-np.inf) > _PEAK_REACH_S]  # One of equal peaks.
    if len(times_s) <= _INTERVALS:
        return np.zeros((2, 0), np.uint32)
    intervals = np.round(np.diff(times_s) / _STEP_S).astype(np.uint64)
    powers = np.uint64(1009) ** np.arange(_INTERVALS, dtype=np.uint64)
    hashes = (sliding_window_view(intervals, _INTERVALS) @ powers) % np.uint64(2**32 - 5)
    # What repeats within a night is a machine's, such as a calibration signal, and not a person's.
    values, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    return np.stack([values, times_s[first] * _TICKS_PER_S])[:, counts == 1].astype(np.uint32)


def _slow_waves(signal: NDArray[np.float32], rate_hz: float) -> NDArray[np.float32]:
    """Keep about 1 to 5 Hz, which depends little on a file's rate, its offset or the mains."""
    from scipy.ndimage import uniform_filter1d

    smooth = uniform_filter1d(signal, round(0.1 * rate_hz) | 1)
    return smooth - uniform_filter1d(smooth, round(0.7 * rate_hz) | 1)


def _correlation(one: Night, other: Night, one_s: float, other_s: float) -> float:
    """Return how alike two nights are after a landmark, unless their signal there is periodic."""
    a, b = _stretch(one, one_s), _stretch(other, other_s)
    a, b = a[: len(b)], b[: len(a)]
    rate_hz = len(a) / _COMPARED_S
    scale = np.linalg.norm(a) * np.linalg.norm(b) or 1
    itself = np.correlate(a, a[: len(a) // 2])[round(rate_hz) :] / (a @ a / 2 or 1)
    if np.abs(itself).max() > _LEAST_CORRELATION:
        return 0
    reach = math.ceil(0.03 * rate_hz)
    return float(np.abs(np.correlate(a, b[reach:-reach])).max() / scale)


def _stretch(night: Night, start_s: float) -> NDArray[np.float32]:
    first = int(start_s // EPOCH_S)
    epochs = night.read(first, min(first + 2, len(night.stages)))
    rate_hz = epochs.shape[1] / EPOCH_S
    waves = _slow_waves(epochs.ravel(), rate_hz)
    return waves[round(start_s % EPOCH_S * rate_hz) :][: round(_COMPARED_S * rate_hz)]

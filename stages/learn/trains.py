"""What the timing of trains says about them. Trains are sorted arrays of positions."""

import numpy as np

from stages.grid import STEP_HZ
from stages.kernel import hot_kernel, kernel

PAUSE = STEP_HZ * 3 // 10  # a longer interval is a pause, not part of a rhythm
SHORT = STEP_HZ // 50
LOCK_RANGE = STEP_HZ // 40  # satellite potentials come up to 25 ms from the main spike
LOCK_JITTER = STEP_HZ // 1250


@kernel
def nearest_lags(train: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return how long after the nearest discharge of `other` each of `train` comes."""
    lags = np.empty(len(train), np.int64)
    j = 0
    for k in range(len(train)):
        while j + 1 < len(other) and other[j + 1] + other[j] <= 2 * train[k]:
            j += 1
        lags[k] = train[k] - other[j] if len(other) else 2**40
    return lags


@hot_kernel
def clashes(train: np.ndarray, other: np.ndarray) -> tuple[int, float]:
    """Count the discharges too near one of `other` for both trains to be one unit's.

    Also return how many there would be by chance, were the trains independent.
    """
    seen, chance = 0, 0.0
    low = high = 0
    for k in range(len(train)):
        while low < len(other) and other[low] < train[k] - PAUSE:
            low += 1
        while high < len(other) and other[high] < train[k] + PAUSE:
            high += 1
        own = 0
        for j in range(max(k - 12, 0), min(k + 13, len(train))):
            own += abs(train[j] - train[k]) < PAUSE
        reach = min(0.5 * 2 * PAUSE / (own + high - low), 0.04 * STEP_HZ)
        near = False
        for j in range(low, high):
            near |= abs(other[j] - train[k]) < reach
        seen, chance = seen + near, chance + (high - low) * reach / PAUSE
    return seen, chance


def locked_share(train: np.ndarray, other: np.ndarray) -> tuple[float, int]:
    """Return the largest share of `train` at one lag from `other`, and that lag."""
    lags = nearest_lags(train, other)
    lags = np.sort(lags[np.abs(lags) < LOCK_RANGE])
    if not len(lags):
        return 0.0, 0
    counts = lags.searchsorted(lags + LOCK_JITTER) - np.arange(len(lags))
    first = int(counts.argmax())
    return counts[first] / len(train), int(lags[first + counts[first] // 2])


@hot_kernel
def steadiness(train: np.ndarray) -> float:
    """Return the share of intervals that are no pause and within 40% of the one before."""
    steady = 0
    for k in range(2, len(train)):
        interval, before = train[k] - train[k - 1], train[k - 1] - train[k - 2]
        steady += interval < PAUSE and max(interval, before) < 1.4 * min(interval, before)
    return steady / max(len(train) - 2, 1)


def exactness(train: np.ndarray) -> float:
    """Return the share of intervals that repeat to 0.5%, as a stimulator's do and no neuron's."""
    intervals = train[1:] - train[:-1]
    exact = np.abs(intervals[1:] - intervals[:-1]) <= np.maximum(0.005 * intervals[1:], 4)
    return np.count_nonzero(exact) / max(len(exact), 1)

"""What the timing of trains says about them. Trains are sorted arrays of positions."""

import numpy as np

from stages.grid import STEP_HZ

PAUSE = STEP_HZ * 3 // 10  # a longer interval is a pause, not part of a rhythm
SHORT = STEP_HZ // 50
LOCK_RANGE = STEP_HZ // 40  # satellite potentials come up to 25 ms from the main spike
LOCK_JITTER = STEP_HZ // 1250


def nearest_lags(train: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return how long after the nearest discharge of `other` each of `train` comes."""
    after = other.searchsorted(train)
    late, early = train - other[np.maximum(after - 1, 0)], train - other[after % len(other)]
    return np.where(np.abs(late) < np.abs(early), late, early)


def clashes(train: np.ndarray, other: np.ndarray) -> tuple[int, float]:
    """Count the discharges too near one of `other` for both trains to be one unit's.

    Also return how many there would be by chance, were the trains independent.
    """
    if not len(train) or not len(other):
        return 0, 0.0
    intervals = np.sort(np.concatenate([np.diff(train), np.diff(other), [PAUSE]]))
    reach = min(intervals[len(intervals) // 4] * 0.45, STEP_HZ * 0.04)
    around = other.searchsorted(train + PAUSE) - other.searchsorted(train - PAUSE)
    seen = np.count_nonzero(np.abs(nearest_lags(train, other)) < reach)
    return int(seen), float(np.minimum(around * reach / PAUSE, 1).sum())


def locked_share(train: np.ndarray, other: np.ndarray) -> tuple[float, int]:
    """Return the largest share of `train` at one lag from `other`, and that lag."""
    lags = np.sort(nearest_lags(train, other))
    lags = lags[np.abs(lags) < LOCK_RANGE]
    if not len(lags):
        return 0.0, 0
    counts = lags.searchsorted(lags + LOCK_JITTER) - np.arange(len(lags))
    first = int(counts.argmax())
    return counts[first] / len(train), int(lags[first + counts[first] // 2])


def steadiness(train: np.ndarray) -> float:
    """Return the share of intervals that are no pause and within 35% of the one before."""
    intervals = np.diff(train)
    if len(intervals) < 2:
        return 0.0
    steady = np.abs(np.diff(np.log(intervals))) < 0.35
    return float(np.mean(steady & (intervals[1:] < PAUSE)))


def keeps_machine_time(train: np.ndarray) -> bool:
    """Tell whether most intervals repeat to 0.5%, as a stimulator's do and no neuron's."""
    intervals = np.diff(train)
    return len(intervals) >= 4 and bool(
        np.mean(np.abs(np.diff(intervals)) <= np.maximum(0.005 * intervals[1:], 4)) > 0.7
    )

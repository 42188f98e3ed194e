"""Active segments: the stretches of samples in which discharges are looked for."""

import numpy as np

from stages.kernel import hot_kernel, kernel

MARGIN = 6  # samples around the threshold crossings, for peaks that cancel each other
QUIET = 25  # samples without a crossing that close a segment
LONGEST = 160  # a busy signal is never quiet, so a segment is cut at this length
CLOSE = 100  # segments nearer than Ge's refractory period are searched in pairs
WIDEST = 2 * (LONGEST + QUIET + MARGIN) + CLOSE  # the most samples that one search covers


@hot_kernel
def level_at(signal: np.ndarray, sample: int) -> float:
    """Return the largest size that any channel has at a sample."""
    level = np.float32(0)
    for c in range(len(signal)):
        level = max(level, abs(signal[c, sample]))
    return float(level)


@hot_kernel
def quietest(signal: np.ndarray, start: int, stop: int) -> int:
    """Return the sample in [start, stop) with the least activity around it."""
    best, least = start, np.inf
    for centre in range(start, stop, 2):
        activity = 0.0
        for sample in range(centre - MARGIN, centre + MARGIN):
            activity += level_at(signal, sample) ** 2
        if activity < least:
            best, least = centre, activity
    return best


@kernel
def find_segments(
    signal: np.ndarray, start: int, stop: int, threshold: float, known: np.ndarray
) -> np.ndarray:
    """Return the (first, end) samples of the segments in [start, stop), in order and disjoint.

    The samples in `known`, where discharges have been found, count as active.
    """
    active = np.zeros(signal.shape[1], np.bool_)
    for c in range(len(signal)):
        row, marks = signal[c, start:stop], active[start:stop]
        for i in range(len(row)):
            marks[i] |= abs(row[i]) > threshold
    for sample in known:
        active[sample] = True
    segments = np.empty((max(stop - start, 0) // QUIET + 2, 2), np.int64)
    count, first, last = 0, -1, -1
    sample = start - 1
    while sample + 1 < stop:
        sample += 1
        while first < 0 and sample + 1 < stop and not active[np.uint64(sample)]:
            sample += 1
        if active[sample]:
            last = sample
            if first < 0:
                first = max(sample - MARGIN, start)
        if first < 0:
            continue
        if sample - last >= QUIET or sample == stop - 1:
            segments[count, 0], segments[count, 1] = first, min(last + MARGIN + 1, stop)
            count, first = count + 1, -1
        elif last - first >= LONGEST:
            cut = quietest(signal, first + LONGEST // 3, last - MARGIN)
            segments[count, 0], segments[count, 1] = first, cut
            count, first = count + 1, cut
    return segments[:count]


def close_pairs(segments: np.ndarray, parity: int, gap: int = CLOSE) -> np.ndarray:
    """Return every other pair of neighbouring segments that are close, each joined into one."""
    left, right = segments[parity:-1:2], segments[parity + 1 :: 2]
    return np.column_stack([left[:, 0], right[:, 1]])[right[:, 0] - left[:, 1] < gap]

"""Sorting a look's discharges into two groups, by their size and by how their shapes vary.

It does without LAPACK, which wakes threads that then keep a core busy for a tenth of a second.
"""

import math

import numpy as np

from stages.compiled.kernel import kernel, long_kernel

ITERATIONS = 40  # for each direction
PASSES = 4  # of two-means


def sort_in_two(deviations: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each feature a group that starts from it, and its SDs from the other discharges.

    Of `features` (features, discharges) the first is given. The rest become the principal
    components of `deviations` (discharges, samples), which are used up.
    """
    groups, distances = np.empty(features.shape, np.bool_), np.zeros(len(features))
    scratch = np.empty(deviations.shape[1], np.float32), np.empty((2, len(features)))
    _sort(deviations, features, scratch, groups, distances)
    return groups, distances


@long_kernel
def _sort(
    deviations: np.ndarray,
    features: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    groups: np.ndarray,
    distances: np.ndarray,
) -> None:
    for axis in range(1, len(features)):
        _take_component(deviations, scratch[0], features[axis])
    for axis in range(len(features)):
        distances[axis] = _two_groups(features, axis, scratch[1], groups[axis])


@kernel
def _take_component(rows: np.ndarray, direction: np.ndarray, scores: np.ndarray) -> None:
    """Find the rows' strongest direction by power iteration, score them on it and subtract it."""
    for i in range(len(rows)):
        scores[i] = i * 0.618 % 1 - 0.5  # any uneven start
    for turn in range(ITERATIONS):
        direction.fill(0)
        energy = np.float32(1e-20)
        for i in range(len(rows)):
            for t in range(len(direction)):
                direction[t] += np.float32(scores[i]) * rows[i, t]
        for t in range(len(direction)):
            energy += direction[t] ** 2
        for i in range(len(rows)):
            product = np.float32(0)
            for t in range(len(direction)):
                product += direction[t] * rows[i, t]
            scores[i] = product / math.sqrt(energy)
            for t in range(len(direction) if turn == ITERATIONS - 1 else 0):
                rows[i, t] -= product / energy * direction[t]


@kernel
def _two_groups(features: np.ndarray, axis: int, line: np.ndarray, upper: np.ndarray) -> float:
    """Divide along one feature, and refine by discriminants. Return the groups' distance."""
    count, distance = len(upper), 0.0
    line.fill(0)  # its direction, and a point on the boundary
    line[0, axis] = 1
    for i in range(count):
        line[1, axis] += features[axis, i] / count
    for turn in range(PASSES + 1):
        above = 0
        for i in range(count):
            side = 0.0
            for f in range(len(features)):
                side += (features[f, i] - line[1, f]) * line[0, f]
            upper[i], above = side > 0, above + (side > 0)
        if turn == PASSES or above == 0 or above == count:
            break
        distance = 0.0
        for f in range(len(features)):
            high = low = squares = 0.0
            for i in range(count):
                high += features[f, i] * upper[i] / above
                low += features[f, i] * (not upper[i]) / (count - above)
            for i in range(count):
                squares += (features[f, i] - (high if upper[i] else low)) ** 2
            line[0, f], line[1, f] = (high - low) / (squares / count + 1), (high + low) / 2
            distance += line[0, f] * (high - low)
    return math.sqrt(distance)

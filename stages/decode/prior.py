"""The firing prior: what a unit's other discharges say about when it fires.

Intervals are normal (Gut and Moschytz 2000, eq. 17) with the closed-form estimates of Ge et al.
2010, eq. 11-12, taken over the intervals near the present so that they follow the rate. As in
McGill and Marateb 2011, outlying intervals are left out of the estimates and get an anomaly term
(eq. 4.3); here its weight is estimated too, so an irregular train has a weak prior.

A *rhythm* is an array of the interval's mean and SD in seconds, and the share of anomalies.
"""

import math

import numpy as np

from stages.grid import STEP_HZ
from stages.kernel import NEVER, hot_kernel, kernel

MEAN, SD, ANOMALY = range(3)

LONG_AGO = -(2**40)  # the position of a last discharge that is not known
FAR_AHEAD = 2**40

REFRACTORY_S = 0.0025  # even doublets are further apart
RESOLUTION_S = 1e-4  # turns a density of firing into the probability of one fitted time
IDLE_RATE_HZ = 1.0  # the rate expected of a unit that has been silent for a while
NEARBY = 14  # intervals that an estimate rests on

# Ge's hyperparameters: 5 to 40 Hz, and an SD worth three intervals at 20% of the mean.
PRIOR_MEAN_S, PRIOR_MEAN_SD_S = 0.1, 0.05
PRIOR_SHAPE, PRIOR_CV = 1.5, 0.2
LARGEST_CV = 0.3
LEAST_ANOMALY = 0.02


@hot_kernel
def fit_intervals(intervals: np.ndarray, rhythm: np.ndarray) -> None:
    """Estimate a rhythm from intervals in seconds, which are left sorted."""
    count = len(intervals)
    for i in range(1, count):
        for j in range(i, 0, -1):
            if intervals[j] >= intervals[j - 1]:
                break
            intervals[j], intervals[j - 1] = intervals[j - 1], intervals[j]
    median = min(intervals[(count - 1) // 2], 0.3) if count else PRIOR_MEAN_S
    kept, total, squares = 0, 0.0, 0.0
    for interval in intervals:
        if 0.5 * median <= interval <= 1.5 * median:
            kept, total, squares = kept + 1, total + interval, squares + interval**2
    mean, variance = median, (PRIOR_CV * median) ** 2
    scale = (PRIOR_SHAPE + 1) * variance
    for _ in range(2):
        weight = 1 / PRIOR_MEAN_SD_S**2
        mean = (PRIOR_MEAN_S * weight + total / variance) / (weight + kept / variance)
        deviation = squares - 2 * mean * total + kept * mean**2
        variance = (scale + deviation / 2) / (PRIOR_SHAPE + 1 + kept / 2)
    rhythm[MEAN] = mean
    rhythm[SD] = min(math.sqrt(variance), LARGEST_CV * mean)
    # One odd interval is forgiven; more, or too few to tell, and the rhythm is not to be trusted.
    doubt = (max(count - kept - 1, 0) + 4 * 0.5**count) / (count + 4)
    rhythm[ANOMALY] = min(LEAST_ANOMALY + doubt, 0.95)


@kernel
def fit_rhythms(
    units: np.ndarray, positions: np.ndarray, unit_count: int, centres: np.ndarray
) -> np.ndarray:
    """Return the rhythms (centres, units, 3) from the intervals nearest each centre position."""
    rhythms = np.empty((len(centres), unit_count, 3))
    train = np.empty(len(positions), np.int64)
    intervals = np.empty(NEARBY)
    for u in range(unit_count):
        size = 0
        for k in range(len(units)):
            if units[k] == u:
                train[size] = positions[k]
                size += 1
        count = max(min(NEARBY, size - 1), 0)
        first = 0
        for i in range(len(centres)):
            while first + count + 1 < size and train[first + count // 2] < centres[i]:
                first += 1
            for j in range(count):
                intervals[j] = (train[first + j + 1] - train[first + j]) / STEP_HZ
            fit_intervals(intervals[:count], rhythms[i, u])
    return rhythms


@hot_kernel
def anomalous_rate(lag_s: float, mean_s: float) -> float:
    """Return the rate of firing, per second, of a unit that keeps no rhythm."""
    return IDLE_RATE_HZ + max(1 / mean_s - IDLE_RATE_HZ, 0) / (1 + (lag_s / (4 * mean_s)) ** 4)


@hot_kernel
def renewal_density(lag_s: float, rhythm: np.ndarray) -> float:
    """Return the rate of firing at a lag from a discharge, whatever came between (Gut eq. 14, 18).

    The paper's density tends to the mean rate. This one fades to an idle rate, since units stop.
    """
    mean, sd = rhythm[MEAN], rhythm[SD]
    loose = anomalous_rate(lag_s, mean)
    if lag_s > 3.5 * mean:
        return loose
    density = 0.0
    for order in range(1, 5):
        distance = (lag_s - order * mean) ** 2 / (2 * order * sd**2)
        if distance < 12:
            density += math.exp(-distance) / (sd * math.sqrt(2 * math.pi * order))
    # Far more discharges are missed than come early, so only those get the full anomaly weight.
    weight = rhythm[ANOMALY] * (0.3 + 0.7 * min(lag_s / mean, 1.0))
    return (1 - weight) * density + weight * loose


@hot_kernel
def firing_cost(position: int, last: int, following: int, rhythm: np.ndarray) -> float:
    """Return -log of the probability of a discharge between two known ones (Gut eq. 13-16)."""
    since_s, until_s = (position - last) / STEP_HZ, (following - position) / STEP_HZ
    if min(since_s, until_s) < REFRACTORY_S:
        return NEVER
    rate = renewal_density(since_s, rhythm)
    if following != FAR_AHEAD:
        rate *= renewal_density(until_s, rhythm) / renewal_density(since_s + until_s, rhythm)
    return -math.log(min(rate * RESOLUTION_S, 0.05))

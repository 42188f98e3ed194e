"""The firing prior: what a unit's other discharges say about when it fires.

Intervals are normal, and a discharge may be missing between two others (Gut and Moschytz 2000,
eq. 14-18). Their mean and SD are the closed-form estimates of Ge et al. 2010, eq. 11-12. As in
McGill and Marateb 2011, outlying intervals are left out of those and get an anomaly term (eq. 4.3).

Departures: all is measured against the unit's own nearest intervals, so no pace is assumed. The
weights of the anomalies are estimated too, so an irregular train has a weak prior.
"""

import math
from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import NEVER, kernel
from stages.signal.sampling import MS, RATE_HZ

REFRACTORY = 2.0 * MS  # even a rat's doublets are further apart
FORGOTTEN = 3.0 * RATE_HZ  # a unit that has been silent for longer is as likely to start as ever
LONG_AGO, FAR_AHEAD = -1e15, 1e15  # the positions of discharges that are not known

NEARBY = 7  # intervals to each side that an estimate rests on
FADING = 0.75  # the weight of an interval in the mean, relative to the next nearer one
REGULAR = (0.5, 1.5)  # times the median interval
UNKNOWN_MEAN = 80.0 * MS  # assumed of a unit with no interval yet; it then counts for little
PRIOR_CV, PRIOR_INTERVALS = 0.18, 3.0  # the SD before any is seen, and what that belief is worth
LEAST_EARLY, LEAST_LATE = 0.004, 0.03  # shares of anomalies in the steadiest train
DOUBT = 0.5  # the share of anomalies with no intervals to go by; each one halves it
EARLY_DOUBT = 0.6  # of that, for early intervals, which are rarer than late ones
LEAST_REGULAR = 0.05  # the share of regular intervals in the loosest train
MISSED = (0.4, 0.1)  # of the late intervals, those that lack one and two discharges
PAUSED = 1 - sum(MISSED)
EARLY = 0.45  # of the mean interval, below which one crowds its train
PAUSE = 3.5  # mean intervals, beyond which one says nothing about regularity
_ROOM = 16  # for the intervals, in whole vectors


class Rhythm(NamedTuple):
    """A unit's intervals around one moment, in samples."""

    mean: float
    sd: float
    early: float
    """The share of intervals that are far shorter: doublets, or no rhythm at all."""
    late: float
    """The share that are far longer: missed discharges and pauses."""


def rhythm_scratch() -> np.ndarray:
    """Return the `scratch` that estimates need."""
    return np.empty((2, _ROOM))


@kernel
def rhythm_at(train: np.ndarray, before: int, after: int, scratch: np.ndarray) -> Rhythm:
    """Estimate the rhythm between the pulses `before` and `after` from the intervals outside."""
    count, weight, intervals, fading = 0, 1.0, scratch[0], scratch[1]
    intervals.fill(FAR_AHEAD)
    for distance in range(2 * NEARBY):
        for later in (before - distance, after + distance + 1):
            if 0 < later < len(train) and count < 2 * NEARBY:
                interval = train[np.uint64(later)].position - train[np.uint64(later - 1)].position
                intervals[np.uint64(count)], fading[np.uint64(count)] = interval, weight
                count += 1
        if count == 2 * NEARBY:
            break
        weight *= FADING
    median = 0.0 if count else UNKNOWN_MEAN
    for i in range(np.uint64(count)):
        shorter = 0
        for j in range(_ROOM):
            shorter += intervals[j] < intervals[i]
        median = max(median, intervals[i] if 2 * shorter < count else 0.0)
    median, early, late = min(median, FORGOTTEN / 2), 0, 0
    low, high, weights, sums = REGULAR[0] * median, REGULAR[1] * median, 1e-3, 1e-3 * median
    for i in range(np.uint64(count)):
        early, late = early + (intervals[i] < low), late + (intervals[i] > high)
        weight = fading[i] * ((low <= intervals[i]) & (intervals[i] <= high))
        weights, sums = weights + weight, sums + weight * intervals[i]
    mean = sums / weights
    squares = PRIOR_INTERVALS * (PRIOR_CV * mean) ** 2
    for i in range(np.uint64(count)):
        squares += (intervals[i] - mean) ** 2 * ((low <= intervals[i]) & (intervals[i] <= high))
    sd = math.sqrt(squares / (PRIOR_INTERVALS + max(count - early - late - 1, 0)))
    doubt = DOUBT / (1 << count)
    return Rhythm(
        mean,
        sd * (1 + 2 * doubt),
        LEAST_EARLY + EARLY_DOUBT * doubt + early / (count + 2) * (1 - doubt),
        LEAST_LATE + doubt + late / (count + 2) * (1 - doubt),
    )


@kernel
def _normal(lag: float, mean: float, sd: float) -> float:
    distance = (lag - mean) / sd
    return math.exp(-distance * distance / 2) / (sd * 2.5066283) if abs(distance) < 6 else 0.0


@kernel
def regular_density(lag: float, rhythm: Rhythm) -> float:
    """Return the part of an interval's density, per sample, that is no anomaly."""
    return max(1 - rhythm.early - rhythm.late, LEAST_REGULAR) * _normal(lag, rhythm.mean, rhythm.sd)


@kernel
def interval_cost(lag: float, rhythm: Rhythm) -> float:
    """Return -log of the probability that an interval is this long, to the sample."""
    if lag < REFRACTORY:
        return NEVER
    lag = min(lag, FORGOTTEN)
    mean, sd, beats = rhythm.mean, rhythm.sd, lag / rhythm.mean
    early = 2 / mean / (1 + beats) ** 3
    late = PAUSED * 0.75 * beats / ((1 + beats) ** 2 * math.sqrt(1 + beats) * mean)
    late += MISSED[0] * _normal(lag, 2 * mean, math.sqrt(2) * sd)
    late += MISSED[1] * _normal(lag, 3 * mean, math.sqrt(3) * sd)
    return -math.log(regular_density(lag, rhythm) + rhythm.early * early + rhythm.late * late)


@kernel
def _beyond(lag: float, mean: float, sd: float) -> float:
    distance = (lag - mean) / sd
    return math.erfc(distance / math.sqrt(2)) / 2 if abs(distance) < 5 else 1.0 * (distance < 0)


@kernel
def silence_cost(lag: float, rhythm: Rhythm) -> float:
    """Return -log of the probability that an interval is longer than this."""
    lag = min(max(lag, 0.0), FORGOTTEN)
    mean, sd, beats = rhythm.mean, rhythm.sd, lag / rhythm.mean
    late = PAUSED * (1 + 1.5 * beats) / ((1 + beats) * math.sqrt(1 + beats))
    late += MISSED[0] * _beyond(lag, 2 * mean, math.sqrt(2) * sd)
    late += MISSED[1] * _beyond(lag, 3 * mean, math.sqrt(3) * sd)
    regular = max(1 - rhythm.early - rhythm.late, LEAST_REGULAR) * _beyond(lag, mean, sd)
    return -math.log(regular + rhythm.early / (1 + beats) ** 2 + rhythm.late * late)


@kernel
def closing_cost(last: float, following: float, known: float, rhythm: Rhythm) -> float:
    """Return the cost of going on to the following discharge, or of none up to `known`."""
    if following < FAR_AHEAD:
        return interval_cost(following - last, rhythm)
    return silence_cost(known - last, rhythm)


@kernel
def train_cost(train: np.ndarray, start: float, stop: float, scratch: np.ndarray) -> float:
    """Return -log of the probability of all that a unit did between two positions.

    Each interval is judged by the rhythm of the others, so a train earns nothing by chance.
    """
    if not len(train):
        return 0.0
    rhythm = rhythm_at(train, -1, 0, scratch)
    cost = math.log(rhythm.mean) + silence_cost(train[0].position - start, rhythm)
    for k in range(1, len(train)):
        lag = max(train[k].position - train[k - 1].position, REFRACTORY)
        cost += interval_cost(lag, rhythm_at(train, k - 1, k, scratch))
    rhythm = rhythm_at(train, len(train) - 1, len(train), scratch)
    return cost + silence_cost(stop - train[len(train) - 1].position, rhythm)


@kernel
def regularity(train: np.ndarray, scratch: np.ndarray) -> float:
    """Return how much likelier the intervals are by their neighbours' rhythm than by chance.

    It is in nats for each interval: about 1 for a steady unit, and 0 for random times. Pauses
    count for nothing, and a changing rate is followed.
    """
    sums, count = 0.0, 0
    for k in range(1, len(train)):
        rhythm, lag = rhythm_at(train, k - 1, k, scratch), train[k].position - train[k - 1].position
        if lag < PAUSE * rhythm.mean:
            chance = math.exp(-lag / rhythm.mean) / rhythm.mean
            sums += math.log(regular_density(lag, rhythm) / chance + rhythm.early + rhythm.late)
            count += 1
    return sums / (count + 1)


@kernel
def crowding(train: np.ndarray, scratch: np.ndarray) -> float:
    """Return the share of intervals that are far shorter than those around them."""
    early = 0
    for k in range(1, len(train)):
        lag = train[k].position - train[k - 1].position
        early += lag < EARLY * rhythm_at(train, k - 1, k, scratch).mean
    return early / max(len(train), 1)

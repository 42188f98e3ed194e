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
from stages.compiled.vectors import (
    LANES,
    if_greater,
    larger,
    largest,
    load,
    spread,
    store,
    total,
    two_vectors,
)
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

_FADED = np.float32(FADING) ** np.r_[2 * NEARBY - 1 : -1 : -1, : 2 * LANES].astype(np.float32)
"""The weights of the earlier intervals, the farthest first, and then those of the later ones."""


class Rhythm(NamedTuple):
    """A unit's intervals around one moment, in samples."""

    mean: float
    sd: float
    early: float
    """The share of intervals that are far shorter: doublets, or no rhythm at all."""
    late: float
    """The share that are far longer: missed discharges and pauses."""


@kernel
def rhythm_at(train: np.ndarray, before: int, after: int) -> Rhythm:
    """Estimate the rhythm between the pulses `before` and `after` from the intervals outside."""
    beyond = max(len(train) - 1 - after, 0)
    earlier = min(max(before, 0), max(NEARBY, 2 * NEARBY - beyond))
    count, intervals = min(earlier + beyond, 2 * NEARBY), two_vectors()
    store(intervals, 0, spread(FAR_AHEAD))
    store(intervals, LANES, spread(FAR_AHEAD))
    for k in range(count):
        at = np.uint64(before - earlier + k if k < earlier else after + k - earlier)
        intervals[np.uint64(k)] = train[at + np.uint64(1)].position - train[at].position
    some, others = load(intervals, 0), load(intervals, LANES)
    shorter = others_shorter = spread(0)
    for interval in intervals[:count]:
        shorter += if_greater(some, interval, 2, 0)
        others_shorter += if_greater(others, interval, 2, 0)
    median = largest(
        larger(if_greater(count, shorter, some, 0), if_greater(count, others_shorter, others, 0))
    )
    median = min(median if count else UNKNOWN_MEAN, FORGOTTEN / 2)
    low, high = REGULAR[0] * median, REGULAR[1] * median
    weights = sums = short = regular = squares = spread(0)
    for k in range(0, 2 * LANES, LANES):
        lags = load(intervals, k)
        within = if_greater(low, lags, 0, if_greater(lags, high, 0, 1))
        weight = within * load(_FADED, 2 * NEARBY - earlier + k)
        weights, sums = weights + weight, sums + weight * lags
        short, regular = short + if_greater(low, lags, 1, 0), regular + within
    mean = (total(sums) + 1e-3 * median) / (total(weights) + 1e-3)
    for k in range(0, 2 * LANES, LANES):
        lags = load(intervals, k)
        deviation = if_greater(low, lags, 0, if_greater(lags, high, 0, lags - mean))
        squares += deviation * deviation
    early, kept = total(short), total(regular)
    late, spreads = count - early - kept, total(squares) + PRIOR_INTERVALS * (PRIOR_CV * mean) ** 2
    sd = math.sqrt(spreads / (PRIOR_INTERVALS + max(kept - 1, 0)))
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
def train_cost(train: np.ndarray, start: float, stop: float) -> float:
    """Return -log of the probability of all that a unit did between two positions.

    Each interval is judged by the rhythm of the others, so a train earns nothing by chance.
    """
    if not len(train):
        return 0.0
    rhythm = rhythm_at(train, -1, 0)
    cost = math.log(rhythm.mean) + silence_cost(train[0].position - start, rhythm)
    for k in range(1, len(train)):
        lag = max(train[k].position - train[k - 1].position, REFRACTORY)
        cost += interval_cost(lag, rhythm_at(train, k - 1, k))
    rhythm = rhythm_at(train, len(train) - 1, len(train))
    return cost + silence_cost(stop - train[len(train) - 1].position, rhythm)


@kernel
def regularity(train: np.ndarray) -> float:
    """Return how much likelier the intervals are by their neighbours' rhythm than by chance.

    It is in nats for each interval: about 1 for a steady unit, and 0 for random times. Pauses
    count for nothing, and a changing rate is followed.
    """
    sums, count = 0.0, 0
    for k in range(1, len(train)):
        rhythm, lag = rhythm_at(train, k - 1, k), train[k].position - train[k - 1].position
        if lag < PAUSE * rhythm.mean:
            chance = math.exp(-lag / rhythm.mean) / rhythm.mean
            sums += math.log(regular_density(lag, rhythm) / chance + rhythm.early + rhythm.late)
            count += 1
    return sums / (count + 1)


@kernel
def crowding(train: np.ndarray) -> float:
    """Return the share of intervals that are far shorter than those around them."""
    early = 0
    for k in range(1, len(train)):
        lag = train[k].position - train[k - 1].position
        early += lag < EARLY * rhythm_at(train, k - 1, k).mean
    return early / max(len(train), 1)

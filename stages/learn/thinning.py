"""Proposing the pulses that a weak look has taken from the noise.

A train's prior allows as many early intervals as the train has. So false pulses make room for more
of them, and no search of a single segment gets out of that.
"""

import numpy as np

from stages.compiled.kernel import kernel
from stages.model.decomposition import Decomposition
from stages.model.rhythm import (
    LEAST_EARLY,
    Rhythm,
    interval_cost,
    regularity,
    rhythm_at,
)
from stages.model.tracks import Track

SURPLUS = 8.0  # nats that a steady train gains without a pulse
LEAST_GAIN, LEAST_REGULARITY = 0.25, 0.7  # of the train without such pulses


def propose_thinning(own: Decomposition, track: Track, start: int) -> np.ndarray | None:
    """Return the pulses from a sample on that only crowd a train, if it is steady without them."""
    train = own.train(track, start)
    surplus = np.zeros(len(train), np.bool_)
    _mark_surplus(train, surplus)
    least = max(regularity(train) + LEAST_GAIN, LEAST_REGULARITY)
    return train[surplus] if regularity(train[~surplus]) > least else None


@kernel
def _mark_surplus(train: np.ndarray, surplus: np.ndarray) -> None:
    """Mark each pulse that a steady train is better without than with, or without the next."""
    last = 0
    for k in range(1, len(train) - 2):
        found = rhythm_at(train, k - 1, k + 2)
        steady = Rhythm(found.mean, found.sd, LEAST_EARLY, found.late)
        a, b = train[last].position, train[k].position
        c, d = train[k + 1].position, train[k + 2].position
        into, out = interval_cost(b - a, steady), interval_cost(d - c, steady)
        without = interval_cost(c - a, steady) + out
        surplus[k] = without < min(
            into + interval_cost(c - b, steady) + out - SURPLUS, into + interval_cost(d - b, steady)
        )
        last = last if surplus[k] else k

"""The posterior probability of each segment's solutions (McGill and Marateb 2011, section IV).

A state is each unit's most recent discharge (eq. 4.7). The forward sums (eq. 4.9) keep the most
probable states, and the backward sums run over the same pruned trellis. Departures:

- A segment's nodes are the solutions on its shortlist, not all combinations of units, and
  intervals use their fitted times rather than the segment's middle.
- States are pruned by their sum times the probability that each unit has stayed silent so long.
  Without that, a state that has put off a discharge looks better than one that has paid for it.
- An anomalous interval (eq. 4.3) is a missed discharge or a pause, rather than of any length
  alike: a stream has no length for eq. 3.11.
"""

import math
from typing import NamedTuple

import numpy as np

from stages.decode.prior import ANOMALY, FAR_AHEAD, MEAN, REFRACTORY_S, RESOLUTION_S, SD
from stages.decode.problem import STEP, UNIT
from stages.decode.sweep import RHYTHM_SPAN
from stages.grid import PHASES, STEP_HZ
from stages.kernel import NEVER, hot_kernel, kernel

LIVE_STATES = 48
BEAM = 16.0  # nats below the best at which a state is dropped
PAUSE_SHARE = 0.3  # of the anomalous intervals
PAUSE_S = 2.0
LONGEST_S = 4.0  # a unit silent for longer than this is as likely to start as ever


class Lattice(NamedTuple):
    """The alternatives in a run of segments."""

    origins: np.ndarray
    """(segments,): the position that a segment's steps count from."""
    solutions: np.ndarray
    """(segments, places, 2, MOST), each in time order."""
    sizes: np.ndarray
    costs: np.ndarray
    """(segments, places): -log likelihood, or NEVER for a place that is not in use."""
    rhythms: np.ndarray
    """(segments, units, 3)"""
    before: np.ndarray
    """(units,): the last discharge before the run."""
    after: np.ndarray
    """(units,): the first after it, or FAR_AHEAD if there is none up to `end`."""
    end: int


@hot_kernel
def interval_density(lag_s: float, rhythm: np.ndarray) -> tuple[float, float]:
    """Return the regular and the anomalous part of an interval's density (eq. 3.1 and 4.3)."""
    mean, sd, anomaly = rhythm[MEAN], rhythm[SD], rhythm[ANOMALY]
    regular = math.exp(-(((lag_s - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
    missed = lag_s / mean**2 * math.exp(-lag_s / mean)
    pause = math.exp(-lag_s / PAUSE_S) / PAUSE_S
    return (1 - anomaly) * regular, anomaly * ((1 - PAUSE_SHARE) * missed + PAUSE_SHARE * pause)


@hot_kernel
def interval_cost(lag: int, rhythm: np.ndarray) -> float:
    """Return -log of the probability of an interval of `lag` steps."""
    if lag < REFRACTORY_S * STEP_HZ:
        return NEVER
    regular, anomalous = interval_density(lag / STEP_HZ, rhythm)
    return -math.log((regular + anomalous) * RESOLUTION_S)


@hot_kernel
def silence_cost(lag: int, rhythm: np.ndarray) -> float:
    """Return -log of the probability that an interval is longer than `lag` steps (eq. 3.2)."""
    lag_s, mean, anomaly = max(lag, 0) / STEP_HZ, rhythm[MEAN], rhythm[ANOMALY]
    regular = math.erfc((lag_s - mean) / (math.sqrt(2) * rhythm[SD])) / 2
    missed = (1 + lag_s / mean) * math.exp(-lag_s / mean)
    anomalous = (1 - PAUSE_SHARE) * missed + PAUSE_SHARE * math.exp(-lag_s / PAUSE_S)
    return -math.log((1 - anomaly) * regular + anomaly * anomalous)


@hot_kernel
def _either(one: float, other: float) -> float:
    """Add two probabilities that are given as costs."""
    return min(one, other) - math.log1p(math.exp(-abs(one - other)))


@kernel
def forward_backward(lattice: Lattice, width: int, beam: float) -> tuple[np.ndarray, float, float]:
    """Return the posterior of each place (eq. 6.2), and -log of the forward and backward sums."""
    segments, places = lattice.costs.shape
    units = len(lattice.before)
    forward = np.empty((segments + 1, width))
    live = np.zeros(segments + 1, np.int64)
    # An edge leaves a state by one of the segment's places.
    targets = np.empty((segments, width, places), np.int32)
    weights = np.empty((segments, width, places))
    states, reached = (
        np.empty((width, units), np.int64),
        np.empty((width * places, units), np.int64),
    )
    sums, renamed = np.empty(width * places), np.empty(width * places, np.int32)
    for u in range(units):
        states[0, u] = max(lattice.before[u], lattice.origins[0] - int(LONGEST_S * STEP_HZ))
    forward[0, 0], live[0] = 0.0, 1
    for s in range(segments):
        count = 0
        for state in range(live[s]):
            for place in range(places):
                targets[s, state, place] = -1
                if lattice.costs[s, place] >= NEVER:
                    continue
                weight = weights[s, state, place] = _follow(
                    lattice, s, place, states[state], reached[count]
                )
                twin = _find(reached, count)
                if twin == count:
                    sums[count], count = NEVER * NEVER, count + 1
                sums[twin] = _either(sums[twin], forward[s, state] + weight)
                targets[s, state, place] = twin
        now = lattice.origins[min(s + 1, segments - 1)]
        _select(reached, sums[:count], now, lattice.rhythms[s], width, beam, renamed)
        for i in range(count):
            if renamed[i] >= 0:
                for u in range(units):
                    states[renamed[i], u] = reached[i, u]
                forward[s + 1, renamed[i]] = sums[i]
                live[s + 1] += 1
        for state in range(live[s]):
            for place in range(places):
                if targets[s, state, place] >= 0:
                    targets[s, state, place] = renamed[targets[s, state, place]]

    backward, earlier = np.empty(width), np.empty(width)
    total = NEVER * NEVER
    for state in range(live[segments]):
        backward[state] = _close(lattice, states[state])
        total = _either(total, forward[segments, state] + backward[state])
    posterior = np.zeros((segments, places))
    for s in range(segments - 1, -1, -1):
        for state in range(live[s]):
            earlier[state] = NEVER * NEVER
            for place in range(places):
                if targets[s, state, place] >= 0:
                    onward = weights[s, state, place] + backward[targets[s, state, place]]
                    earlier[state] = _either(earlier[state], onward)
                    posterior[s, place] += math.exp(min(total - forward[s, state] - onward, 0.0))
        backward, earlier = earlier, backward
    return posterior, total, backward[0]


@hot_kernel
def _follow(lattice: Lattice, s: int, place: int, state: np.ndarray, out: np.ndarray) -> float:
    """Write the state that a solution leads to, and return the cost of going there."""
    for u in range(len(state)):
        out[u] = state[u]
    cost, solution = lattice.costs[s, place], lattice.solutions[s, place]
    for k in range(lattice.sizes[s, place]):
        unit, position = solution[UNIT, k], lattice.origins[s] + solution[STEP, k]
        cost += min(interval_cost(position - out[unit], lattice.rhythms[s, unit]), 100.0)
        out[unit] = position
    return cost


@hot_kernel
def _find(states: np.ndarray, row: int) -> int:
    """Return the first row that equals this one."""
    for twin in range(row):
        same = True
        for u in range(states.shape[1]):
            same &= states[twin, u] == states[row, u]
        if same:
            return twin
    return row


@kernel
def _select(
    states: np.ndarray,
    sums: np.ndarray,
    now: int,
    rhythms: np.ndarray,
    width: int,
    beam: float,
    renamed: np.ndarray,
) -> None:
    """Number the states that stay alive, and mark the others with -1."""
    ranks = sums.copy()
    for u in range(states.shape[1] if len(sums) > 1 else 0):
        usual = -1.0
        for i in range(1, len(sums)):
            if states[i, u] != states[0, u]:
                if usual < 0:
                    usual = silence_cost(now - states[0, u], rhythms[u])
                ranks[i] += silence_cost(now - states[i, u], rhythms[u]) - usual
    best = ranks.min()
    while True:
        count = 0
        for i in range(len(sums)):
            alive = ranks[i] <= best + beam
            renamed[i] = count if alive and count < width else -1
            count += alive
        if count <= width or beam < 0.01:
            return
        beam *= 0.85


@hot_kernel
def _close(lattice: Lattice, state: np.ndarray) -> float:
    """Return the cost of each unit's interval out of the run (eq. 4.10)."""
    cost = 0.0
    for u in range(len(state)):
        rhythm = lattice.rhythms[len(lattice.rhythms) - 1, u]
        if lattice.after[u] == FAR_AHEAD:
            cost += silence_cost(lattice.end - state[u], rhythm)
        else:
            cost += min(interval_cost(lattice.after[u] - state[u], rhythm), 100.0)
    return cost


@kernel
def count_anomalous(
    units: np.ndarray,
    positions: np.ndarray,
    counted: np.ndarray,
    rhythms: np.ndarray,
    start: int,
    stop: int,
) -> float:
    """Return the expected number of anomalous intervals that end at the positions [start, stop)."""
    last = np.full(len(counted), -1)
    total = 0.0
    for k in range(len(units)):
        unit, position = units[k], positions[k]
        if counted[unit] and last[unit] >= 0 and start <= position < stop:
            rhythm = rhythms[position // PHASES // RHYTHM_SPAN, unit]
            regular, anomalous = interval_density((position - last[unit]) / STEP_HZ, rhythm)
            total += anomalous / (regular + anomalous)
        last[unit] = position
    return total

"""The posterior probability of each segment's solutions (McGill and Marateb 2011, section IV).

A state is each unit's most recent discharge (eq. 4.7). The forward sums (eq. 4.9) keep the most
probable states, and the backward sums run over the same pruned trellis. Departures:

- A segment's nodes are the best solutions found, not all combinations of units, and intervals
  use their fitted times rather than the segment's middle.
- States are pruned by their sum times the probability that each unit has stayed silent so long.
  Without that, a state that has put off a discharge looks better than one that has paid for it.
- The intervals are those of `stages.model.rhythm`: a stream has no length for eq. 3.11.
"""

import math
from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import NEVER, kernel, long_kernel
from stages.decode.search import Options
from stages.model.rhythm import (
    FAR_AHEAD,
    LONG_AGO,
    Rhythm,
    closing_cost,
    interval_cost,
    rhythm_at,
    silence_cost,
)
from stages.model.scene import Scene, index_of
from stages.signal.sampling import MS

LIVE_STATES = 32
BEAM = 14.0  # nats below the best at which a state is dropped
NARROWING, NARROWEST = 0.85, 0.01  # of the beam while too many states live, and its least nats
SAME = 1.0 * MS  # two states are one if their discharges are this near
IMPOSSIBLE = 100.0  # nats for an interval that cannot be, so that some path is always left


class Lattice(NamedTuple):
    """The alternatives in a run of segments."""

    options: Options
    costs: np.ndarray
    """(segments, places): -log likelihood, or NEVER for a place that is not in use."""
    tracks: np.ndarray
    """The rows of the tracks whose timing is weighed."""
    owners: np.ndarray
    """For each look, the index of its track among those; -1 for none."""
    known: float


class _Sums(NamedTuple):
    forward: np.ndarray
    """(segments + 2, width): the last row is for the backward sums."""
    live: np.ndarray
    targets: np.ndarray
    """(segments, width, places): the state that each edge leads to."""
    weights: np.ndarray
    states: np.ndarray
    """(width + width * places, tracks): the live states, and then those that they reach."""
    reached: np.ndarray
    """(4, width * places): the sum, the rank, the new number and a key of each of the latter."""
    rhythms: np.ndarray
    latest: np.ndarray
    """(tracks, 2): the interval that was last priced, and its cost."""


def forward_backward(
    scene: Scene, lattice: Lattice, width: int = LIVE_STATES, beam: float = BEAM
) -> np.ndarray:
    """Return the posterior of each place (eq. 6.2)."""
    (segments, places), tracks = lattice.costs.shape, len(lattice.tracks)
    sums = _Sums(
        np.empty((segments + 2, width)),
        np.zeros(segments + 1, np.int64),
        np.empty((segments, width, places), np.int32),
        np.empty((segments, width, places)),
        np.empty((width * (places + 1), tracks)),
        np.empty((4, width * places)),
        np.empty((tracks, len(Rhythm._fields))),
        np.empty((tracks, 2)),
    )
    posterior = np.zeros((segments, places))
    _forward(scene, lattice, sums, beam)
    _backward(sums, posterior)
    return posterior


@kernel
def _either(one: float, other: float) -> float:
    """Add two probabilities that are given as costs."""
    return min(one, other) - (
        math.log1p(math.exp(-abs(one - other))) if abs(one - other) < 40 else 0
    )


@kernel
def _rhythm(rhythms: np.ndarray, u: int) -> Rhythm:
    return Rhythm(rhythms[u, 0], rhythms[u, 1], rhythms[u, 2], rhythms[u, 3])


@kernel
def _refresh(scene: Scene, track: int, segment: np.ndarray, out: np.ndarray) -> None:
    before, after = index_of(scene, track, segment[0]) - 1, index_of(scene, track, segment[1])
    out[0], out[1], out[2], out[3] = rhythm_at(
        scene.trains[track, : scene.counts[track]], before, after
    )


@long_kernel
def _forward(scene: Scene, lattice: Lattice, sums: _Sums, beam: float) -> None:
    """Fill the forward sums, and start the backward ones with each unit's way out (eq. 4.10)."""
    options, states, width = lattice.options, sums.states, sums.forward.shape[1]
    segments, places = lattice.costs.shape
    for u, track in enumerate(lattice.tracks):
        before = index_of(scene, track, options.segments[0, 0])
        states[0, u] = scene.trains[track, before - 1].position if before else LONG_AGO
        _refresh(scene, track, options.segments[0], sums.rhythms[u])
    sums.forward[0, 0], sums.live[0] = 0.0, 1
    for s in range(segments):
        count = refreshed = 0
        for place in range(places):
            pulses = options.pulses[s, place, : options.entries[s, place].size]
            for state in range(sums.live[s]):
                sums.targets[s, state, place] = -1
                if lattice.costs[s, place] >= NEVER:
                    continue
                new, weight = states[width + count], lattice.costs[s, place]
                for u in range(len(new)):
                    new[u] = states[state, u]
                for pulse in pulses:
                    u = lattice.owners[pulse.look]
                    if u >= 0:
                        if not refreshed >> u & 1:
                            refreshed |= 1 << u
                            _refresh(
                                scene,
                                lattice.tracks[u],
                                options.segments[s],
                                sums.rhythms[u],
                            )
                        lag, latest = pulse.position - new[u], sums.latest[u]
                        if not state or lag != latest[0]:  # most states have the same
                            latest[0] = lag
                            latest[1] = min(
                                interval_cost(lag, _rhythm(sums.rhythms, u)), IMPOSSIBLE
                            )
                        weight += latest[1]
                        new[u] = pulse.position
                twin = _find(states[width:], sums.reached[3], count)
                if twin == count:
                    sums.reached[0, count], count = NEVER * NEVER, count + 1
                sums.reached[0, twin] = _either(
                    sums.reached[0, twin], sums.forward[s, state] + weight
                )
                sums.targets[s, state, place], sums.weights[s, state, place] = twin, weight
        sums.live[s + 1] = _select(sums, count, options.segments[min(s + 1, segments - 1), 0], beam)
        for i in range(count):
            if sums.reached[2, i] >= 0:
                for u in range(states.shape[1]):
                    states[int(sums.reached[2, i]), u] = states[width + i, u]
                sums.forward[s + 1, int(sums.reached[2, i])] = sums.reached[0, i]
        for state in range(sums.live[s]):
            for place in range(places):
                if sums.targets[s, state, place] >= 0:
                    sums.targets[s, state, place] = sums.reached[2, sums.targets[s, state, place]]
    for state in range(sums.live[segments]):
        sums.forward[segments + 1, state] = 0
        for u, track in enumerate(lattice.tracks):
            after = index_of(scene, track, options.segments[segments - 1, 1])
            following = (
                scene.trains[track, after].position if after < scene.counts[track] else FAR_AHEAD
            )
            cost = closing_cost(
                states[state, u], following, lattice.known, _rhythm(sums.rhythms, u)
            )
            sums.forward[segments + 1, state] += min(cost, IMPOSSIBLE)


@kernel
def _find(states: np.ndarray, keys: np.ndarray, row: int) -> int:
    """Return the first row that is the same state as this one. Most differ in their keys."""
    key, tracks = 0.0, states.shape[1]
    for position in states[row]:
        key += max(position, 0.0)
    keys[row] = key
    for twin in range(row):
        if abs(keys[twin] - key) < SAME * tracks:
            u = 0
            while u < tracks and abs(states[twin, u] - states[row, u]) < SAME:
                u += 1
            if u == tracks:
                return twin
    return row


@kernel
def _select(sums: _Sums, count: int, now: float, beam: float) -> int:
    """Number the reached states that stay alive, mark the others with -1, and count the first."""
    width, ranks, best = sums.forward.shape[1], sums.reached[1], NEVER * NEVER
    states = sums.states[width:]
    for i in range(count):
        ranks[i] = sums.reached[0, i]
    for u in range(states.shape[1]):
        usual, last, surplus, rhythm = -1.0, states[0, u], 0.0, _rhythm(sums.rhythms, u)
        for i in range(1, count):
            if abs(states[i, u] - states[0, u]) >= SAME:
                usual = silence_cost(now - states[0, u], rhythm) if usual < 0 else usual
                if states[i, u] != last:
                    last, surplus = states[i, u], silence_cost(now - states[i, u], rhythm) - usual
                ranks[i] += surplus
    for i in range(count):
        best = min(best, ranks[i])
    while True:
        alive = 0
        for i in range(count):
            sums.reached[2, i] = alive if ranks[i] <= best + beam and alive < width else -1
            alive += ranks[i] <= best + beam
        if alive <= width or beam < NARROWEST:
            return min(alive, width)
        beam *= NARROWING


@kernel
def _backward(sums: _Sums, posterior: np.ndarray) -> None:
    segments, places = posterior.shape
    later, earlier, whole = sums.forward[segments + 1], sums.reached[0], NEVER * NEVER
    for state in range(sums.live[segments]):
        whole = _either(whole, sums.forward[segments, state] + later[state])
    for s in range(segments - 1, -1, -1):
        for state in range(sums.live[s]):
            earlier[state] = NEVER * NEVER
            for place in range(places):
                if sums.targets[s, state, place] >= 0:
                    onward = sums.weights[s, state, place] + later[sums.targets[s, state, place]]
                    earlier[state] = _either(earlier[state], onward)
                    posterior[s, place] += math.exp(
                        min(whole - sums.forward[s, state] - onward, 0.0)
                    )
        later, earlier = earlier, later

"""Bounded-state Viterbi decoding (Gut and Moschytz 2000, eq. 7 and 19-20).

A state of the trellis is the set of potentials in progress, at most `overlap` (the paper's Q) of
them. Paths that reach the same state merge, and the cheaper survives. The problem's prior makes
the metric ML or MAP. Departures:

- Times have quarter-sample steps, and several units may fire in the same one.
- Noise is normal, not Laplacian. The metric can then be summed by discharge from correlations,
  rather than sample by sample.
- At most `width` states stay alive, which affords a larger Q than the paper's 2. They are ranked
  with a look ahead; else paths that nibble at the next large potential crowd out those that wait.
- With `peaks_only`, a branch is taken only where its metric is a local minimum in time, and the
  survivors slide to their best times at the end.
"""

from typing import NamedTuple

import numpy as np

from stages.decode.peel import peel_off
from stages.decode.problem import (
    DOUBLET,
    MOST,
    STEP,
    STEPS,
    UNIT,
    Problem,
    copy_solution,
    member_cost,
    polish,
)
from stages.decode.shortlist import Shortlist, offer
from stages.grid import REACH
from stages.kernel import NEVER, hot_kernel

STAGE = 8  # steps from one merging and pruning to the next
LOSS = 0.4  # a potential that cancels against a later one may cost this share of its energy


class Trellis(NamedTuple):
    paths: np.ndarray
    """(room, 2, MOST): the surviving path into each live state, as a solution."""
    sizes: np.ndarray
    costs: np.ndarray
    ranks: np.ndarray
    """The cost, less what the anchors that are still to come could gain."""
    keys: np.ndarray
    anchors: np.ndarray
    """A greedy solution."""
    branch: np.ndarray
    """(STEPS,): scratch for the metrics of one unit's branches."""


def new_trellis(width: int) -> Trellis:
    """Return the working memory for a `viterbi` search with `width` live states."""
    room = 3 * width + STAGE
    paths, sizes = np.zeros((room, 2, MOST), np.int32), np.zeros(room, np.int32)
    branch = np.zeros(STEPS, np.float32)
    keys, anchors = np.zeros(room, np.uint64), np.zeros((2, MOST), np.int32)
    return Trellis(paths, sizes, np.zeros(room), np.zeros(room), keys, anchors, branch)


@hot_kernel
def viterbi(
    problem: Problem, shortlist: Shortlist, trellis: Trellis, overlap: int, peaks_only: bool
) -> None:
    """Offer the shortlist the paths that survive to the end of the segment."""
    paths, sizes, costs = trellis.paths, trellis.sizes, trellis.costs
    width = (len(sizes) - STAGE) // 3
    anchors = trellis.anchors[:, : peel_off(problem, trellis.anchors, trellis.branch)]
    live, sizes[0], costs[0] = 1, 0, 0.0
    for start in range(0, problem.steps, STAGE):
        stop = min(start + STAGE, problem.steps)
        for state in range(live):
            trellis.ranks[state] = _rank(problem, trellis, state, anchors, start)
        limit = _prune(trellis, live, width) if live >= width else NEVER / 2
        live = min(live, width)
        for unit in range(len(problem.gain)):
            state, old = 0, live
            while state < old and live + STAGE <= len(sizes):
                if sizes[state] < MOST:
                    bounds = (start, stop, overlap, peaks_only)
                    live = _branch(problem, trellis, live, state, unit, anchors, limit, bounds)
                state += 1
            if live > 2 * width:
                live, limit = width, _prune(trellis, live, width)
        live = _merge(trellis, live, stop)
    for state in range(live):
        cost = polish(problem, paths[state], sizes[state]) if peaks_only else costs[state]
        offer(shortlist, paths[state], sizes[state], cost)


@hot_kernel
def _branch(
    problem: Problem,
    trellis: Trellis,
    live: int,
    state: int,
    unit: int,
    anchors: np.ndarray,
    limit: float,
    bounds: tuple[int, int, int, bool],
) -> int:
    """Extend a state by a discharge of `unit` within one stage. Return the live count."""
    start, stop, overlap, peaks_only = bounds
    path, size, metric = trellis.paths[state], trellis.sizes[state], trellis.branch
    low, high = max(start - 1, 0), min(stop + 1, problem.steps)
    source = problem.gain[unit, low:high]
    for t in range(len(source)):
        metric[t] = -source[t]
    for k in range(size):
        lags = problem.overlap[path[UNIT, k], unit, REACH + low - path[STEP, k] :]
        for t in range(min(len(source), len(lags))):
            metric[t] += lags[t]
    ceiling = LOSS * problem.overlap[unit, unit, REACH] / 2 if peaks_only else NEVER
    for step in range(start, stop):
        t = step - low
        if metric[t] > ceiling:
            continue
        if peaks_only and metric[t] > min(
            metric[max(t - 1, 0)], metric[min(t + 1, high - low - 1)]
        ):
            continue
        in_progress = 0
        for k in range(size):
            in_progress += step - path[STEP, k] < REACH
        if in_progress >= overlap:
            continue
        extended = trellis.paths[live]
        copy_solution(path, extended, size)
        extended[UNIT, size], extended[STEP, size] = unit, step
        cost = trellis.costs[state] + member_cost(problem, extended, size, size, step)
        trellis.sizes[live], trellis.costs[live] = size + 1, cost
        trellis.ranks[live] = _rank(problem, trellis, live, anchors, start)
        live += trellis.ranks[live] < limit
    return live


@hot_kernel
def _rank(problem: Problem, trellis: Trellis, state: int, anchors: np.ndarray, now: int) -> float:
    """Return a path's cost once the anchors from `now` on are added, where they lower it."""
    path, size, rank = trellis.paths[state], trellis.sizes[state], trellis.costs[state]
    for k in range(anchors.shape[1]):
        if anchors[STEP, k] >= now and size < MOST:
            path[UNIT, size], path[STEP, size] = anchors[UNIT, k], anchors[STEP, k]
            cost = member_cost(problem, path, size, size, anchors[STEP, k])
            if cost < 0:
                rank, size = rank + cost, size + 1
    return rank


@hot_kernel
def _merge(trellis: Trellis, live: int, now: int) -> int:
    """Of the paths that agree on all that still bears on the future, keep the cheapest."""
    if now < DOUBLET:
        return live
    keys = trellis.keys
    kept = 0
    for state in range(live):
        path, key = trellis.paths[state], np.uint64(0)
        for k in range(trellis.sizes[state]):
            if now - path[STEP, k] < DOUBLET:  # in progress, or still holding its unit back
                code = np.uint64(path[STEP, k] * 64 + path[UNIT, k] + 1)
                code *= np.uint64(0x9E3779B97F4A7C15)
                key += (code ^ (code >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        twin = 0
        while twin < kept and keys[twin] != key:
            twin += 1
        if twin == kept or trellis.costs[state] < trellis.costs[twin]:
            _move(trellis, state, twin)
            keys[twin] = key
            kept = max(kept, twin + 1)
    return kept


@hot_kernel
def _prune(trellis: Trellis, live: int, width: int) -> float:
    """Bring the `width` best-ranked states to the front. Return the worst rank among them."""
    costs = trellis.ranks
    worst = _dearest(costs[:width])
    for state in range(width, live):
        if costs[state] < costs[worst]:
            _move(trellis, state, worst)
            worst = _dearest(costs[:width])
    return costs[worst]


@hot_kernel
def _dearest(costs: np.ndarray) -> int:
    worst = 0
    for state in range(1, len(costs)):
        if costs[state] > costs[worst]:
            worst = state
    return worst


@hot_kernel
def _move(trellis: Trellis, source: int, target: int) -> None:
    trellis.ranks[target] = trellis.ranks[source]
    copy_solution(trellis.paths[source], trellis.paths[target], trellis.sizes[source])
    trellis.sizes[target], trellis.costs[target] = trellis.sizes[source], trellis.costs[source]

"""Tabu search over one segment or two (Ge et al. 2010, section III-C and D, eq. 16-17).

The moves are the paper's: add a discharge, remove one, or replace one, which shifts or relabels
it. Two segments are searched as one span. Departures:

- Times have quarter-sample steps, and each move is followed by a slide to the nearest minimum.
- The tabu list holds discharges (a unit near a time) rather than whole solutions, which on so
  fine a grid would be escaped by a shift of one step.
- The uphill move out of a minimum always displaces a discharge of the best solution, each in
  turn. The cheapest uphill move would only ever add the smallest template.
"""

from typing import NamedTuple

import numpy as np

from stages.decode.peel import LAGS, highest, index_of, open_row
from stages.decode.problem import (
    MOST,
    STEP,
    STEPS,
    UNIT,
    Problem,
    copy_solution,
    drop,
    member_cost,
    polish,
)
from stages.decode.shortlist import Shortlist, cheapest, offer
from stages.grid import REACH
from stages.kernel import NEVER, hot_kernel
from stages.lanes import LANES, filled, larger, largest, load, plus, store

TENURE = 32  # entries in the tabu list
BARRED = 8  # steps around a tabu discharge that are tabu with it: about one lobe
NEAR = 80  # steps within which a discharge may be replaced by another unit's
POLISH_WORK = 400  # for each pair of discharges, in table entries
MOST_MOVES = 2 * MOST  # in one descent


class TabuSpace(NamedTuple):
    open_gain: np.ndarray
    """(units + 1, STEPS): the gain of adding to the current solution; the last row is scratch."""
    current: np.ndarray
    origin: np.ndarray
    tabu: np.ndarray
    """(2, TENURE): discharges, as in a solution."""


def new_tabu_space(units: int) -> TabuSpace:
    """Return the working memory for `tabu_search`."""
    current, origin = np.zeros((2, 2, MOST), np.int32)
    gain = np.zeros((units + 1, STEPS), np.float32)
    return TabuSpace(gain, current, origin, np.zeros((2, TENURE), np.int32))


@hot_kernel
def tabu_search(problem: Problem, shortlist: Shortlist, space: TabuSpace, turns: int) -> int:
    """Improve on a shortlist's cheapest solution, and offer it all the minima that are met.

    The search ends when each discharge of the best solution has been displaced `turns` times.
    Return the work done.
    """
    current, origin, tabu = space.current, space.origin, space.tabu
    best = cheapest(shortlist)
    size = shortlist.sizes[best]
    copy_solution(shortlist.solutions[best], current, size)
    size, cost, work = _descend(problem, space, size, 0)
    offer(shortlist, current, size, cost)
    for _ in range(4):  # each restart follows an improvement
        best = cheapest(shortlist)
        record, members = shortlist.costs[best], shortlist.sizes[best]
        copy_solution(shortlist.solutions[best], origin, members)
        if not members and turns > 1:  # two potentials may cancel, so that neither gains alone
            origin[UNIT, 0], origin[STEP, 0], members = -1, problem.steps // 2, 1
        entries = 1
        for k in range(members):
            tabu[UNIT, 0], tabu[STEP, 0] = origin[UNIT, k], origin[STEP, k]
            for turn in range(turns):
                size = _displace(problem, space, members, k, entries if turn else 1, turn > 0)
                if turn and size:  # so that the next fresh start is another
                    slot = entries if entries < TENURE else 1 + (k * turns + turn) % (TENURE - 1)
                    tabu[UNIT, slot], tabu[STEP, slot] = (
                        current[UNIT, size - 1],
                        current[STEP, size - 1],
                    )
                    entries = min(entries + 1, TENURE)
                for barred in (1, 0):
                    size, cost, scanned = _descend(problem, space, size, barred)
                    work += scanned
                    if cost > record + 30 * problem.nat or not turn:
                        break
                offer(shortlist, current, size, cost)
        if shortlist.costs[cheapest(shortlist)] > record - 0.1 * problem.nat:
            break
    return work


@hot_kernel
def _displace(
    problem: Problem, space: TabuSpace, size: int, k: int, barred: int, afresh: bool
) -> int:
    """Put the best discharge that is not tabu in the place of `k`. Return the size.

    To start `afresh`, the overlapping discharges go too: they were fitted around `k`.
    """
    current, tabu, gain = space.current, space.tabu, space.open_gain
    copy_solution(space.origin, current, size)
    centre = current[STEP, k]
    size = drop(current, size, k)
    for j in range(size - 1, -1, -1):
        if afresh and abs(current[STEP, j] - centre) < NEAR:
            size = drop(current, size, j)
    start, stop = max(centre - NEAR // 2, 0), min(centre + NEAR // 2, problem.steps)
    best, unit, step = -NEVER / 2, -1, 0
    for u in range(len(problem.gain)):
        peak = open_row(problem, current, size, -1, u, start, stop, gain[u])
        peak = _bar(gain[u], start, stop, peak, tabu, barred, u)
        if peak > best:
            best, unit, step = peak, u, index_of(gain[u], start, peak)
    if unit < 0:
        return size
    current[UNIT, size], current[STEP, size] = unit, step
    return size + 1


@hot_kernel
def _descend(problem: Problem, space: TabuSpace, size: int, barred: int) -> tuple[int, float, int]:
    """Make the best move, outside the first `barred` tabu entries, while one lowers the cost."""
    current, gain, steps = space.current, space.open_gain, problem.steps
    spare = gain[len(problem.gain)]
    cost = polish(problem, current, size)
    work = 0
    for _ in range(MOST_MOVES):
        work += (size + 1) * (len(problem.gain) * (steps + 2 * NEAR) + size * POLISH_WORK)
        best, leaving, unit, step = 0.01 * problem.nat, -1, -1, 0
        for u in range(len(problem.gain)):
            peak = open_row(problem, current, size, -1, u, 0, steps, gain[u])
            peak = _bar(gain[u], 0, steps, peak, space.tabu, barred, u)
            if peak > best and size < MOST:
                best, unit, step = peak, u, index_of(gain[u], 0, peak)
        for k in range(size):
            own, at = current[UNIT, k], current[STEP, k]
            saved = member_cost(problem, current, size, k, at)
            if saved > best:
                best, leaving, unit = saved, k, -1
            for u in range(len(problem.gain)):
                if u == own:
                    start = 0
                    peak = open_row(problem, current, size, k, u, 0, steps, spare)
                    peak = _bar(spare, 0, steps, peak, space.tabu, barred, u)
                else:
                    start, peaks = max(at - NEAR, 0) // LANES * LANES, filled(-NEVER)
                    zero = (own * len(problem.gain) + u) * LAGS + REACH - at
                    for t in range(start, min(at + NEAR, steps), LANES):
                        freed = plus(load(gain, u * STEPS + t), load(problem.overlap, zero + t))
                        store(spare, t, freed)
                        peaks = larger(peaks, freed)
                    peak = float(largest(peaks))
                if peak + saved > best:
                    best, leaving, unit, step = peak + saved, k, u, index_of(spare, start, peak)
        if leaving < 0 and unit < 0:
            break
        if leaving >= 0:
            size = drop(current, size, leaving)
        if unit >= 0:
            current[UNIT, size], current[STEP, size] = unit, step
            size += 1
        before, cost = cost, polish(problem, current, size)
        if cost >= before:
            break
    return size, cost, work


@hot_kernel
def _bar(
    row: np.ndarray, start: int, stop: int, peak: float, tabu: np.ndarray, entries: int, unit: int
) -> float:
    """Strike what is tabu from a unit's row, and return the peak that is left."""
    for i in range(entries):
        if tabu[UNIT, i] == unit:
            row[max(tabu[STEP, i] - BARRED, 0) : tabu[STEP, i] + BARRED + 1] = -NEVER
            peak = highest(row, start, stop)
    return peak

"""Decoding buffered segments again, each between the discharges before and after it."""

from typing import NamedTuple

import numpy as np

from stages.decode.model import Model, place
from stages.decode.prior import FAR_AHEAD, LONG_AGO
from stages.decode.problem import MOST, STEP, UNIT, polish, pose
from stages.decode.search import Workspace, search
from stages.decode.shortlist import Shortlist, offer
from stages.grid import PHASES, RATE_HZ
from stages.kernel import NEVER, hot_kernel, kernel

RHYTHM_SPAN = RATE_HZ // 2  # samples that share one estimate of the rhythms


class Discharges(NamedTuple):
    """Discharges in the order of their positions; both arrays are int64."""

    units: np.ndarray
    positions: np.ndarray

    def where(self, chosen: np.ndarray | slice) -> "Discharges":
        """Return a selection."""
        return Discharges(self.units[chosen], self.positions[chosen])

    def joined(self, other: "Discharges") -> "Discharges":
        """Return these and the others."""
        positions = np.concatenate([self.positions, other.positions])
        order = np.argsort(positions, kind="stable")
        return Discharges(np.concatenate([self.units, other.units])[order], positions[order])

    def between(self, start: int, stop: int) -> "Discharges":
        """Return those in the samples [start, stop)."""
        return self.where(slice(*self.positions.searchsorted((start * PHASES, stop * PHASES))))


NO_DISCHARGES = Discharges(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Verdicts(NamedTuple):
    """What a sweep found in each segment."""

    best: np.ndarray
    """The place on its shortlist of the most probable solution."""
    costs: np.ndarray
    """-log of that solution's probability."""
    misfits: np.ndarray


@kernel
def sweep(
    model: Model,
    residual: np.ndarray,
    known: Discharges,
    segments: np.ndarray,
    rhythms: np.ndarray,
    barred: np.ndarray,
    shortlists: Shortlist,
    space: Workspace,
    method: int,
    depth: int,
    apply: bool,
) -> tuple[Discharges, Verdicts]:
    """Decode `segments` in order. With `apply`, update the residual and return the new discharges.

    `rhythms` has a row for each RHYTHM_SPAN of the residual. `barred` (segments, units) keeps
    units out of segments. `shortlists` has a row for each segment, which may hold seeds.
    """
    count, unit_count = len(known.units), len(model.energy)
    units = np.empty(count + MOST * len(segments), np.int64)
    positions = np.empty_like(units)
    rows = len(segments)
    verdicts = Verdicts(np.empty(rows, np.int64), np.empty(rows), np.empty(rows))
    last = np.full(unit_count, LONG_AGO)
    upcoming = np.full(unit_count, FAR_AHEAD)
    after = np.empty(count, np.int64)  # for each discharge, the next of its unit
    for k in range(count - 1, -1, -1):
        after[k], upcoming[known.units[k]] = upcoming[known.units[k]], known.positions[k]
    neighbours = np.empty((unit_count, 2), np.int64)
    read = written = 0
    for s in range(rows + 1):
        origin = segments[s, 0] * PHASES if s < rows else FAR_AHEAD
        while read < count and known.positions[read] < origin:
            unit = units[written] = known.units[read]
            last[unit] = positions[written] = known.positions[read]
            upcoming[unit] = after[read]
            read, written = read + 1, written + 1
        if s == rows:
            break
        first, end, size, inside = segments[s, 0], segments[s, 1], 0, read
        while inside < count and known.positions[inside] < end * PHASES:
            unit, position = known.units[inside], known.positions[inside]
            place(residual, model.shifted, unit, position, 1.0)
            upcoming[unit] = after[inside]
            if size < MOST and not barred[s, unit]:
                space.solution[UNIT, size], space.solution[STEP, size] = unit, position - origin
                size += 1
            inside += 1
        for u in range(unit_count):
            neighbours[u, 0], neighbours[u, 1] = FAR_AHEAD if barred[s, u] else last[u], upcoming[u]
        local = rhythms[first // RHYTHM_SPAN]
        problem = pose(
            model, residual, first, end, neighbours, local, space.tables, space.correlations
        )
        solutions, sizes, costs, fits, totals = shortlists
        own = Shortlist(solutions[s], sizes[s], costs[s], fits[s], totals[s])
        for seed in range(len(own.sizes)):
            if own.sizes[seed] >= 0:
                own.costs[seed] = polish(problem, own.solutions[seed], own.sizes[seed])
                own.fits[seed] = -1.0
        cost = polish(problem, space.solution, size)
        if cost < NEVER / 2:
            offer(own, space.solution, size, cost)
        best, verdicts.costs[s], verdicts.misfits[s] = search(
            model, problem, residual, first, end, own, space, method, depth
        )
        verdicts.best[s] = best
        if not apply:
            for k in range(read, inside):
                place(residual, model.shifted, known.units[k], known.positions[k], -1.0)
            continue
        read, solution = inside, own.solutions[best]
        sort_solution(solution, own.sizes[best])
        for k in range(own.sizes[best]):
            unit = units[written] = solution[UNIT, k]
            last[unit] = positions[written] = origin + solution[STEP, k]
            place(residual, model.shifted, unit, last[unit], -1.0)
            written += 1
    return Discharges(units[:written], positions[:written]), verdicts


@hot_kernel
def sort_solution(solution: np.ndarray, size: int) -> None:
    """Put a solution's discharges in time order."""
    for i in range(1, size):
        for j in range(i, 0, -1):
            if solution[STEP, j] >= solution[STEP, j - 1]:
                break
            for row in (UNIT, STEP):
                solution[row, j], solution[row, j - 1] = solution[row, j - 1], solution[row, j]

"""Tabu search (Ge, Le Carpentier and Farina 2010, section III-C).

Each turn moves to the best neighbour that is not on the tabu list, even if it is worse. The list
holds the last solutions visited, first in, first out. A neighbour has one discharge added,
removed, moved or given to another unit, or one made two. `stages.decode.segments` joins close
segments (III-D).

Departures: neighbours are screened on the draft cost, and slide to their nearest minimum before
the posterior of the likeliest decides. The search starts from peel-off rather than from nothing,
and ends after some turns without gain: few where the best solution fits or leads clearly, and
more where it does neither.
"""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import NEVER, kernel
from stages.compiled.vectors import LANES, aligned_zeros
from stages.decode.drafts import EVERYWHERE, MARK, best_addition, draft_of, leave, mark_cost, polish
from stages.decode.likelihood import misfit
from stages.decode.problem import MOST, ROW, WORTH, Problem
from stages.decode.shortlist import BEST, CLEAR_LEAD, Shortlist, lead, offer_draft, solution
from stages.model.templates import MOST_RIVALS, Templates
from stages.signal.sampling import MS, PHASES

TENURE = 16  # solutions on the tabu list
MOST_TURNS = 60
ADDITIONS, REPLACEMENTS = 3, 2  # the best so many are neighbours; the latter for each pulse
REPLACEMENT_REACH = 2 * MS * PHASES  # steps from a pulse in which another may take its place
ODD_SIZE = 0.15  # the share by which a mark's gain may be off before it may be two potentials
LEAST_MOVE = 2 * PHASES  # steps; a shorter move of the same look would slide back
PLAUSIBLE = 30.0  # nats, by the draft cost, within which a neighbour of the best is a rival to it
PROMISING = 100.0  # the same before it is polished
HOPELESS = 1e6  # beyond which it is barred
FEWEST_POLISHED = 8  # in a turn that may lead away from the best
MOST_RIVALS_FITTED = 8
FEWEST_FITTED = 2  # neighbours whose posterior is computed in a turn away from the best
MISFIT = 2.5  # above which the best solution is not taken to fit
SETUP_STEPS, STEPS_PER_WORK = 256, 64  # what a scan costs beyond its steps, and a unit of work

NEIGHBOUR = np.dtype(
    [("size", "i8"), ("step", "i8"), ("excess", "f8"), ("worth", "f8")], align=True
)
"""A draft that differs from the present one at `step`, and costs `excess` nats of `worth` more."""
_MOST_NEIGHBOURS = ADDITIONS + MOST * (REPLACEMENTS + 2)


class TabuSpace(Bundle):
    drafts: np.ndarray
    """(neighbours + 1, MOST + 1): the last is the present solution."""
    neighbours: np.ndarray
    left: np.ndarray
    falls: np.ndarray
    marks: np.ndarray
    tabu: np.ndarray


def new_tabu_space(problem: Problem) -> TabuSpace:
    """Return room for any search."""
    return TabuSpace(
        np.zeros((_MOST_NEIGHBOURS + 1, MOST + 1), MARK),
        np.zeros(_MOST_NEIGHBOURS, NEIGHBOUR),
        aligned_zeros(*problem.tables.shape[1:]),
        np.zeros(MOST_RIVALS),
        np.zeros(MOST_RIVALS, MARK),
        np.zeros(TENURE, np.int64),
    )


@kernel
def _list_neighbours(problem: Problem, space: TabuSpace, draft: np.ndarray) -> int:
    """Write a draft's likeliest neighbours, with the rise in cost of each. Return their number."""
    size, count = len(draft), 0
    leave(problem, draft, (0, problem.head[0].steps), space.left)
    for k in range(size + 1):  # the pulse that is lifted; at last, none
        lifted, span = draft[min(k, size - 1)], (0, problem.head[0].steps)
        rise = -mark_cost(problem, draft, k) if k < size else 0.0
        if k < size:
            low = max(lifted.step - REPLACEMENT_REACH, 0) // LANES * LANES
            span = (low, min(lifted.step + REPLACEMENT_REACH, problem.head[0].steps))
        for u in range(problem.head[0].rivals):
            without = (0, 0, 0.0, 0)
            if k < size:
                apart = LEAST_MOVE if u == lifted.rival else 0
                row = int(problem.rows[lifted.rival, u, ROW])
                without = (row, int(lifted.step), float(lifted.gain), apart)
            mark, space.falls[u] = space.marks[u], -NEVER
            if k == size or without[0]:
                space.falls[u], mark.step, mark.gain = best_addition(
                    problem, space.left, u, span, without
                )
                mark.rival = u
        for choice in range(-1 if k < size else 0, REPLACEMENTS if k < size else ADDITIONS):
            new, kept, moved, fall = space.drafts[count], 0, lifted, 0.0
            for j in range(size):
                if j != k:
                    new[kept] = draft[j]
                    kept += 1
            if choice >= 0:
                best = 0
                for u in range(problem.head[0].rivals):
                    best = u if space.falls[u] > space.falls[best] else best
                if space.falls[best] < -NEVER / 2 or kept == MOST:
                    break
                new[kept], fall, space.falls[best] = space.marks[best], space.falls[best], -NEVER
                moved, kept = new[kept], kept + 1
            neighbour = space.neighbours[count]
            neighbour.worth = problem.tables[WORTH, moved.rival, moved.step]
            neighbour.size, neighbour.step, neighbour.excess = (
                kept,
                moved.step,
                (rise - fall) / neighbour.worth,
            )
            count += 1
    return count


@kernel
def _list_companions(problem: Problem, space: TabuSpace, draft: np.ndarray, count: int) -> int:
    """Go on with a neighbour for each mark of an odd size: at its usual size, with a companion."""
    for k in range(len(draft) if len(draft) < MOST else 0):
        mark, rival = draft[k], problem.rivals[draft[k].rival]
        surplus, most, new = mark.gain - rival.gain, -NEVER / 2, space.drafts[count]
        low = max(mark.step - REPLACEMENT_REACH, 0) // LANES * LANES
        span = (low, min(mark.step + REPLACEMENT_REACH, problem.head[0].steps))
        for u in range(problem.head[0].rivals if abs(surplus) > ODD_SIZE * rival.gain else 0):
            lifted = (int(problem.rows[mark.rival, u, ROW]), int(mark.step), float(surplus), 0)
            fall, step, gain = best_addition(problem, space.left, u, span, lifted)
            if fall > most and rival.track != problem.rivals[u].track:
                added = new[len(draft)]
                most, added.rival, added.step, added.gain = fall, u, step, gain
        if most > -NEVER / 2:
            for j in range(len(draft)):
                new[j] = draft[j]
            new[k].gain, neighbour = rival.gain, space.neighbours[count]
            neighbour.size, neighbour.step = len(draft) + 1, mark.step
            neighbour.worth = problem.tables[WORTH, mark.rival, mark.step]
            neighbour.excess = (surplus**2 * rival.energy - most) / neighbour.worth
            count += 1
    return count


@kernel
def _nearest(neighbours: np.ndarray) -> int:
    at = 0
    for n in range(len(neighbours)):
        at = n if neighbours[n].excess < neighbours[at].excess else at
    return at


@kernel
def _polish_neighbours(
    problem: Problem, space: TabuSpace, count: int, cost: float, fewest: int
) -> None:
    """Polish those that are promising, and at least the best few. Give up the others."""
    for n in range(count):
        rank, neighbour = 0, space.neighbours[n]
        for other in space.neighbours[: count if neighbour.excess > PROMISING else 0]:
            rank += other.excess < neighbour.excess
        if neighbour.excess > HOPELESS or (neighbour.excess > PROMISING and rank >= fewest):
            neighbour.size = -1
    for n in range(count):
        neighbour = space.neighbours[n]
        neighbour.excess = NEVER
        if neighbour.size >= 0:
            neighbour.excess = (
                polish(problem, space.drafts[n, : neighbour.size], neighbour.step) - cost
            ) / neighbour.worth


@kernel
def tabu_search(
    problem: Problem,
    templates: Templates,
    shortlist: Shortlist,
    space: TabuSpace,
    patience: tuple[int, int],
) -> None:
    """Search on from the shortlist's best, with one `patience` if it fits and another if not."""
    present, entries, draft = (
        shortlist.state[BEST],
        shortlist.entries,
        space.drafts[_MOST_NEIGHBOURS],
    )
    idle, allowed = 0, patience[0]
    space.tabu.fill(-1)
    for turn in range(MOST_TURNS):
        space.tabu[turn % TENURE] = present
        best, pulses = shortlist.state[BEST], solution(shortlist, present)
        draft_of(problem, pulses, draft)
        cost = polish(problem, draft[: len(pulses)], EVERYWHERE)
        count = _list_neighbours(problem, space, draft[: len(pulses)])
        count = _list_companions(problem, space, draft[: len(pulses)], count)
        problem.head[0].work += (
            problem.head[0].rivals
            * (len(pulses) + 1)
            * (problem.head[0].steps + SETUP_STEPS)
            // STEPS_PER_WORK
        )
        if present == best and patience[1] > patience[0]:
            fits = misfit(problem, templates, shortlist.canvas, pulses) < MISFIT
            allowed = patience[0] if fits else patience[1]
        _polish_neighbours(problem, space, count, cost, FEWEST_POLISHED * (allowed > 1))
        chosen, fitted = -1, 0
        for _ in range(count):
            at = _nearest(space.neighbours[:count])
            excess, space.neighbours[at].excess = space.neighbours[at].excess, NEVER
            rival = present == best and excess < PLAUSIBLE and fitted < MOST_RIVALS_FITTED
            if excess > HOPELESS or not (rival or (fitted < FEWEST_FITTED and allowed > 1)):
                break
            entry = offer_draft(
                shortlist, problem, templates, space.drafts[at, : space.neighbours[at].size]
            )
            free = entry >= 0
            for visited in space.tabu:
                free &= entry != visited
            if free:
                fitted += 1
                chosen = (
                    entry if chosen < 0 or entries[entry].cost < entries[chosen].cost else chosen
                )
        idle = idle + 1 if shortlist.state[BEST] == best else 0
        if chosen < 0 or idle >= (patience[0] if lead(shortlist) > CLEAR_LEAD else allowed):
            return
        present = chosen

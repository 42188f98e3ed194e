"""The solutions that a search has tried, each with the cost that decides."""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import NEVER, kernel, view
from stages.decode.likelihood import Canvas, fit, new_canvas
from stages.decode.problem import MOST, Problem, firing_costs
from stages.model.templates import PULSE, Templates
from stages.signal.sampling import PHASES

ROOM = 128  # solutions; a search ends when it has tried so many
MOST_FITS, SETTLED = 5, 1.0  # refinements of one solution, and the nats that call for another...
HOPE, CONTENDING = 1.5, 4.0  # ...if so many times those could bring it this near the best
CLEAR_LEAD = 20.0  # nats over the next solution, with which the best calls for no more effort
SAME = 1.5  # samples within which two pulses of one look are the same

ENTRY = np.dtype([("size", "i8"), ("key", "i8"), ("fit", "f8"), ("cost", "f8")], align=True)
"""`cost` is -log posterior. `fit` leaves out the firing prior of the zone's own tracks."""

COUNT, BEST = range(2)


class Shortlist(Bundle):
    entries: np.ndarray
    pulses: np.ndarray
    """(entries, MOST), each in order. The row after the last entry is where the next is put."""
    state: np.ndarray
    """Their `COUNT`, and which is `BEST`."""
    canvas: Canvas


def new_shortlist(problem: Problem) -> Shortlist:
    """Return an empty shortlist."""
    return Shortlist(
        np.zeros(ROOM, ENTRY),
        np.zeros((ROOM + 1, MOST), PULSE),
        np.zeros(2, np.int64),
        new_canvas(problem),
    )


@view
def solution(shortlist: Shortlist, entry: int) -> np.ndarray:
    """Return an entry's pulses."""
    return shortlist.pulses[entry, : shortlist.entries[entry].size]


@kernel
def lead(shortlist: Shortlist) -> float:
    """Return the nats by which the best solution leads the next."""
    best, second = shortlist.state[BEST], NEVER
    for entry in range(shortlist.state[COUNT]):
        second = second if entry == best else min(second, shortlist.entries[entry].cost)
    return float(second - shortlist.entries[best].cost)


@kernel
def offer_draft(
    shortlist: Shortlist, problem: Problem, templates: Templates, draft: np.ndarray
) -> int:
    """`offer` a draft."""
    pulses = shortlist.pulses[shortlist.state[COUNT]]
    for k in range(len(draft)):
        pulses[k].look, pulses[k].gain = problem.rivals[draft[k].rival].look, draft[k].gain
        pulses[k].position = problem.head[0].first + draft[k].step / PHASES
    return offer(shortlist, problem, templates, pulses[: len(draft)])


@kernel
def offer(shortlist: Shortlist, problem: Problem, templates: Templates, given: np.ndarray) -> int:
    """Return the entry of a solution, which is fitted if it is new; -1 if there is no room."""
    count, size, key = shortlist.state[COUNT], len(given), 0
    pulses = shortlist.pulses[count, :size]
    for k in range(size):
        position, gain, look = given[k].position, given[k].gain, given[k].look
        key += (look + 1) ** 3 + 1_000_003
        while k and pulses[k - 1].position > position:
            pulses[k] = pulses[k - 1]
            k -= 1
        pulses[k].position, pulses[k].gain, pulses[k].look = position, gain, look
    for entry in range(count):
        if shortlist.entries[entry].key == key and are_same(solution(shortlist, entry), pulses):
            return entry
    if count == ROOM:
        return -1
    new, best = shortlist.entries[count], shortlist.entries[shortlist.state[BEST]].cost
    own, guests = firing_costs(problem, pulses)
    cost = NEVER
    for _ in range(MOST_FITS if size > 1 else 1):  # overlapping pulses settle slowly
        cost, gained = fit(problem, templates, shortlist.canvas, pulses)
        if gained < SETTLED or (count and cost + guests + own - HOPE * gained > best + CONTENDING):
            break
    new.size, new.key, new.fit, new.cost = size, key, cost + guests, cost + guests + own
    if not count or new.cost < shortlist.entries[shortlist.state[BEST]].cost:
        shortlist.state[BEST] = count
    shortlist.state[COUNT] += 1
    return int(count)


@kernel
def are_same(these: np.ndarray, those: np.ndarray) -> bool:
    """Tell whether two sets of as many pulses are one solution."""
    for one in these:
        found = False
        for other in those:
            found |= one.look == other.look and abs(one.position - other.position) < SAME
        if not found:
            return False
    return True

"""The Viterbi decoder (Gut and Moschytz 2000).

The trellis runs through a segment in stages of 0.2 ms. A state is the set of potentials in
progress, each with its unit and its time. Paths that reach one state merge, and the cheaper
survives. The metric is the residual's energy plus the firing prior (eq. 20).

Departures: the noise is normal, not Laplacian, so the metric is read from tables. Up to `OVERLAP`
potentials are in progress in place of two, which would be millions of states, so only the cheapest
few of each number are kept. A potential leaves the state 2.5 ms after its peak, and what is left
of it is carried by its path. A path branches only where the metric has a local minimum in time,
and then refits the times and gains of its potentials. A potential may show only once a later one
is out, so `stages.decode.search` completes the survivors by peel-off.
"""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import NEVER, kernel
from stages.compiled.vectors import LANES, largest, load
from stages.decode.drafts import MARK, best_addition, leave, polish
from stages.decode.problem import MOST, Problem
from stages.signal.sampling import MS, PHASES

MEMORY = 5 * MS * PHASES // 2  # steps for which a potential is in progress
OVERLAP = 6
STATES = 8  # that are kept for each number of potentials in progress
HOPE = 0.1  # of its energy, by which a potential may raise the metric: a later one may cancel it
LEAST_MATCH = 0.1  # of its energy, the correlation below which no gain brings it within `HOPE`

PATH = np.dtype([("size", "i8"), ("state", "i8"), ("active", "i8"), ("cost", "f8")], align=True)


class Trellis(Bundle):
    paths: np.ndarray
    """(2, OVERLAP + 1, states): the survivors of two stages, by their potentials in progress."""
    drafts: np.ndarray
    """The same, with an axis of marks."""
    branch: np.ndarray
    merges: np.ndarray
    """How often two different paths have met in one state."""


def new_trellis(states: int = STATES) -> Trellis:
    """Return room for any search."""
    shape = (2, OVERLAP + 1, states)
    return Trellis(
        np.zeros(shape, PATH),
        np.zeros((*shape, MOST), MARK),
        np.zeros(MOST, MARK),
        np.zeros(1, int),
    )


@kernel
def _enter(trellis: Trellis, side: int, draft: np.ndarray, cost: float, now: int) -> None:
    """Let a path compete for its state."""
    state = active = 0
    for mark in draft:
        if mark.step > now - MEMORY:
            name = np.int64(mark.rival) * 4099 + mark.step // PHASES + 1
            state, active = state + name * (name * name + 7919), active + 1
    if active > OVERLAP:
        return
    paths, place = trellis.paths[side, active], 0
    for i in range(len(paths)):
        if paths[i].cost < NEVER and paths[i].state == state:
            place = i
            trellis.merges[0] += paths[i].size != len(draft) or paths[i].cost != cost
            break
        place = i if paths[i].cost > paths[place].cost else place
    if cost < paths[place].cost:
        paths[place].size, paths[place].state, paths[place].cost = len(draft), state, cost
        for k in range(len(draft)):
            trellis.drafts[side, active, place, k] = draft[k]


@kernel
def _may_branch(problem: Problem, left: np.ndarray, u: int, stage: int) -> bool:
    """Tell whether a rival correlates enough in a stage to have any hope, at a glance."""
    return largest(load(left, (u, stage))) > LEAST_MATCH * problem.rivals[u].energy


@kernel
def viterbi(problem: Problem, trellis: Trellis, left: np.ndarray) -> int:
    """Run through the segment. Return the side of the trellis that holds the survivors."""
    paths, branch, side = trellis.paths, trellis.branch, 0
    for stage in range(-LANES, problem.head[0].steps, LANES):
        for active in range(OVERLAP + 1):
            for path in paths[1 - side, active]:
                path.cost = NEVER
        if stage < 0:
            _enter(trellis, 1 - side, branch[:0], 0.0, 0)
        around = (max(stage - LANES, 0), min(stage + 2 * LANES, problem.head[0].steps))
        for active in range(OVERLAP + 1 if stage >= 0 else 0):
            for place in range(paths.shape[2]):
                path = paths[side, active, place]
                if path.cost >= NEVER:
                    continue
                draft = trellis.drafts[side, active, place, : path.size]
                _enter(trellis, 1 - side, draft, path.cost, stage + LANES)
                leave(problem, draft, around, left)
                for u in range(problem.head[0].rivals if path.size < MOST else 0):
                    if not _may_branch(problem, left, u, stage):
                        continue
                    fall, step, gain = best_addition(problem, left, u, around, (0, 0, 0.0, 0))
                    if stage <= step < stage + LANES and fall > -HOPE * problem.rivals[u].energy:
                        for k in range(path.size):
                            branch[k] = draft[k]
                        new = branch[path.size]
                        new.rival, new.step, new.gain = u, step, gain
                        longer = branch[: path.size + 1]
                        _enter(
                            trellis, 1 - side, longer, polish(problem, longer, step), stage + LANES
                        )
        side = 1 - side
    return side

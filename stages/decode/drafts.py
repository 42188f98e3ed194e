"""Drafts: solutions on the grid of steps, whose cost is read from a problem's tables."""

import numpy as np

from stages.compiled.kernel import NEVER, kernel
from stages.compiled.vectors import (
    LANES,
    counting,
    if_greater,
    larger,
    largest,
    load,
    smaller,
    spread,
    store,
)
from stages.decode.problem import (
    CORRELATION,
    GAIN_RANGE,
    MOST,
    PENALTY,
    ROW,
    SPAN,
    Problem,
    rival_of,
)
from stages.model.overlaps import CENTRE
from stages.signal.sampling import MS, PHASES

MARK = np.dtype([("rival", "u4"), ("step", "i4"), ("gain", "f4")], align=True)
"""One pulse of a draft."""

POLISHING_ROUNDS = 4
DISTURBED = 3 * MS * PHASES  # steps from a change within which other marks are polished
EVERYWHERE = -1
SETTLED_GAIN = 0.02  # a smaller change does not call for another round


@kernel
def draft_of(problem: Problem, pulses: np.ndarray, draft: np.ndarray) -> None:
    """Round pulses to the grid."""
    head = problem.head[0]
    for k in range(len(pulses)):
        step = int((pulses[k].position - head.first) * PHASES + 0.5)
        draft[k].rival, draft[k].gain = rival_of(problem, pulses[k].look), pulses[k].gain
        draft[k].step = min(step, head.samples * PHASES - 1)


@kernel
def polish(problem: Problem, draft: np.ndarray, around: int) -> float:
    """Slide the marks near a step, or `EVERYWHERE`, to their minima and fit their gains.

    Return the draft's cost.
    """
    steps = problem.head[0].steps
    for _ in range(POLISHING_ROUNDS):
        changed = moving = 0
        for k in range(len(draft) - 1, -1, -1):
            mark, rival = draft[k], problem.rivals[draft[k].rival]
            if around != EVERYWHERE and abs(mark.step - around) > DISTURBED:
                continue
            first = min(max(mark.step - LANES // 2, 0), steps - LANES)
            left = load(problem.tables, (CORRELATION, mark.rival, first))
            for j in range(len(draft)):
                row, lag = problem.rows[draft[j].rival, mark.rival], first - draft[j].step
                if j != k and abs(lag) < row[np.uint64(SPAN)]:
                    left -= draft[j].gain * load(
                        problem.overlaps.rows, (row[np.uint64(ROW)], CENTRE + lag)
                    )
            top = largest(left)
            step = first + int(largest(if_greater(top, left, 0, counting())))
            gain = (top + rival.stiffness * rival.gain) / (rival.energy + rival.stiffness)
            gain = min(max(gain, GAIN_RANGE[0]), GAIN_RANGE[1])
            changed += step != mark.step or abs(gain - mark.gain) > SETTLED_GAIN
            mark.step, mark.gain, moving = step, gain, moving + 1
        if not changed or moving == 1:
            break
    cost = 0.0
    for k in range(len(draft)):
        cost += mark_cost(problem, draft[: k + 1], k)
    return cost


@kernel
def mark_cost(problem: Problem, draft: np.ndarray, k: int) -> float:
    """Return what one mark adds to the cost of the others."""
    mark, rival = draft[k], problem.rivals[draft[k].rival]
    left = problem.tables[CORRELATION, mark.rival, np.uint64(mark.step)]
    for j in range(len(draft)):
        row, lag = problem.rows[draft[j].rival, mark.rival], mark.step - draft[j].step
        if j != k and abs(lag) < row[np.uint64(SPAN)]:
            left -= (
                draft[j].gain
                * problem.overlaps.rows[np.uint64(row[np.uint64(ROW)]), np.uint64(CENTRE + lag)]
            )
    cost = (
        mark.gain * (mark.gain * rival.energy - 2 * left)
        + rival.stiffness * (mark.gain - rival.gain) ** 2
    )
    return float(cost + problem.tables[PENALTY, mark.rival, np.uint64(mark.step)])


@kernel
def leave(problem: Problem, draft: np.ndarray, span: tuple[int, int], left: np.ndarray) -> None:
    """Fill `left` (rivals, steps) with each look's correlation with what a draft leaves."""
    tables, overlaps = problem.tables, problem.overlaps.rows
    for u in range(problem.head[0].rivals):
        for step in range(span[0], span[1], LANES):
            store(left, (u, step), load(tables, (CORRELATION, u, step)))
    for mark in draft:
        rows, centre, gain = problem.rows[mark.rival], np.int64(mark.step), spread(mark.gain)
        for u in range(problem.head[0].rivals):
            row, reach = rows[u, ROW], rows[u, SPAN]
            low = max(span[0], (centre - reach) // LANES * LANES)
            for step in range(low, min(span[1], centre + reach) if reach else 0, LANES):
                overlap = load(overlaps, (row, CENTRE + step - centre))
                store(left, (u, step), load(left, (u, step)) - gain * overlap)


@kernel
def best_addition(
    problem: Problem,
    left: np.ndarray,
    u: int,
    span: tuple[int, int],
    lifted: tuple[int, int, float, int],
) -> tuple[float, int, float]:
    """Return how far the cost falls with a rival's best mark in a span, and its step and gain.

    `lifted` is a mark that is first taken out, as its row of overlaps, step and gain, and how far
    from that step the new one has to be. Row 0 lifts nothing.
    """
    rival, (row, centre, lifted_gain, apart) = problem.rivals[u], lifted
    pull, weight = rival.stiffness * rival.gain, rival.energy + rival.stiffness
    penalties, overlaps = problem.tables[PENALTY, u], problem.overlaps.rows[row]
    best, steps, places = spread(-NEVER), spread(span[0] - centre), counting() + (span[0] - centre)
    inverse, half = spread(1 / weight), spread(weight / 2)
    for step in range(span[0], span[1], LANES):
        drive = load(left, (u, step)) + pull
        if row:
            drive += lifted_gain * load(overlaps, CENTRE + step - centre)
        gain = smaller(larger(drive * inverse, GAIN_RANGE[0]), GAIN_RANGE[1])
        fall = (gain + gain) * (drive - gain * half) - load(penalties, step)
        if apart:
            fall = if_greater(apart * apart, places * places, -NEVER, fall)
        steps, best = if_greater(fall, best, places, steps), larger(fall, best)
        places += LANES
    top = largest(best)
    step = centre + int(largest(if_greater(top, best, -NEVER, steps)))
    there = left[u, step] + pull + (lifted_gain * overlaps[CENTRE + step - centre] if row else 0.0)
    return top - pull * rival.gain, step, min(max(there / weight, GAIN_RANGE[0]), GAIN_RANGE[1])


@kernel
def peel_off(
    problem: Problem, draft: np.ndarray, size: int, most_marks: int, left: np.ndarray
) -> int:
    """Add the best mark for as long as one lowers the cost. Return the draft's new size."""
    span = (0, problem.head[0].steps)
    while size < min(most_marks, MOST):
        leave(problem, draft[:size], span, left)
        most = 0.0
        for u in range(problem.head[0].rivals):
            fall, step, gain = best_addition(problem, left, u, span, (0, 0, 0.0, 0))
            if fall > most:
                most, draft[size].rival, draft[size].step, draft[size].gain = fall, u, step, gain
        if not most:
            break
        size += 1
        if (
            polish(problem, draft[:size], draft[size - 1].step) > NEVER / 2
        ):  # it slid to where it is barred
            return 0
    return size

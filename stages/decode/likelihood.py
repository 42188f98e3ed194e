"""How likely a segment's signal is, given a solution, whose gains and times are fitted on the way.

Each discharge adds variance to the residual (McGill and Marateb 2011, eq. 3.6). The paper sums
that over the segment; here it stays where each template is large, so a small unit beside a large
one is still seen clearly. Short blocks of the residual are Student-t rather than normal, because
small units that nobody has learned are always present. Neighbouring samples are not independent,
so the logarithm is divided by a *temperature*, which follows the templates' bandwidth.
"""

import math

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel
from stages.compiled.vectors import (
    LANES,
    aligned_zeros,
    if_greater,
    larger,
    load,
    rough_log2,
    spread,
    store,
    total,
)
from stages.decode.problem import BEFORE, GAIN_RANGE, Problem, gain_cost, rival_of
from stages.model.scene import MASKED
from stages.model.templates import VARIANCE, Templates, adjust, locate, subtract
from stages.signal.sampling import PHASES

FREEDOM = 6.0  # of the Student-t distribution of a block
LONGEST_MOVE = 0.4  # samples that one refinement may move a pulse
TEMPERING = 0.6  # the temperature over the templates' usual redundancy
COOLEST = 1.5
FOCUS = 0.03  # of its peak power, from which a template counts as large


class Canvas(Bundle):
    """Room to subtract a solution from a problem's signal."""

    residual: np.ndarray
    variance: np.ndarray
    touched: np.ndarray
    """(channels, 2): the columns [low, high) of the whole blocks that the solution touches."""


def new_canvas(problem: Problem) -> Canvas:
    """Return a canvas that fits a problem."""
    shape = problem.signal.shape
    touched = np.zeros((shape[0], 2), np.int64)
    return Canvas(aligned_zeros(*shape), aligned_zeros(*shape), touched)


@kernel
def temperature_of(templates: Templates) -> float:
    """Return the temperature that goes with some templates."""
    count, used, median = 0, 0, 0.0
    for slot, look in enumerate(templates.looks):
        count, used = (count + 1, slot + 1) if look.width else (count, used)
    for look in templates.looks[:used]:
        lower = 0
        for other in templates.looks[:used]:
            lower += (other.width > 0) & (other.redundancy < look.redundancy)
        median = max(median, look.redundancy if look.width and 2 * lower <= count else 0.0)
    return max(TEMPERING * median, COOLEST)


@kernel
def paint(problem: Problem, templates: Templates, canvas: Canvas, pulses: np.ndarray) -> None:
    """Subtract pulses from the signal, in the blocks that they touch."""
    head, touched = problem.head[0], canvas.touched
    origin = head.first - BEFORE
    for c in problem.channels[: head.channels]:
        touched[c, 0], touched[c, 1] = canvas.residual.shape[1], 0
    for pulse in pulses:
        column = locate(pulse.position, origin)[0]
        for w in range(templates.looks[pulse.look].width):
            c, extent = templates.channels[pulse.look, w], templates.extents[pulse.look, w]
            touched[c, 0] = min(touched[c, 0], (column + extent.first - 1) // LANES * LANES)
            touched[c, 1] = max(touched[c, 1], column + extent.end + 1)
    for c in problem.channels[: head.channels]:
        for i in range(touched[c, 0], touched[c, 1], LANES):
            store(canvas.residual, (c, i), load(problem.signal, (c, i)))
            store(canvas.variance, (c, i), load(problem.noise, (c, i)))
        head.work += max(touched[c, 1] - touched[c, 0] + LANES - 1, 0) // LANES
    for pulse in pulses:
        subtract((canvas.residual, canvas.variance), origin, templates, pulse, 1.0)


@kernel
def slopes(
    planes: tuple[np.ndarray, np.ndarray], origin: int, templates: Templates, pulse: np.record
) -> tuple[float, float, float, float]:
    """Return the slope and the curvature of the log likelihood in a pulse's gain, then its time."""
    (residual, variance), look, shapes = planes, pulse.look, templates.shapes
    own = templates.looks[look]
    column, phase, part = locate(pulse.position, origin)
    sizing = size_weight = timing = time_weight = spread(0)
    for w in range(own.width):
        c, extent = templates.channels[look, w], templates.extents[look, w]
        for j in range(extent.first, extent.end, LANES):
            early = load(shapes, (look, w, phase, j))
            change = load(shapes, (look, w, phase + 1, j)) - early
            shape, weight = early + part * change, 1 / larger(load(variance, (c, column + j)), 1)
            weighted = weight * load(residual, (c, column + j))
            sizing, size_weight = sizing + weighted * shape, size_weight + weight * shape * shape
            timing, time_weight = timing + weighted * change, time_weight + weight * change * change
    pace = pulse.gain * PHASES
    return total(sizing), total(size_weight), total(timing) * pace, total(time_weight) * pace**2


@kernel
def fit(
    problem: Problem, templates: Templates, canvas: Canvas, pulses: np.ndarray
) -> tuple[float, float]:
    """Refine the pulses in place. Return -log of their likelihood and gains against none.

    Return also by about how much the refinement has lowered that.
    """
    head, planes = problem.head[0], (canvas.residual, canvas.variance)
    origin, cost, gained = head.first - BEFORE, 0.0, 0.0
    paint(problem, templates, canvas, pulses)
    for pulse in pulses:
        rival = problem.rivals[rival_of(problem, pulse.look)]
        sizing, size_weight, timing, time_weight = slopes(planes, origin, templates, pulse)
        pull = gain_cost(rival, pulse.gain)[1] * head.temperature
        gain = pulse.gain + (sizing - pull * (pulse.gain - rival.gain)) / (size_weight + pull)
        move = min(max(timing / (time_weight + 1), -LONGEST_MOVE), LONGEST_MOVE)
        gain = min(max(gain, GAIN_RANGE[0]), GAIN_RANGE[1])
        gained += ((gain - pulse.gain) ** 2 * size_weight + move**2 * time_weight) / 2
        position = min(max(pulse.position + move, head.first), head.first + head.samples - 0.01)
        adjust(planes, origin, templates, pulse, position, gain)
        cost += gain_cost(rival, pulse.gain)[0]
    widths, tails, left, whole = spread(0), 0.0, 1.0, 1.0
    for c in problem.channels[: head.channels]:
        powers = problem.powers[c]
        for i in range(canvas.touched[c, 0], canvas.touched[c, 1], LANES):
            residual, variance = load(canvas.residual, (c, i)), load(canvas.variance, (c, i))
            widths += rough_log2(variance / load(problem.noise, (c, i)))
            left *= FREEDOM + abs(total(residual * residual / variance))
            whole *= FREEDOM + powers[np.uint64(i // LANES)]
            if left + whole > 1e200:  # logarithms are slow, so few are taken
                tails, left, whole = tails + math.log(left / whole), 1.0, 1.0
    tails += math.log(left / whole)
    surprise = (FREEDOM + LANES) / 2 * tails + math.log(2) / 2 * total(widths)
    return cost + surprise / head.temperature, gained / head.temperature


@kernel
def misfit(problem: Problem, templates: Templates, canvas: Canvas, pulses: np.ndarray) -> float:
    """Return the residual's power over what is expected, in the segment's worst two blocks."""
    head, worst, done = problem.head[0], 0.0, -1
    paint(problem, templates, canvas, pulses)
    for rival in problem.rivals[: head.rivals]:
        c, before = templates.channels[rival.look, 0], 0.0
        for i in range(BEFORE, BEFORE + head.samples if rival.own and c != done else 0, LANES):
            power = problem.powers[c, i // LANES]
            if canvas.touched[c, 0] <= i < canvas.touched[c, 1]:
                residual = load(canvas.residual, (c, i))
                power = total(residual * residual / load(canvas.variance, (c, i)))
            worst, before, done = max(worst, (before + power) / (2 * LANES)), power, c
    return worst


@kernel
def leftover(
    planes: tuple[np.ndarray, np.ndarray], origin: int, templates: Templates, pulse: np.record
) -> tuple[float, float, float]:
    """Describe the residual where a pulse is large.

    Return its energy beyond the expected as a share of the pulse's, its power over the expected,
    and the share of the pulse that is not masked.
    """
    (residual, variance), look = planes, pulse.look
    own, column = templates.looks[look], locate(pulse.position, origin)[0]
    modest = FOCUS * own.variability * own.peak**2 + 1e-9
    excess = power = seen = whole = spread(0)
    for w in range(own.width):
        c, extent = templates.channels[look, w], templates.extents[look, w]
        for j in range(extent.first, extent.end, LANES):
            added, expected = (
                load(templates.shapes, (look, w, VARIANCE, j)),
                load(variance, (c, column + j)),
            )
            focus = added / (added + modest)
            whole += focus
            focus = if_greater(expected, MASKED / 2, 0, focus)
            squares = load(residual, (c, column + j)) * load(residual, (c, column + j))
            excess += focus * (squares - expected)
            power, seen = power + focus * squares / larger(expected, 1), seen + focus
    share = max(total(excess), 0) / (own.energy * pulse.gain**2)
    return share, total(power) / (total(seen) + 1e-9), total(seen) / (total(whole) + 1e-9)

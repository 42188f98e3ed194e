"""Proposing a look's shape from its discharges (Ge et al. 2010, eq. 13).

Departures: one template is solved for at a time, the others' discharges being subtracted already.
A sample weighs less where the residual is expected or seen to be large, and only the parts of the
mean that stand clear of its error are kept, which gives each look its length and its channels.
"""

import math

import numpy as np

from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES, larger, load, smaller, spread, store, total
from stages.model.decomposition import Decomposition
from stages.model.scene import ORIGIN, Scene
from stages.model.templates import EDGE, HALO, LEAD, LENGTH, VARIANCE, Templates, locate
from stages.model.tracks import USUAL_VARIABILITY, Look, Shape
from stages.signal.sampling import INTERPOLATOR, PHASES, TAPS, TAPS_BEFORE

LATEST = 32  # discharges that are averaged...
ELSEWHERE = 12  # ...and on a channel where the look does not show
MEMORY = 8.0  # the most discharges that the shape so far is worth beside them
OUTLYING = 4.0  # a residual with this many times its expected power has half the weight
TELLING = (8.0, 0.1)  # a variance plus a share of the peak's power; beyond it a sample counts less
SIGNIFICANT, ATTACHED = 9.0, 1.5  # a part's power over its error: alone, and beside such a part
LEAST_POWER = (0.4, 0.06)  # in noise levels, for the same two
LEAST_SHARE = (1e-3, 1e-4)  # of the peak's power, for the same two
SMOOTHING = 4  # samples to each side over which power is judged
VARIABILITY_RANGE = (0.008, 0.12)
VARIATION_RANGES = (VARIABILITY_RANGE, (0.0, 0.06), (0.05, 0.15))  # and halo, and the gain's SD
PRIOR_DISCHARGES = 4.0  # that the usual variability is worth
MEDIAN_TO_MEAN = 1.2  # of a variability, which is skewed
DAMPING = 1.2  # keeps the two kinds of variation apart, where a pulse cannot tell them
LEAKAGE = 0.6  # how fast the interpolator's taps fall; beside a mask, steps would overshoot
SMALLEST_STEP = 1e-6  # a weight that stands for none


def propose_shape(
    own: Decomposition, look: Look, *, everywhere: bool, latest: bool = True
) -> tuple[Shape, float] | None:
    """Return a look's new shape, and the factor by which it has grown; None if it has not fired.

    Its present channels are averaged, or with `everywhere` all, so that it may spread to others.
    The `latest` discharges are, or else those of the whole signal in hand.
    """
    pulses, old = own.pulses_of(look, own.start), look.shape
    pulses = pulses[-LATEST:] if latest else pulses[:: len(pulses) // LENGTH + 1].copy()
    if not len(pulses):
        return None
    width = own.templates.looks["width"][look.slot]
    channels = (
        np.arange(own.channels, dtype=np.int32)
        if everywhere
        else own.templates.channels[look.slot, :width]
    )
    new, memory = np.array(old[:3]), min(old.weight, MEMORY)
    scratch = np.empty((PHASES + 4, LENGTH + 4 * LANES), np.float32)
    size, variability, halo, gain_sd = _average(
        own.scene, own.templates, pulses, channels, (new, scratch), memory
    )
    if not math.isfinite(new[1].sum()):  # kernels would take it for a position
        return None
    denoise(new, scratch)
    if not new[0].any():
        new[0] = old.template * size
    past = memory + PRIOR_DISCHARGES
    trust = len(pulses) / (len(pulses) + past)
    measured = (variability, halo, gain_sd if len(pulses) > PRIOR_DISCHARGES else old.gain_sd)
    variations = [
        min(max(before + trust * (now - before), low), high)
        for before, now, (low, high) in zip(old[-3:], measured, VARIATION_RANGES, strict=True)
    ]
    return Shape._make([*new, max(old.weight, len(pulses)), *variations]), size


def shape_of(pieces: np.ndarray, variability: float = USUAL_VARIABILITY) -> Shape:
    """Return the shape that some aligned pieces (pieces, channels, LENGTH) have in common."""
    planes = np.empty((3, *pieces.shape[1:]), np.float32)
    _pool(
        np.ascontiguousarray(pieces, np.float32), planes, np.empty((len(pieces), LANES), np.float32)
    )
    denoise(planes, np.empty((2, LENGTH + 4 * LANES), np.float32))
    return Shape(planes[0], planes[1], planes[2], 0.0, variability)


@kernel
def _pool(pieces: np.ndarray, planes: np.ndarray, rows: np.ndarray) -> None:
    """Give (template, mean, error) the pieces' median as the mean, and that one's variance."""
    count = len(pieces)
    for c in range(pieces.shape[1]):
        for j in range(0, LENGTH, LANES):
            for plane in (1, 2):
                for k in range(count):
                    value = load(pieces, (k, c, j))
                    if plane == 2:
                        value -= load(planes, (1, c, j))
                        value *= value
                    for i in range(k):  # which keeps the rows sorted, lane by lane
                        held = load(rows, (i, 0))
                        store(rows, (i, 0), smaller(held, value))
                        value = larger(held, value)
                    store(rows, (k, 0), value)
                value = (load(rows, ((count - 1) // 2, 0)) + load(rows, (count // 2, 0))) / 2
                store(planes, (plane, c, j), (1 + 3 * value) / count if plane == 2 else value)


def middle(values: np.ndarray) -> np.ndarray:
    """Return the median along the first axis, without the overhead of numpy's own."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


@kernel
def median(values: np.ndarray) -> float:
    """Return the median of a few values, which are left sorted."""
    for i in range(1, len(values)):
        while i and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            i -= 1
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2


@kernel
def _average(
    scene: Scene,
    templates: Templates,
    pulses: np.ndarray,
    channels: np.ndarray,
    arrays: tuple[np.ndarray, np.ndarray],
    memory: float,
) -> tuple[float, float, float, float]:
    """Update the mean and the error of (template, mean, error). Return size and variations."""
    planes, sums = arrays
    weights, counts, values = PHASES + 1, PHASES + 2, sums[PHASES + 3]
    for k in range(len(pulses)):
        values[k] = pulses[k].gain
    size = 1 + (median(values[: len(pulses)]) - 1) * len(pulses) / (len(pulses) + memory)
    telling = TELLING[0] + TELLING[1] * templates.looks[pulses[0].look].peak ** 2
    for c in channels:
        sums.fill(0)
        shown = False
        for w in range(templates.looks[pulses[0].look].width):
            shown |= templates.channels[pulses[0].look, w] == c
        for pulse in pulses[0 if shown else max(len(pulses) - ELSEWHERE, 0) :]:
            column, phase, part = locate(pulse.position, scene.edges[ORIGIN])
            phase += part > 0.5
            for j in range(0, LENGTH, LANES):
                variance, power = larger(load(scene.variance, (c, column + j)), 1), spread(0)
                for offset in range(-3, 4, 2):
                    beside = load(scene.residual, (c, column + j + offset))
                    power += beside * beside
                weight = pulse.gain / (variance + power * (0.25 / OUTLYING))
                at, residual = j + LANES, load(scene.residual, (c, column + j))
                store(sums, (phase, at), load(sums, (phase, at)) + weight * residual)
                store(sums, (weights, at), load(sums, (weights, at)) + weight * pulse.gain)
                store(
                    sums,
                    (counts, at),
                    load(sums, (counts, at)) + smaller(telling / variance, 1),
                )
        for j in range(0, LENGTH, LANES):
            change = spread(0)
            for phase in range(PHASES + 1):
                for m in range(TAPS):
                    change += INTERPOLATOR[phase, m] * load(
                        sums, (phase, j + LANES - TAPS_BEFORE + m)
                    )
            weight, count = spread(SMALLEST_STEP), load(sums, (counts, j + LANES))
            for offset in range(-TAPS_BEFORE, TAPS_BEFORE + 1):  # the change holds a part of these
                beside = load(sums, (weights, j + LANES + offset))
                weight = larger(weight, beside / (1 + LEAKAGE * offset * offset))
            step, mean = count / (count + memory + SMALLEST_STEP), load(planes, (1, c, j))
            fresh = size * (load(planes, (0, c, j)) + change / weight)
            store(planes, (1, c, j), mean + step * (fresh - mean))
            error = (1 - step) * load(planes, (2, c, j))
            store(planes, (2, c, j), (1 - step) * error + step * step * (size * size) / weight)
    for k in range(len(pulses)):
        values[k], sums[0, k] = _variation(scene, templates, pulses[k])
    variability, halo = median(values[: len(pulses)]), median(sums[0, : len(pulses)])
    values[0] = 0
    for k in range(1, len(pulses)):
        values[k - 1] = abs(math.log(pulses[k].gain / pulses[k - 1].gain))
    return (
        size,
        MEDIAN_TO_MEAN * variability,
        MEDIAN_TO_MEAN * halo,
        MEDIAN_TO_MEAN * median(values[: max(len(pulses) - 1, 1)]),
    )


@kernel
def _variation(scene: Scene, templates: Templates, pulse: np.record) -> tuple[float, float]:
    """Return the variability and the halo that fit one pulse, by one step of Fisher scoring."""
    own, column = templates.looks[pulse.look], locate(pulse.position, scene.edges[ORIGIN])[0]
    core_score = halo_score = core_core = core_halo = halo_halo = spread(0)
    for w in range(own.width):
        c, extent = templates.channels[pulse.look, w], templates.extents[pulse.look, w]
        for j in range(extent.first, extent.end, LANES):
            inverse, residual = (
                1 / larger(load(scene.variance, (c, column + j)), 1),
                load(scene.residual, (c, column + j)),
            )
            surprise, halo = (
                residual * residual * inverse - 1,
                templates.energies[pulse.look, w] * load(HALO, j),
            )
            core = (
                load(templates.shapes, (pulse.look, w, VARIANCE, j)) - own.halo * halo
            ) / own.variability
            core, halo = core * inverse * pulse.gain**2, halo * inverse * pulse.gain**2
            core_score, halo_score = core_score + core * surprise, halo_score + halo * surprise
            core_core, core_halo, halo_halo = (
                core_core + core * core,
                core_halo + core * halo,
                halo_halo + halo * halo,
            )
    a, b, d = (
        DAMPING * total(core_core) + 1.0,
        np.float64(total(core_halo)),
        DAMPING * total(halo_halo) + 1.0,
    )
    first, second, determinant = total(core_score), total(halo_score), a * d - b * b
    return own.variability + (d * first - b * second) / determinant, own.halo + (
        a * second - b * first
    ) / determinant


@kernel
def denoise(planes: np.ndarray, scratch: np.ndarray) -> None:
    """Make the template of (template, mean, error) the parts of the mean that are surely there."""
    template, peak = planes[0], 0.0
    template.fill(0)
    for c in range(len(template)):
        for j in range(LEAD - EDGE, LEAD + EDGE):
            peak = max(peak, planes[1, c, j] ** 2)
    alone, beside = (
        max(LEAST_POWER[0], LEAST_SHARE[0] * peak),
        max(LEAST_POWER[1], LEAST_SHARE[1] * peak),
    )
    for c in range(len(template)):
        for j in range(EDGE, LENGTH - EDGE, LANES):
            power = error = spread(0)
            for offset in range(-SMOOTHING, SMOOTHING + 1):
                weight, mean = (
                    (SMOOTHING + 1 - abs(offset)) / (SMOOTHING + 1) ** 2,
                    load(planes, (1, c, j + offset)),
                )
                power, error = (
                    power + weight * mean * mean,
                    error + weight * load(planes, (2, c, j + offset)),
                )
            store(scratch, (0, j), power)
            store(scratch, (1, j), error)
        first, sure = EDGE, False
        for j in range(EDGE, LENGTH - EDGE + 1):
            if j < LENGTH - EDGE and scratch[0, j] > max(ATTACHED * scratch[1, j], beside):
                sure |= scratch[0, j] > max(SIGNIFICANT * scratch[1, j], alone)
                continue
            for i in range(first, j if sure else 0):
                template[c, i] = planes[1, c, i] * (1 - (scratch[1, i] / scratch[0, i]) ** 2)
            first, sure = j + 1, False

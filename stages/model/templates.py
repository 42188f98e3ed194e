"""Templates, in noise levels, with the tables that make a search cheap.

One unit may have several *looks*, each a template of its own. A look has its own length and its
own channels. The tables are filled in place, one look at a time.
"""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel
from stages.compiled.vectors import (
    LANES,
    aligned_zeros,
    load,
    spread,
    store,
    total,
)
from stages.signal.sampling import INTERPOLATOR, PHASES, TAPS, TAPS_BEFORE

LENGTH = 160  # samples that a template has room for; most use a third of them
LEAD = 64  # samples before its reference point, which a discharge's position marks
EDGE = LANES  # samples at each end that are zero, so that it can be shifted
WIDEST = 24  # channels that one look may have
MOST_RIVALS = 64  # looks that compete in one search
JITTER_REACH, JITTER_FADING = 4, 0.6  # how a sample's variation spreads to its neighbours

PULSE = np.dtype([("position", "f8"), ("gain", "f4"), ("look", "i4")], align=True)
"""One discharge as the model holds it: a look, scaled by a gain, at a position."""

LOOK = np.dtype(
    [(name, "i4") for name in ("track", "width", "first", "end", "taps")]
    + [(name, "f4") for name in ("energy", "peak", "variability", "halo", "gain_sd", "redundancy")],
    align=True,
)
"""A look shows on `width` channels, in the samples [first, end) of its template, and its cores
have `taps` samples in all. `variability` is the share of its energy by which a discharge differs
from it, size apart, where it is large; `halo` is the same all around it. `redundancy` is how many
of its samples hold one sample's worth of evidence."""

EXTENT = np.dtype([(name, "i4") for name in ("first", "end", "core_first", "core_end")], align=True)
"""On one channel a look shows in the samples [first, end), and searches correlate with its core."""
FRINGE = (0.0003, 0.25)  # a share of a look's energy and an energy, to each side of its core

HALO_SD = 22.0  # samples: distant fibres of a unit come and go well before and after its spike
HALO = np.exp(-(((np.arange(LENGTH) - LEAD - 4) / HALO_SD) ** 2) / 2).astype(np.float32)
HALO /= HALO.sum()
HALO_REACH, LEAST_HALO = 33, 0.5  # samples to each side that it is drawn in, from this variance on
SPILL = 2  # samples beyond its ends that a shifted template reaches

_STEPPER = np.zeros((TAPS + 1, 2 * PHASES), np.float32)  # from samples to the steps of two of them
_STEPPER[:-1, :PHASES] = _STEPPER[1:, PHASES:] = INTERPOLATOR[:PHASES].T
RUN = 6 * LANES  # correlations that are summed side by side


class Templates(Bundle):
    looks: np.ndarray
    """(looks,) of `LOOK`; a free place has no width."""
    channels: np.ndarray
    """(looks, width): the channels of each, the strongest first."""
    energies: np.ndarray
    """(looks, width): its energy on each."""
    extents: np.ndarray
    """(looks, width) of `EXTENT`."""
    shapes: np.ndarray
    """(looks, width, PHASES + 2, LENGTH): each delayed by 0 to PHASES steps; then the variance
    that one discharge adds to the residual."""


VARIANCE = PHASES + 1


def new_templates(looks: int, channels: int) -> Templates:
    """Return room for some looks."""
    width = min(channels, WIDEST)
    shapes = aligned_zeros(looks, width, PHASES + 2, LENGTH)
    return Templates(
        np.zeros(looks, LOOK),
        np.zeros((looks, width), np.int32),
        np.zeros((looks, width), np.float32),
        np.zeros((looks, width), EXTENT),
        shapes,
    )


def tables_of(templates: Templates) -> tuple[np.ndarray, ...]:
    """Return the arrays, each of which has a row for each look."""
    return (
        templates.looks,
        templates.channels,
        templates.energies,
        templates.extents,
        templates.shapes,
    )


def correlation_scratch(samples: int) -> np.ndarray:
    """Return the scratch that `correlate` needs."""
    return np.zeros(samples + TAPS + 2 * RUN, np.float32)


@kernel
def tabulate(templates: Templates, look: int, template: np.ndarray, powers: np.ndarray) -> None:
    """Make a look of `template` (channels, LENGTH). `powers` is scratch, one for each channel."""
    own, shapes = templates.looks[look], templates.shapes
    for c in range(len(template)):
        squares = spread(0)
        for j in range(EDGE, LENGTH - EDGE, LANES):
            squares += load(template, (c, j)) * load(template, (c, j))
        powers[c] = total(squares)
    own.width, own.energy, own.peak = 0, 0.0, 0.0
    for w in range(templates.channels.shape[1]):
        best = 0
        for c in range(len(template)):
            best = c if powers[c] > powers[best] else best
        if w and powers[best] <= 0:
            break
        templates.channels[look, w], templates.energies[look, w] = best, powers[best]
        own.width, own.energy, powers[best] = w + 1, own.energy + powers[best] + 1e-6, -1
        for phase in range(PHASES + 1):
            for j in range(EDGE, LENGTH - EDGE, LANES):
                value = spread(0)
                for m in range(TAPS):
                    value += INTERPOLATOR[phase, m] * load(template, (best, j + TAPS_BEFORE - m))
                store(shapes, (look, w, phase, j), value)
    own.first, own.end, own.taps = LENGTH, 0, 0
    for w in range(own.width):
        extent = templates.extents[look, w]
        _measure_extent(
            own, template[templates.channels[look, w]], templates.energies[look, w], extent
        )
        own.first, own.end = min(own.first, extent.first), max(own.end, extent.end)
        own.taps += max(extent.core_end - extent.core_first, 0)
    _add_variation(templates, look)


@kernel
def _measure_extent(look: np.record, row: np.ndarray, energy: float, extent: np.record) -> None:
    """Find where a look shows on one channel, in whole vectors, and where its core is."""
    first, last, before, fringe = LEAD, LEAD, 0.0, FRINGE[0] * look.energy + FRINGE[1]
    extent.core_first = extent.core_end = EDGE
    for j in range(EDGE, LENGTH - EDGE):
        if row[j] != 0:
            first, last, look.peak = min(first, j), max(last, j), max(look.peak, abs(row[j]))
        extent.core_end = j + 1 if energy - before > fringe else extent.core_end
        before += row[j] ** 2
        extent.core_first = j + 1 if before < fringe else extent.core_first
    if look.halo * energy * HALO[LEAD] > LEAST_HALO:
        first, last = min(first, LEAD - HALO_REACH), max(last, LEAD + HALO_REACH)
    extent.first = max((first - SPILL) // LANES * LANES, EDGE)
    extent.end = min((last + SPILL + LANES) // LANES * LANES, LENGTH - EDGE)


@kernel
def _add_variation(templates: Templates, look: int) -> None:
    """Spread a share of the energy over where the template is large or steep.

    Discharges differ by the size and the jitter of their fibres' spikes, so that is where.
    """
    own, shapes = templates.looks[look], templates.shapes
    sums = spread(1e-9)
    for w in range(own.width):
        extent = templates.extents[look, w]
        for j in range(extent.first, extent.end, LANES):
            power, weight = spread(0), 1.0
            for distance in range(JITTER_REACH + 1):
                for at in (j - distance, j + distance):
                    level = load(shapes, (look, w, 0, at))
                    slope = load(shapes, (look, w, 0, at + 1)) - load(shapes, (look, w, 0, at - 1))
                    power += (level * level + 0.5 * slope * slope) * (weight if distance else 0.5)
                weight *= JITTER_FADING
            store(shapes, (look, w, VARIANCE, j), power)
            sums += power
    share = own.variability * own.energy / total(sums)
    for w in range(own.width):
        extent = templates.extents[look, w]
        for j in range(extent.first, extent.end, LANES):
            halo = own.halo * templates.energies[look, w] * load(HALO, j)
            store(
                shapes, (look, w, VARIANCE, j), share * load(shapes, (look, w, VARIANCE, j)) + halo
            )
    squares = 0.0
    for lag in range(EDGE * 2):
        product = 0.0
        for j in range(own.first, own.end - lag):
            product += shapes[look, 0, 0, j] * shapes[look, 0, 0, j + lag]
        if not lag:
            energy = product + 1e-9
        squares += (product / energy) ** 2 * (2 if lag else 1)
    own.redundancy = squares


@kernel
def locate(position: float, origin: int) -> tuple[int, int, float]:
    """Return the column of a template's first sample, its phase, and the way to the next phase."""
    steps = (position - origin) * PHASES
    step = int(steps)
    return step // PHASES - LEAD, step % PHASES, steps - step


@kernel
def subtract(
    planes: tuple[np.ndarray, np.ndarray],
    origin: int,
    templates: Templates,
    pulse: np.record,
    sign: float,
) -> None:
    """Take a pulse out of a residual and add its variance, or with a sign of -1 put it back."""
    (residual, variance), look, shapes = planes, pulse.look, templates.shapes
    own = templates.looks[look]
    column, phase, part = locate(pulse.position, origin)
    early, late = spread(sign * pulse.gain * (1 - part)), spread(sign * pulse.gain * part)
    power = spread(sign * pulse.gain**2)
    for w in range(own.width):
        c, extent = templates.channels[look, w], templates.extents[look, w]
        for j in range(extent.first, extent.end, LANES):
            at = (c, column + j)
            shape = early * load(shapes, (look, w, phase, j))
            shape += late * load(shapes, (look, w, phase + 1, j))
            store(residual, at, load(residual, at) - shape)
            store(variance, at, load(variance, at) + power * load(shapes, (look, w, VARIANCE, j)))


@kernel
def adjust(
    planes: tuple[np.ndarray, np.ndarray],
    origin: int,
    templates: Templates,
    pulse: np.record,
    position: float,
    gain: float,
) -> None:
    """Give a pulse that is subtracted a new position and gain: in one pass, if it stays near."""
    (residual, variance), look, shapes, old = planes, pulse.look, templates.shapes, pulse.gain
    column, old_phase, old_part = locate(pulse.position, origin)
    new_column, phase, part = locate(position, origin)
    if new_column != column:
        subtract(planes, origin, templates, pulse, -1.0)
        column, old = new_column, np.float32(0)
    pulse.position, pulse.gain = position, gain
    early, late = spread(pulse.gain * (1 - part)), spread(pulse.gain * part)
    old_early, old_late = spread(old * (1 - old_part)), spread(old * old_part)
    power = spread(pulse.gain**2 - old**2)
    for w in range(templates.looks[look].width):
        c, extent = templates.channels[look, w], templates.extents[look, w]
        for j in range(extent.first, extent.end, LANES):
            at = (c, column + j)
            change = early * load(shapes, (look, w, phase, j))
            change += late * load(shapes, (look, w, phase + 1, j))
            change -= old_early * load(shapes, (look, w, old_phase, j))
            change -= old_late * load(shapes, (look, w, old_phase + 1, j))
            store(residual, at, load(residual, at) - change)
            store(variance, at, load(variance, at) + power * load(shapes, (look, w, VARIANCE, j)))


@kernel
def correlate(
    signal: np.ndarray,
    first: int,
    templates: Templates,
    look: int,
    whole: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with <signal, look> for each step of some whole vectors from the column `first`.

    Whole samples are computed and the steps between interpolated, which by linearity equals
    correlating with the shifted templates.
    """
    own, samples = templates.looks[look], len(out) // PHASES
    for i in range(0, samples + TAPS, RUN):
        a = b = c = d = e = f = spread(0)
        for w in range(own.width):
            channel, start = templates.channels[look, w], first + i - LEAD - TAPS_BEFORE
            extent = templates.extents[look, w]
            for j in range(np.int64(extent.core_first), np.int64(extent.core_end)):
                tap = spread(templates.shapes[look, w, 0, np.uint64(j)])
                a += tap * load(signal, (channel, start + j))
                b += tap * load(signal, (channel, start + j + LANES))
                c += tap * load(signal, (channel, start + j + 2 * LANES))
                d += tap * load(signal, (channel, start + j + 3 * LANES))
                e += tap * load(signal, (channel, start + j + 4 * LANES))
                f += tap * load(signal, (channel, start + j + 5 * LANES))
        store(whole, i, a)
        store(whole, i + LANES, b)
        store(whole, i + 2 * LANES, c)
        store(whole, i + 3 * LANES, d)
        store(whole, i + 4 * LANES, e)
        store(whole, i + 5 * LANES, f)
    for i in range(0, samples, LANES):
        a = b = c = d = spread(0)
        for m in range(TAPS + 1):
            taps = load(_STEPPER, (m, 0))
            a, b = a + taps * whole[np.uint64(i + m)], b + taps * whole[np.uint64(i + m + 2)]
            c, d = c + taps * whole[np.uint64(i + m + 4)], d + taps * whole[np.uint64(i + m + 6)]
        store(out, i * PHASES, a)
        store(out, i * PHASES + LANES, b)
        store(out, i * PHASES + 2 * LANES, c)
        store(out, i * PHASES + 3 * LANES, d)

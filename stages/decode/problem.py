"""One segment as a search sees it: its signal, the looks that may be in it, and their priors.

All other discharges stay as they are, so they are already out of the signal. Searches move on a
*draft* cost, which is cheap: the residual's energy, read from tables, plus the prior in the same
unit. `stages.decode.likelihood` has the cost that decides.
"""

import math

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel
from stages.compiled.vectors import (
    LANES,
    aligned_zeros,
    counting,
    if_greater,
    larger,
    load,
    spread,
    store,
    total,
)
from stages.decode.segments import WIDEST
from stages.model.overlaps import Overlaps, overlap_row, reserve
from stages.model.rhythm import (
    FAR_AHEAD,
    LONG_AGO,
    Rhythm,
    closing_cost,
    interval_cost,
    rhythm_at,
)
from stages.model.scene import END, MASKED, ORIGIN, Scene, index_of, train_between
from stages.model.templates import (
    LEAD,
    LENGTH,
    MOST_RIVALS,
    PULSE,
    Templates,
    correlate,
    correlation_scratch,
    subtract,
)
from stages.model.zones import Zone
from stages.signal.sampling import MS, PHASES

MOST = 32  # pulses in one solution: more than can be told apart in the longest search
BEFORE = LEAD + 2 * LANES  # columns of the problem's planes before the segment
AFTER = LENGTH - LEAD + 8 * LANES
LEAST_ENERGY = 0.3  # of a look's own, that a segment must have for it to be in there
MOST_SURPLUS = 1.2  # of its energy on one channel, that counts towards that
GAIN_RANGE = (0.45, 2.2)
GAIN_MEMORY = 400.0 * MS  # within which a unit's discharges tell the size of the next
RESTED_GAIN_SD = 0.12  # where none does
SURE_GAIN_ENERGY = 300.0  # a look with this much energy has its gain half measured, half noise
STIFFNESS = (0.3, 100.0)  # of a draft's gain: a share of the look's energy, and an energy
DRAFT_VARIABILITY = 0.006  # of the signal's local power, that drafts take for noise
DRAFT_PRIOR = 12.0  # nats; the most that timing costs a draft, which ignores its other pulses
POSING_WORK, TAPS_IN_WORK = 32, 100  # samples that posing a look is worth, and taps in one of work
FINEST_KNOTS = 2 * MS  # samples between two evaluations of a draft's prior

HEAD = np.dtype(
    [(name, "i8") for name in ("first", "samples", "steps", "rivals", "held", "channels", "work")]
    + [("known", "f8"), ("temperature", "f8")],
    align=True,
)
"""`known` is the position up to which the trains are complete. `work` counts what was spent."""

RIVAL = np.dtype(
    [("look", "i4"), ("track", "i4"), ("own", "?")]
    + [(name, "f4") for name in ("energy", "gain", "gain_sd", "stiffness")]
    + [(name, "f8") for name in ("last", "following", "pace", "sd", "early", "late", "idle")],
    align=True,
)
"""A look that may be in the segment: its expected gain, its track's discharges to each side, the
rhythm there, and the cost of that track being `idle` in between."""


class Problem(Bundle):
    head: np.ndarray
    rivals: np.ndarray
    held: np.ndarray
    """The pulses that the scene has in the segment."""
    channels: np.ndarray
    """Those that the zone's looks show on."""
    signal: np.ndarray
    """(channels, columns), where the segment begins at the column `BEFORE`."""
    noise: np.ndarray
    """The signal's variance without the segment's pulses."""
    powers: np.ndarray
    """(channels, blocks): the signal's power over that variance."""
    tables: np.ndarray
    """(3, rivals, steps): each look's `CORRELATION` and `PENALTY`, and the `WORTH` of a nat."""
    overlaps: Overlaps
    rows: np.ndarray
    """(rivals, rivals, 2): the `ROW` of their overlaps, and its `SPAN` in steps."""
    energies: np.ndarray
    whole: np.ndarray


CORRELATION, PENALTY, WORTH = range(3)
ROW, SPAN = range(2)


def new_problem(channels: int, overlaps: Overlaps) -> Problem:
    """Return room for any problem."""
    columns = (BEFORE + WIDEST + AFTER) // LANES * LANES + LANES
    return Problem(
        np.zeros(1, HEAD),
        np.zeros(MOST_RIVALS, RIVAL),
        np.zeros(MOST, PULSE),
        np.zeros(channels, np.int64),
        aligned_zeros(channels, columns),
        aligned_zeros(channels, columns),
        np.zeros((channels, columns // LANES), np.float32),
        aligned_zeros(3, MOST_RIVALS, WIDEST * PHASES + LANES),
        overlaps,
        np.zeros((MOST_RIVALS, MOST_RIVALS, 2), np.int32),
        np.zeros(channels, np.float32),
        correlation_scratch(WIDEST),
    )


@kernel
def rhythm_of(rival: np.record) -> Rhythm:
    """Return a rival's rhythm."""
    return Rhythm(rival.pace, rival.sd, rival.early, rival.late)


@kernel
def pose(
    problem: Problem,
    scene: Scene,
    templates: Templates,
    zone: Zone,
    segment: tuple[int, int],
) -> None:
    """Set up the search of the samples [first, end), whole vectors. The scene is not changed."""
    head, (first, end) = problem.head[0], segment
    head.first, head.samples, head.rivals, head.channels = first, end - first, 0, 0
    head.steps, overlaps = head.samples * PHASES, problem.overlaps
    _cut_out(problem, scene, templates, zone)
    for k in range(len(zone.looks)):
        look, energy = zone.looks[k], 0.0
        own = templates.looks[look]
        for w in range(own.width):
            energy += min(
                problem.energies[templates.channels[look, w]],
                MOST_SURPLUS * templates.energies[look, w],
            )
        present = energy > LEAST_ENERGY * own.energy
        for j in range(head.held):
            present |= problem.held[j].look == look
        if present:
            rival = problem.rivals[head.rivals]
            rival.look, rival.track, rival.own, rival.energy = (
                look,
                own.track,
                k < zone.own,
                own.energy,
            )
            _expect(problem, scene, own, rival)
            steps = problem.tables[CORRELATION, head.rivals, : head.samples * PHASES]
            correlate(problem.signal, BEFORE, templates, look, problem.whole, steps)
            _penalise(problem, head.rivals, templates.channels[look, 0])
            head.rivals += 1
            head.work += (head.samples + POSING_WORK) * own.taps // TAPS_IN_WORK
    reserve(overlaps, head.rivals)
    for u in range(head.rivals):
        for v in range(head.rivals):
            one, other = problem.rivals[u].look, problem.rivals[v].look
            row = overlaps.places[one, other]
            row = row if row >= 0 else overlap_row(templates, overlaps, one, other)
            problem.rows[u, v, ROW], problem.rows[u, v, SPAN] = row, overlaps.reaches[row]


@kernel
def _cut_out(problem: Problem, scene: Scene, templates: Templates, zone: Zone) -> None:
    """Copy the residual, and put the segment's pulses back. They stand in for masked samples."""
    head, energies = problem.head[0], problem.energies
    origin, low, high = head.first - BEFORE, LENGTH, 0
    energies.fill(-1)
    for look in zone.looks:
        own = templates.looks[look]
        low, high = min(low, own.first), max(high, own.end)
        for w in range(own.width):
            if energies[templates.channels[look, w]] < 0:
                energies[templates.channels[look, w]] = 0
                problem.channels[head.channels] = templates.channels[look, w]
                head.channels += 1
    low, high = low // LANES * LANES, BEFORE - LEAD + head.samples + high + 2 * LANES
    column, future = origin - scene.edges[ORIGIN], scene.edges[END] - origin
    for c in problem.channels[: head.channels]:
        for i in range(low, high, LANES):
            variance = load(scene.variance, (c, column + i))
            if i + LANES > future:
                variance = if_greater(future, counting() + i, variance, MASKED)
            residual = if_greater(variance, MASKED / 2, 0, load(scene.residual, (c, column + i)))
            store(problem.signal, (c, i), residual)
            store(problem.noise, (c, i), variance)
    span = (head.first, head.first + head.samples)
    head.held = gather_held(scene, templates, zone, span, problem.held)
    for pulse in problem.held[: head.held]:
        subtract((problem.signal, problem.noise), origin, templates, pulse, -1.0)
    near = (BEFORE - 2 * LANES, BEFORE + head.samples + 2 * LANES)
    for c in problem.channels[: head.channels]:
        powers, squares = problem.powers[c], spread(0)
        for i in range(low, high, LANES):
            noise, signal = larger(load(problem.noise, (c, i)), 1), load(problem.signal, (c, i))
            store(problem.noise, (c, i), noise)
            powers[np.uint64(i // LANES)] = total(signal * signal / noise)
            if near[0] <= i < near[1]:
                squares += signal * signal
        energies[c] = total(squares)


@kernel
def gather_held(
    scene: Scene, templates: Templates, zone: Zone, segment: tuple[int, int], held: np.ndarray
) -> int:
    """Copy the pulses that a zone has in a segment, track by track, and return their number."""
    count, track = 0, -1
    for look in zone.looks:
        if templates.looks[look].track != track:
            track = templates.looks[look].track
            for pulse in train_between(scene, track, segment[0], segment[1])[: len(held) - count]:
                held[count] = pulse
                count += 1
    return count


@kernel
def _expect(problem: Problem, scene: Scene, look: np.record, rival: np.record) -> None:
    """Fill in what a rival's train says about its timing and its size."""
    head, track = problem.head[0], rival.track
    train, end = scene.trains[track, : scene.counts[track]], head.first + head.samples
    before, after = index_of(scene, track, head.first) - 1, index_of(scene, track, end)
    rival.last = train[before].position if before >= 0 else LONG_AGO
    rival.following = train[after].position if after < len(train) else FAR_AHEAD
    rhythm = rhythm_at(train, before, after)
    rival.pace, rival.sd, rival.early, rival.late = rhythm
    rival.idle = closing_cost(rival.last, rival.following, max(head.known, end), rhythm)
    count, sums, lowest, highest = 0, 0.0, GAIN_RANGE[1], 0.0
    for k in (before, after, before - 1, after + 1, before - 2):
        near = 0 <= k < len(train) and abs(train[k].position - head.first) < GAIN_MEMORY
        if near and count < 4 and train[k].look == rival.look:
            count, sums = count + 1, sums + train[k].gain
            lowest, highest = min(lowest, train[k].gain), max(highest, train[k].gain)
    gain = (sums - lowest - highest) / (count - 2) if count > 2 else (sums + 1) / (count + 1)
    rival.gain = 1 + (gain - 1) * look.energy / (look.energy + SURE_GAIN_ENERGY)
    rival.gain_sd = look.gain_sd if count > 1 else max(look.gain_sd, RESTED_GAIN_SD)
    rival.stiffness = STIFFNESS[0] * look.energy + STIFFNESS[1]


@kernel
def _penalise(problem: Problem, u: int, channel: int) -> None:
    """Tabulate a rival's prior as an energy, which is worth more where the signal is large."""
    head, rival = problem.head[0], problem.rivals[u]
    rhythm, known = rhythm_of(rival), max(head.known, head.first + head.samples)
    stride = max(int(min(rival.sd, WIDEST)), FINEST_KNOTS) // LANES * LANES
    prior = 0.0
    for i in range(0, head.samples, LANES):
        if i % stride == 0:
            position = head.first + (i + min(i + stride, head.samples)) / 2
            prior = interval_cost(position - rival.last, rhythm) - rival.idle
            prior += closing_cost(position, rival.following, known, rhythm)
            prior = min(max(prior, 1.0), DRAFT_PRIOR)
        noise = load(problem.noise, (channel, BEFORE + i))
        variance = if_greater(noise, MASKED / 2, 1, noise)
        for at in (BEFORE + i - LANES // 2, BEFORE + i + LANES // 2):
            signal = load(problem.signal, (channel, at))
            variance += DRAFT_VARIABILITY / 2 * signal * signal
        worth = 2 * head.temperature * total(variance) / LANES
        for step in range(i * PHASES, min(i + LANES, head.samples) * PHASES, LANES):
            store(problem.tables, (WORTH, u, step), spread(worth))
            store(problem.tables, (PENALTY, u, step), spread(worth * prior))


@kernel
def rival_of(problem: Problem, look: int) -> int:
    """Return the place of a look among the rivals."""
    u = 0
    while problem.rivals[u].look != look and u < problem.head[0].rivals - 1:
        u += 1
    return u


@kernel
def firing_costs(problem: Problem, pulses: np.ndarray) -> tuple[float, float]:
    """Return -log prior of sorted pulses against none: of the zone's own, and of its guests."""
    head, own, guests = problem.head[0], 0.0, 0.0
    known = max(head.known, head.first + head.samples)
    tracks_seen = 0
    for k in range(len(pulses)):
        if tracks_seen >> k & 1:
            continue
        rival = problem.rivals[rival_of(problem, pulses[k].look)]
        rhythm, last, cost = rhythm_of(rival), rival.last, -rival.idle
        for j in range(k, len(pulses)):
            if j == k or problem.rivals[rival_of(problem, pulses[j].look)].track == rival.track:
                cost += interval_cost(pulses[j].position - last, rhythm)
                last, tracks_seen = pulses[j].position, tracks_seen | 1 << j
        cost += closing_cost(last, rival.following, known, rhythm)
        own, guests = (own + cost, guests) if rival.own else (own, guests + cost)
    return own, guests


@kernel
def gain_cost(rival: np.record, gain: float) -> tuple[float, float]:
    """Return -log prior of a gain, and the precision with which it is drawn to the expected one.

    The logarithm of the gain is Student-t with three degrees of freedom, since electrodes jump.
    """
    squared = (math.log(gain / rival.gain) / rival.gain_sd) ** 2
    return 2 * math.log1p(squared / 3), 4 / (3 + squared) / (rival.gain_sd * gain) ** 2

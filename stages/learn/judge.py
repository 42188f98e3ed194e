"""The judge: an edit stands if the posterior rises by more than its price.

It weighs with the decoders' own likelihood and firing prior, in nats. Two questions cover all
edits: is a look worth following, and are two sets of discharges one train or two?
"""

import math

import numpy as np

from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES, if_greater, load, spread, total
from stages.decode.search import QUICK, THOROUGH
from stages.decode.sweep import Decoder, Plan, ban
from stages.learn.averaging import median
from stages.learn.succession import Succession
from stages.model.decomposition import Decomposition
from stages.model.rhythm import REFRACTORY, train_cost
from stages.model.scene import MASKED, ORIGIN, Scene
from stages.model.templates import LEAD, PULSE, VARIANCE, Templates, locate
from stages.model.tracks import Look
from stages.signal.noise import SPAN

LOOK_PRICE = 25.0  # what a template gains by being fitted to its own discharges' noise
PULSE_PRICE = 3.0  # what any second template gains, since potentials do not vary like noise
SHOWING = 1_000.0  # the energy on a channel from which its variation exceeds the noise
WITNESSES = 8  # segments that a look is tried on
FEW = 6  # discharges; fewer may well be superpositions, so their search is thorough
FIRST_WITNESSES, CONVINCING = 3, 30.0  # so many will do, if each gains this much
STRONGEST_WITNESS = (-10.0, 40.0)  # so that no single segment decides
FEWEST_RHYTHMIC = 10  # discharges in one of two trains; fewer interleave by chance
SHARED_REST = 2.5  # intervals without either train: units rest together, so that says nothing
CLASH_PRICE = 14.0  # two discharges at once, which one unit cannot have
SAME_SHAPE_ODDS = 5.0  # that two tracks with one shape are one unit...
SHAPE_SCALE = 0.025  # ...less one for each such share of their energy that the shapes differ by...
MOST_SHAPE_DOUBT = 20.0  # ...up to this...
SIZE_SD, MOST_SIZE_DOUBT = 0.2, 6.0  # ...and as for a normal log of their sizes' ratio, up to this
FAR_SIZE, FAR_SIZE_DOUBT = 1.0, 10.0  # ...and beyond this log, so much more for each
SUCCESSION_ODDS = 4.0  # a unit seldom stops just as another starts at the same pace
JUMP_EXCUSE, MOST_EXCUSE = 0.6, 9.0  # of the doubt about shapes, when several change at once
MOST_ERROR = 0.05  # of that share, that the error of young templates excuses
TWINS = 0.02  # looks that differ by less, beyond their variability, sort one unit's discharges...
TWIN_ODDS = 0.8  # ...and each of the fewer adds this, since no rhythm is as regular as its model
PATCH_WITNESSES, LEAST_EXPOSED = 24, 0.15  # discharges, and the share that must be in the clear
COVERED = 0.02  # the variance that other pulses add, over a look's power, where it is not


def support(decoder: Decoder, look: Look) -> float:
    """Return by how much the posterior would fall without a look, for each of its discharges."""
    positions = decoder.decomposition.pulses_of(look, decoder.decomposition.start)["position"]
    zone, segments = decoder.around(look.slot, positions[-WITNESSES:])
    if not len(segments):
        return 0.0
    losses: list[float] = []
    effort = THOROUGH if len(positions) < FEW else QUICK
    for some in (segments[-FIRST_WITNESSES:], segments[:-FIRST_WITNESSES]):
        options = decoder.sweep(zone, some, Plan(effort, ban(look.slot), adopted=False))
        rises = (options.entries["cost"][:, 0] - options.held_costs).tolist()
        losses += [min(max(rise, STRONGEST_WITNESS[0]), STRONGEST_WITNESS[1]) for rise in rises]
        if min(losses) >= CONVINCING:
            break
    return sum(losses) / len(losses)


def is_worthwhile(own: Decomposition, look: Look, discharges: int) -> bool:
    """Tell whether a look's support, over so many discharges, pays its price.

    A look that shows on more channels has more ways to fit by chance, and so has one of several.
    """
    energies = own.templates.energies[look.slot, : own.templates.looks["width"][look.slot]]
    breadth = math.sqrt(np.count_nonzero(energies > SHOWING) or 1) * (
        1 + (len(look.track.looks) > 1)
    )
    return (look.support - PULSE_PRICE * breadth) * discharges > LOOK_PRICE and discharges > 1


def rhythm_odds(
    own: Decomposition, these: np.ndarray, those: np.ndarray, lag: float = 0.0
) -> float:
    """Return the log odds that two sets of pulses, the second `lag` later, are one train."""
    if not len(these) or not len(those):
        return 0.0
    trains = np.empty((3, len(these) + len(those)), PULSE)
    span, intervals = (float(own.start), float(own.decoded)), np.empty(trains.shape[1])
    odds = _rhythm_odds((these, those), lag, span, trains, intervals)
    return odds if max(len(these), len(those)) >= FEWEST_RHYTHMIC else min(odds, 0.0)


@kernel
def _rhythm_odds(
    given: tuple[np.ndarray, np.ndarray],
    lag: float,
    span: tuple[float, float],
    trains: np.ndarray,
    intervals: np.ndarray,
) -> float:
    """Write both trains and their union, with the rests that they share cut out, and compare."""
    these, those = given
    denser = these if len(these) > len(those) else those
    for k in range(1, len(denser)):
        intervals[k - 1] = denser[k].position - denser[k - 1].position
    usual = median(intervals[: len(denser) - 1]) if len(denser) > 1 else span[1] - span[0]
    i = j = both = clashes = switches = 0
    before, cut, side = span[0], 0.0, -1
    while i < len(these) or j < len(those):
        second = i == len(these) or (j < len(those) and those[j].position + lag < these[i].position)
        position = those[j].position + lag if second else these[i].position
        cut += position - before - usual if position - before > SHARED_REST * usual else 0.0
        trains[int(second), j if second else i].position = trains[2, both].position = position - cut
        clash = both > 0 and position - before < REFRACTORY
        switches += side == (not second)
        i, j, both, clashes = i + (not second), j + second, both + (not clash), clashes + clash
        before, side = position, int(second)
    stop = min(span[1], before + usual) - cut
    odds = -train_cost(trains[2, :both], span[0], stop) - CLASH_PRICE * clashes
    odds += train_cost(trains[0, :i], span[0], stop) + train_cost(trains[1, :j], span[0], stop)
    # One train must also say which shape each discharge takes: by chance, or in long runs.
    return odds - min(_choice_cost(i, i + j), _choice_cost(min(switches, (i + j) // 2), i + j))


@kernel
def _choice_cost(some: int, count: int) -> float:
    """Return -log of the probability that just these are chosen of so many."""
    return (
        math.lgamma(count + 1)
        - math.lgamma(some + 0.5)
        - math.lgamma(count - some + 0.5)
        + math.log(math.pi)
    )


def union_odds(
    own: Decomposition,
    looks: tuple[Look, Look],
    trains: tuple[np.ndarray, np.ndarray],
    likeness: float,
    lag: float = 0.0,
    succession: Succession | None = None,
) -> tuple[float, float]:
    """Return the log odds that two looks with their trains are one unit: by timing, by shape."""
    energies = [float(own.templates.looks["energy"][look.slot]) for look in looks]
    errors = sum(
        float(look.shape.error[look.shape.template != 0].sum()) / e
        for look, e in zip(looks, energies, strict=True)
    )
    distance = max(1 - likeness**2 - min(errors, MOST_ERROR), 0)
    ratio = math.log(energies[0] / energies[1]) / 2
    doubt = min(distance / SHAPE_SCALE, MOST_SHAPE_DOUBT) + min(
        (ratio / SIZE_SD) ** 2 / 2, MOST_SIZE_DOUBT
    )
    doubt += FAR_SIZE_DOUBT * max(abs(ratio) - FAR_SIZE, 0)
    odds = SAME_SHAPE_ODDS - doubt
    if succession:
        odds += SUCCESSION_ODDS + min(JUMP_EXCUSE * doubt, MOST_EXCUSE) * succession.shared
    if distance + ratio**2 < TWINS + sum(look.shape.variability for look in looks) / 2:
        odds += TWIN_ODDS * min(map(len, trains))
    return rhythm_odds(own, *trains, lag), odds


def is_patch(own: Decomposition, look: Look) -> bool:
    """Tell whether a look is found only under larger ones, and so just fits how those vary."""
    pulses = own.pulses_of(look, own.start)[-PATCH_WITNESSES:]
    return len(pulses) > 1 and _count_exposed(
        own.scene, own.templates, own.floors, pulses
    ) < LEAST_EXPOSED * (len(pulses) - 1)


@kernel
def _count_exposed(
    scene: Scene, templates: Templates, floors: np.ndarray, pulses: np.ndarray
) -> int:
    count = 0
    for pulse in pulses:
        extent, column = (
            templates.extents[pulse.look, 0],
            locate(pulse.position, scene.edges[ORIGIN])[0],
        )
        c, cover, power = templates.channels[pulse.look, 0], spread(0), spread(0)
        for j in range(extent.first, extent.end, LANES):
            squares = load(templates.shapes, (pulse.look, 0, 0, j)) * load(
                templates.shapes, (pulse.look, 0, 0, j)
            )
            others = load(scene.variance, (c, column + j)) - floors[c, (column + LEAD) // SPAN]
            others -= pulse.gain**2 * load(templates.shapes, (pulse.look, 0, VARIANCE, j))
            cover, power = (
                cover + squares * if_greater(others, MASKED / 2, 0, others),
                power + squares * squares,
            )
        count += total(cover) < COVERED * total(power)
    return count

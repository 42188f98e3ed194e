"""Segments that a search has left beyond doubt, so that revision need not search them again.

All that revision adds is each unit's later discharges, and those are worth a dozen nats at most.
What else may have changed, a template or another zone's pulses, would show as a misfit.
"""

from stages.compiled.kernel import NEVER, kernel
from stages.compiled.vectors import LANES, larger, load, total
from stages.decode.problem import gather_held
from stages.decode.search import STUBBORN_MISFIT, Options
from stages.model.scene import ORIGIN, Model
from stages.model.zones import Zone

DECISIVE_LEAD = 20.0  # nats over the next solution


@kernel
def note_lead(model: Model, zone: Zone, segment: tuple[int, int], lead: float) -> None:
    """Remember for each of a zone's looks whether a segment is settled."""
    origin = model.scene.edges[ORIGIN]
    first, end = (segment[0] - origin) // LANES, (segment[1] - origin) // LANES
    for look in zone.looks[: zone.own]:
        model.scene.settled[look, first:end].fill(lead > DECISIVE_LEAD)


@kernel
def record_settled(model: Model, zone: Zone, options: Options, row: int) -> bool:
    """Tell whether a row's segment is settled and still fits. If so, record what it holds."""
    scene, segment = model.scene, (options.segments[row, 0], options.segments[row, 1])
    worst, done, origin = 0.0, -1, scene.edges[ORIGIN]
    for look in zone.looks[: zone.own]:
        for sample in range(segment[0], segment[1], LANES):
            if not scene.settled[look, (sample - origin) // LANES]:
                return False
    for look in zone.looks[: zone.own]:
        c, before = model.templates.channels[look, 0], 0.0
        for sample in range(segment[0], segment[1] if c != done else 0, LANES):
            i = sample - origin
            residual = load(scene.residual, (c, i))
            power = total(residual * residual / larger(load(scene.variance, (c, i)), 1))
            worst, before, done = max(worst, (before + power) / (2 * LANES)), power, c
            if worst > STUBBORN_MISFIT:
                return False
    pulses = options.pulses[row, 0]
    size = gather_held(scene, model.templates, zone, segment, pulses)
    for place, entry in enumerate(options.entries[row]):
        entry.size, entry.fit, entry.cost = (0, NEVER, NEVER) if place else (size, 0.0, 0.0)
    options.misfits[row] = worst
    return True

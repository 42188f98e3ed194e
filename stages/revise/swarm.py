"""Resolve one superposition in continuous time, with particle swarms.

This is Marateb and McGill, "Resolving superimposed MUAPs using particle swarm optimization"
(IEEE Trans Biomed Eng 56:916, 2009): eq. 1 and 3-6, for known and unknown constituents, with
peel-off starts, Sobol re-seeding, arithmetic cross-over, and swarms that are born and deleted.

Departures from the paper:

- Eq. 1 is expanded into correlations and read from tables by cubic interpolation, in place of
  the trigonometric polynomial of eq. 2. Positions therefore stop at the ends, and do not wrap.
- The cost may include a prior for each discharge, and the caller may seed one particle.
- Work is bounded by a count of evaluations. The inertia falls over as much of a run as that
  allows, and the second run gets what the first leaves, and its answer as a start.
- Peel-off starts try random orders and subsets for a share of the work, not every combination,
  and fill one swarm in both cases.
- In each iteration, one particle of each swarm mutates: it takes a best position, forgets some
  units and places them again one by one. A particle alone rarely lands in the narrow minima, so
  this is what lets milliseconds do. The final answer is polished by compass search.
- A swarm is deleted when its radius is small against the grid, not against the amplitudes.
"""

from functools import cache

import numpy as np
from numpy import float32

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import constant, kernel, long_kernel
from stages.revise.swarm_cost import (
    Tables,
    cost,
    descend,
    involved,
    make_tables,
    place,
    polish,
    scan_work,
)

# From the paper, section II-C.
RUNS = 2
FIRST_SWARMS = 2
PARTICLES = (20, 2)  # in a swarm: so many, and so many times the root of the units
ITERATIONS = (200, 500)  # in a run at most: so many, and so many for each unit
COGNITIVE, SOCIAL = 2.0, 0.5
FIRST_INERTIA, LAST_INERTIA = 1.2, 0.1
MAX_SPEED_STEPS = 16.0  # 4 samples
SOBOL_SHARE = 0.4
RESEED_ITERATIONS = 40
CROSSOVER_CHANCE = 0.2
STALLED_ITERATIONS = 200
HOPELESS_ITERATIONS = 1_500

# Tuned on superpositions of real potentials, with eight candidates and a millisecond of work.
MAX_FLAG_SPEED = 1.0  # any faster, and a flag's state is mere chance
PEEL_OFF_SHARE = 0.3  # of a run's work
MAX_PEEL_OFFS_PER_UNIT = 100  # beyond this the same few solutions come up again
KEEP_CHANCE = 0.45  # that a unit takes part in a peel-off, or survives a mutation
MIN_RADIUS_STEPS = 0.25  # a swarm this tight has nothing left to find that polishing would not
SAME_COST = 1e-4  # a start this close to a remembered one is a copy, and would cost diversity

SOBOL_BITS = 10  # 1024 points: more than a swarm draws between two random shifts
SOBOL_AXES = 32  # that are kept with the kernels: enough for 16 units
FREE = -1


class _Swarms(Bundle):
    """Slots for swarms. The arrays are indexed by slot, then by particle, then by axis."""

    positions: np.ndarray
    velocities: np.ndarray
    bests: np.ndarray
    best_costs: np.ndarray
    records: np.ndarray
    """Each swarm's lowest cost."""
    stalled: np.ndarray
    """Iterations since that fell, or `FREE`."""
    trial: np.ndarray
    """Room for one particle."""
    order: np.ndarray
    """Room for one order of the units."""


def _sobol_sequence(dimensions: int) -> np.ndarray:
    from scipy.stats import qmc  # which takes longer than all the rest of a start

    return qmc.Sobol(dimensions, scramble=False).random_base2(SOBOL_BITS).astype(np.float32)


@constant
def _kept_sequence() -> np.ndarray:
    return _sobol_sequence(SOBOL_AXES)


@kernel
def _recall_sequence(points: np.ndarray) -> None:
    for index in range(len(points)):
        for axis in range(points.shape[1]):
            points[index, axis] = _kept_sequence()[index, axis]


@cache
def sobol_points(dimensions: int) -> np.ndarray:
    """Return the first points of Sobol's sequence, as float32 of shape (points, dimensions)."""
    if dimensions > SOBOL_AXES:
        return _sobol_sequence(dimensions)
    points = np.empty((2**SOBOL_BITS, dimensions), np.float32)
    _recall_sequence(points)
    return points


def _empty_swarms(units: int) -> _Swarms:
    shape = (units + 1, round(PARTICLES[0] + PARTICLES[1] * units**0.5), 2 * units)
    return _Swarms(
        positions=np.empty(shape, np.float32),
        velocities=np.empty(shape, np.float32),
        bests=np.empty(shape, np.float32),
        best_costs=np.empty(shape[:2], np.float32),
        records=np.empty(shape[0], np.float32),
        stalled=np.empty(shape[0], np.int64),
        trial=np.zeros(shape[2], np.float32),
        order=np.arange(units, dtype=np.int64),
    )


def resolve(
    correlations: np.ndarray,
    cross: np.ndarray,
    penalties: np.ndarray,
    *,
    start: np.ndarray | None = None,
    known: bool = False,
    evaluations: int,
    seed: int = 0,
) -> tuple[np.ndarray, float]:
    """Find which units are in a superposition, and where. Each may discharge once.

    Positions are in steps of a grid with 4 steps for each sample at 10 kHz.

    Args:
        correlations: Shape (units, steps): the signal's product with each template at each step.
        cross: Shape (units, units, 2K + 1): ``cross[u, v, K + d]`` is the product of template u
            at 0 and template v at d. It is taken as zero beyond K.
        penalties: Shape (units, steps): the prior cost of a discharge, as an energy. May be inf.
        start: A solution to seed one particle with. The answer is no worse than it.
        known: All units are involved, and only their positions are sought.
        evaluations: The work allowed. The last iteration and the polishing may add a few hundred.
        seed: The same seed and tables give the same answer.

    Returns:
        The positions, NaN for a unit that is not involved, and their cost: the residual's energy
        less the signal's, plus the penalties. With no unit involved it is 0.
    """
    units, steps = correlations.shape
    if not units or not steps:
        return np.full(units, np.nan), 0.0
    best = np.zeros(2 * units, np.float32)
    if start is not None:
        best[units:] = seeded = np.isfinite(start)
        best[:units] = np.where(seeded, start, 0).clip(0, steps - 1)
    tables, swarms = make_tables(correlations, cross, penalties), _empty_swarms(units)
    rng = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    budget = int(evaluations)
    for _ in range(RUNS):
        lowest, work = _run(tables, swarms, sobol_points(2 * units), rng, best, bool(known), budget)
        budget -= work
        if budget <= 0:
            break
    return np.where(best[units:] > 0, best[:units].astype(np.float64), np.nan), float(lowest)


@kernel
def _uniform(rng: np.ndarray) -> float32:
    """Draw from [0, 1): the top bits of Knuth's 64-bit linear congruential generator."""
    rng[0] = rng[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float32(np.int32(rng[0] >> np.uint64(40))) * float32(2.0**-24)


@kernel
def _pick(rng: np.ndarray, count: int) -> int:
    return int(_uniform(rng) * count)


@kernel
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for index in range(len(source)):  # slice assignment takes seconds to compile
        target[index] = source[index]


@kernel
def _scatter(
    positions: np.ndarray, first: int, sobol: np.ndarray, steps: int, known: bool, rng: np.ndarray
) -> None:
    """Spread one swarm's particles from ``first`` on: at random, and the last by Sobol points."""
    particles, units = len(positions), positions.shape[1] // 2
    point = _pick(rng, len(sobol) - particles)
    for axis in range(2 * units):
        shift = _uniform(rng)
        for index in range(first, particles):
            if index < _breeders(particles):
                share = _uniform(rng)
            else:
                share = (sobol[point + index, axis] + shift) % 1
            flag = 1 if known else 2 * share
            positions[index, axis] = share * (steps - 1) if axis < units else flag


@kernel
def _breeders(particles: int) -> int:
    """Return the size of the partition that is never re-seeded."""
    return particles - int(SOBOL_SHARE * particles)


@kernel
def _offer(swarms: _Swarms, swarm: int, index: int, particle: np.ndarray, value: float32) -> None:
    """Move one particle to a solution, if that beats its best and is new to its swarm."""
    costs = swarms.best_costs
    if not value < costs[swarm, index]:
        return
    for other in range(costs.shape[1]):
        if other != index and abs(costs[swarm, other] - value) <= SAME_COST * abs(value):
            return
    costs[swarm, index] = value
    _copy(swarms.positions[swarm, index], particle)
    _copy(swarms.bests[swarm, index], particle)


@kernel
def _peel_off(tables: Tables, swarms: _Swarms, known: bool, budget: int, rng: np.ndarray) -> int:
    """Fill the first swarm with the best of many peel-off solutions. Return the work."""
    units = len(tables.fit)
    particle, order = swarms.trial, swarms.order
    work = 0
    for attempt in range(MAX_PEEL_OFFS_PER_UNIT * units):
        for unit in range(units):
            particle[units + unit] = 0
            other = _pick(rng, unit + 1)
            order[unit] = order[other]
            order[other] = unit
        for unit in order:
            if known or attempt == 0 or _uniform(rng) < KEEP_CHANCE:
                place(tables, particle, unit, known)
                work += scan_work(tables)
        worst = 0
        for index in range(swarms.best_costs.shape[1]):
            if swarms.best_costs[0, index] > swarms.best_costs[0, worst]:
                worst = index
        _offer(swarms, 0, worst, particle, cost(tables, particle))
        work += 1
        if work >= budget:
            break
    return work


@kernel
def _evaluate(tables: Tables, swarms: _Swarms, swarm: int) -> int:
    """Update the personal bests, and return which of them leads the swarm (eq. 4 and 5)."""
    positions, bests, costs = swarms.positions[swarm], swarms.bests[swarm], swarms.best_costs[swarm]
    leader = 0
    for index in range(len(positions)):
        value = cost(tables, positions[index])
        if value < costs[index]:
            costs[index] = value
            _copy(bests[index], positions[index])
        if costs[index] < costs[leader]:
            leader = index
    return leader


@kernel
def _fly(
    swarms: _Swarms, swarm: int, leader: int, inertia: float, steps: int, rng: np.ndarray
) -> float32:
    """Move one swarm (eq. 6 and 3) and cross it over. Return the radius of its breeders."""
    positions, velocities = swarms.positions[swarm], swarms.velocities[swarm]
    bests = swarms.bests[swarm]
    particles, units = len(positions), positions.shape[1] // 2
    breeders, radius = _breeders(particles), float32(0)
    for axis in range(2 * units):
        is_flag = axis >= units
        limit = float32(MAX_FLAG_SPEED if is_flag else MAX_SPEED_STEPS)
        low, high = (-np.inf, np.inf) if is_flag else (0.0, steps - 1.0)
        counts = not is_flag and involved(bests[leader, units + axis])
        for index in range(particles):
            here = positions[index, axis]
            social = bests[leader, axis] - here
            speed = float32(inertia) * velocities[index, axis]
            speed += float32(COGNITIVE) * _uniform(rng) * (bests[index, axis] - here)
            speed += float32(SOCIAL) * _uniform(rng) * social
            velocities[index, axis] = speed = min(max(speed, -limit), limit)
            positions[index, axis] = min(max(here + speed, float32(low)), float32(high))
            if counts and index < breeders:
                radius = max(radius, abs(social))
    if _uniform(rng) < CROSSOVER_CHANCE:
        mother, father = _pick(rng, breeders), _pick(rng, breeders)
        for axis in range(2 * units):
            gap = _uniform(rng) * (positions[father, axis] - positions[mother, axis])
            positions[mother, axis] += gap
            positions[father, axis] -= gap
    return radius


@kernel
def _mutate(
    tables: Tables, swarms: _Swarms, swarm: int, leader: int, known: bool, rng: np.ndarray
) -> tuple[int, int]:
    """Offer one particle a best position, partly placed anew. Return the leader and the work."""
    units, mutant, costs = len(tables.fit), swarms.trial, swarms.best_costs[swarm]
    index = _pick(rng, len(costs))
    _copy(mutant, swarms.bests[swarm, leader if _uniform(rng) < 0.5 else index])
    for unit in range(units):
        if _uniform(rng) > KEEP_CHANCE:
            mutant[units + unit] = 0
    place(tables, mutant, _pick(rng, units), True)
    work = scan_work(tables) + descend(tables, mutant, _pick(rng, units), known) + 1
    _offer(swarms, swarm, index, mutant, cost(tables, mutant))
    return index if costs[index] < costs[leader] else leader, work


@kernel
def _hatch(swarms: _Swarms, sobol: np.ndarray, steps: int, known: bool, rng: np.ndarray) -> None:
    """Start a random swarm in the first free slot, if there is one."""
    for swarm in range(len(swarms.stalled)):
        if swarms.stalled[swarm] == FREE:
            swarms.stalled[swarm], swarms.records[swarm] = 0, np.inf
            swarms.velocities[swarm].fill(0)
            swarms.best_costs[swarm].fill(np.inf)
            _scatter(swarms.positions[swarm], 0, sobol, steps, known, rng)
            return


@long_kernel
def _run(
    tables: Tables,
    swarms: _Swarms,
    sobol: np.ndarray,
    rng: np.ndarray,
    best: np.ndarray,
    known: bool,
    budget: int,
) -> tuple[float32, int]:
    """Improve the particle ``best`` in place, leaving its flags 0 or 1. Return cost and work."""
    units, steps = tables.fit.shape
    slots, particles = swarms.best_costs.shape
    for unit in range(units):
        if known and not best[units + unit]:
            place(tables, best, unit, known)
    lowest = cost(tables, best)
    swarms.stalled.fill(FREE)
    for _ in range(FIRST_SWARMS):
        _hatch(swarms, sobol, steps, known, rng)
    _offer(swarms, 0, 0, best, lowest)
    work = takeoff = _peel_off(tables, swarms, known, int(PEEL_OFF_SHARE * budget), rng)
    iterations, last_gain = ITERATIONS[0] + ITERATIONS[1] * units, 0
    for iteration in range(iterations):
        progress = max(iteration / iterations, (work - takeoff) / max(1, budget - takeoff))
        inertia = FIRST_INERTIA + (LAST_INERTIA - FIRST_INERTIA) * progress
        alive = False
        for swarm in range(slots):
            if swarms.stalled[swarm] == FREE:
                continue
            alive = True
            leader = _evaluate(tables, swarms, swarm)
            leader, spent = _mutate(tables, swarms, swarm, leader, known, rng)
            work += particles + spent
            value = swarms.best_costs[swarm, leader]
            if value < lowest:
                lowest, last_gain = value, iteration
                _copy(best, swarms.bests[swarm, leader])
            swarms.stalled[swarm] += 1
            if value < swarms.records[swarm]:
                swarms.stalled[swarm], swarms.records[swarm] = 0, value
            if swarms.stalled[swarm] == STALLED_ITERATIONS:
                _hatch(swarms, sobol, steps, known, rng)
            if _fly(swarms, swarm, leader, inertia, steps, rng) < MIN_RADIUS_STEPS:
                swarms.stalled[swarm] = FREE
            elif (iteration + 1) % RESEED_ITERATIONS == 0:
                _scatter(swarms.positions[swarm], _breeders(particles), sobol, steps, known, rng)
        if work >= budget or not alive or iteration - last_gain >= HOPELESS_ITERATIONS:
            break
    for unit in range(units):
        best[units + unit] = involved(best[units + unit])
    return polish(tables, best), work

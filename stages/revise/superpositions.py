"""Giving the worst-fitting superpositions to the particle swarm."""

import numpy as np

from stages.compiled.kernel import kernel
from stages.decode.problem import CORRELATION, PENALTY, ROW, Problem
from stages.decode.search import THOROUGH, Options
from stages.decode.shortlist import CLEAR_LEAD, are_same
from stages.decode.sweep import Decoder, Plan
from stages.model.overlaps import CENTRE, REACH
from stages.model.scene import new_pulses
from stages.model.zones import Zone
from stages.revise.swarm import resolve
from stages.signal.sampling import PHASES

SEGMENTS_IN = 25  # one segment in so many may go to the swarm
LEAST_MISFIT, LEAST_LONE_MISFIT = 3.0, 6.0  # of several pulses, and of one that may hide another
MOST_UNITS = 10  # that a swarm places: those held, and those that correlate best
EVALUATIONS = 4_000
WORK = 40_000  # that those count for
LAGS = REACH // 2  # steps within which the swarm sees two potentials overlap


def resolve_worst(decoder: Decoder, zone: Zone, options: Options, bars: np.ndarray) -> None:
    """Resolve a few segments again, and search on from the swarm's answer where that is better."""
    sizes = options.entries["size"][:, 0]
    limits = np.where(sizes > 1, LEAST_MISFIT, LEAST_LONE_MISFIT)
    contested = (sizes > 0) & (options.leads() < CLEAR_LEAD)
    doubtful = np.flatnonzero((options.misfits > limits) & contested)
    worst = doubtful[np.argsort(-options.misfits[doubtful], kind="stable")]
    for row in worst[: 1 + len(options.misfits) // SEGMENTS_IN].tolist():
        if decoder.credit <= 0:
            return
        decoder.credit -= WORK
        segment, own = options.segments[row : row + 1], decoder.decomposition
        held = options.pulses[row, 0, : options.entries["size"][row, 0]].copy()
        found = _swarm(decoder.pose(zone, *segment[0].tolist()), held)
        if len(found) == len(held) and are_same(found, held):
            continue
        own.replace(held, found)
        again = decoder.sweep(zone, segment, Plan(THOROUGH, bars), places=options.entries.shape[1])
        if again.entries["cost"][0, 0] < options.entries["cost"][row, 0] - 1:
            for whole, part in zip(options, again, strict=True):
                whole[row] = part[0]
        else:
            own.replace(again.pulses[0, 0, : again.entries["size"][0, 0]], held)


def _swarm(problem: Problem, held: np.ndarray) -> np.ndarray:
    """Return the swarm's pulses for a posed problem, at the real positions that it finds."""
    first, steps, count = (int(problem.head[0][name]) for name in ("first", "steps", "rivals"))
    rivals, tables = problem.rivals[:count], problem.tables[:, :count, :steps]
    merits = tables[CORRELATION].max(axis=1) / np.sqrt(rivals["energy"])
    merits[(rivals["look"][:, None] == held["look"]).any(axis=1)] = np.inf
    chosen = np.argsort(-merits, kind="stable")[:MOST_UNITS]
    cross = overlaps_of(problem, chosen)
    gains = rivals["gain"][chosen]
    correlations = tables[CORRELATION, chosen] * gains[:, None]
    found = resolve(
        correlations, cross, tables[PENALTY, chosen], evaluations=EVALUATIONS, seed=first
    )[0]
    involved = np.isfinite(found)
    pulses = new_pulses(rivals["look"][chosen[involved]], first + found[involved] / PHASES)
    pulses["gain"] = gains[involved]
    return pulses


def overlaps_of(problem: Problem, chosen: np.ndarray) -> np.ndarray:
    """Return the products of some rivals with each other, as the swarm takes them."""
    cross = np.empty((len(chosen), len(chosen), 2 * LAGS + 1), np.float32)
    _gather_overlaps(problem, chosen, cross)
    return cross


@kernel
def _gather_overlaps(problem: Problem, chosen: np.ndarray, cross: np.ndarray) -> None:
    for i, u in enumerate(chosen):
        for j, v in enumerate(chosen):
            gain, row = problem.rivals[u].gain * problem.rivals[v].gain, problem.rows[u, v, ROW]
            for lag in range(cross.shape[2]):
                cross[i, j, lag] = gain * problem.overlaps.rows[row, np.uint64(CENTRE - LAGS + lag)]
        cross[i, i, LAGS] = problem.rivals[u].gain ** 2 * problem.rivals[u].energy

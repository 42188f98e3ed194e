"""Further searches of the segments that a sweep leaves unexplained: in pairs, and by swarm."""

import numpy as np

from stages.decode.model import correlate, place_all
from stages.decode.problem import BASE_VARIANCE, correlation_scratch
from stages.decode.search import EXPLAINED, QUICK, TABU
from stages.decode.sweep import Discharges
from stages.grid import LENGTH, PHASES
from stages.revise.span import Span
from stages.revise.swarm import resolve
from stages.signal.segment import close_pairs
from stages.window import Window

EVALUATIONS = 4_000  # about a millisecond
DISCHARGE_NATS = 8.0  # stands for the firing prior, which has its say when solutions are compared
TOUCHING = 30  # samples between two segments, below which one's potentials reach into the other


def search_pairs(window: Window, segments: np.ndarray) -> None:
    """Run two-segment Tabu search on close neighbours that fit badly."""
    if len(segments) < 2:
        return
    misfit, before = window.misfit(segments[0, 0], segments[-1, 1]), window.found
    for parity in range(2):
        pairs = close_pairs(segments, parity, TOUCHING)
        unexplained = [misfit[first:end].max() > EXPLAINED for first, end in pairs.tolist()]
        if any(unexplained):
            window.decode(pairs[unexplained], QUICK, method=TABU)
    if window.found is not before:
        window.resegment(window.decoded)


def search_by_swarm(span: Span, seed: int, most: int) -> None:
    """Offer the swarm's solutions to the worst-fitting segments that hold a superposition."""
    sizes = span.shortlists.sizes[np.arange(len(span.chosen)), span.chosen]
    misfits = np.where(sizes > 1, span.misfits, 0)
    for row in np.argsort(-misfits, kind="stable")[:most].tolist():
        if misfits[row] > 1.5 * EXPLAINED:
            first, end = span.segments[row].tolist()
            span.consider(row, _swarm_solution(span.window, first, end, seed))


def _swarm_solution(window: Window, first: int, end: int, seed: int) -> np.ndarray:
    model, origin = window.model, first - LENGTH
    signal = window.residual[:, origin : end + LENGTH].copy()
    inside = window.found.between(first, end)
    restored = Discharges(inside.units, inside.positions - origin * PHASES)
    place_all(signal, model.shifted, *restored, 1.0)
    correlations = np.empty((len(model.energy), (end - first) * PHASES), np.float32)
    scratch = correlation_scratch()
    for template, row in zip(model.shifted[:, 0], correlations, strict=True):
        correlate(signal, LENGTH, end - first, template, scratch, row)
    start = np.full(len(correlations), np.nan)
    start[inside.units] = inside.positions - first * PHASES
    penalties = np.full_like(correlations, 2 * BASE_VARIANCE * DISCHARGE_NATS)
    steps, _ = resolve(
        correlations, model.overlap / 2, penalties, start=start, evaluations=EVALUATIONS, seed=seed
    )
    units = np.flatnonzero(np.isfinite(steps))
    return np.array([units, np.rint(steps[units])], np.int32)

"""Decoding many segments in order, within a budget of work."""

from functools import cache
from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import long_kernel
from stages.decode.likelihood import temperature_of
from stages.decode.problem import Problem, pose
from stages.decode.search import (
    BAR,
    NO_BARS,
    NO_OPTIONS,
    QUICK,
    Effort,
    Options,
    Searcher,
    adopt,
    new_options,
    new_searcher,
    record,
    search,
)
from stages.decode.segments import BLOCK, find_segments, pair_up
from stages.decode.settled import note_lead, record_settled
from stages.decode.shortlist import lead
from stages.model.decomposition import Decomposition
from stages.model.rhythm import FAR_AHEAD, LONG_AGO
from stages.model.scene import Model
from stages.model.zones import Zone
from stages.settings import Settings

WORK_PER_SECOND = 25_000_000  # the work that one core does in about a second
SURROUNDINGS = 20 * BLOCK  # samples around a pulse that hold the whole of its segment


class Plan(NamedTuple):
    """How a sweep treats each segment."""

    effort: Effort
    bars: np.ndarray = NO_BARS
    adopted: bool = True
    """False only tries, and changes nothing."""
    trusting: bool = False
    """True leaves alone the segments that are settled."""


@cache
def ban(slot: int) -> np.ndarray:
    """Return the bars that keep a look out everywhere."""
    return np.array([(LONG_AGO, FAR_AHEAD, slot)], BAR)


class Decoder:
    """Searches the segments of a decomposition."""

    def __init__(self, decomposition: Decomposition, settings: Settings) -> None:
        self.decomposition, self._threshold = decomposition, settings.threshold
        self.searcher = new_searcher(settings.decoder, decomposition.model)
        self._head = self.searcher.problem.head[0]
        self._limit = np.iinfo(np.int64).max

    @property
    def credit(self) -> int:
        """The work that is left. Without any, searches are quick whatever their plan."""
        return int(self._limit - self._head["work"])

    @credit.setter
    def credit(self, work: int) -> None:
        self._limit = self._head["work"] + work

    def segments(self, zone: Zone, start: float, stop: float) -> np.ndarray:
        """Return a zone's active segments between two positions."""
        own = self.decomposition
        span = (max(int(start), own.start) // BLOCK * BLOCK, int(stop) // BLOCK * BLOCK)
        model = (own.scene, own.templates, zone)
        return find_segments(own.signal, own.floors, model, span, self._threshold)

    def pose(self, zone: Zone, first: int, end: int) -> Problem:
        """Return a segment as a search sees it, until the next search."""
        own = self.decomposition
        pose(self.searcher.problem, own.scene, own.templates, zone, (first, end))
        return self.searcher.problem

    def sweep(
        self,
        zone: Zone,
        segments: np.ndarray,
        plan: Plan,
        *,
        places: int = 1,
        known: int | None = None,
    ) -> Options:
        """Search some segments, and return so many `places` of each, which may be none.

        `known` is where the trains end; by default, all decoded.
        """
        options = new_options(segments, places) if places else Options(segments, *NO_OPTIONS[1:])
        if len(segments):
            self._head["known"] = self.decomposition.decoded if known is None else known
            _sweep(self.searcher, self.decomposition.model, zone, options, plan, self._limit)
        return options

    def decode(
        self, zones: list[Zone], start: float, stop: float, effort: Effort, parity: int = 0
    ) -> None:
        """Search all between two positions, taking the trains as unfinished."""
        for zone in zones:
            segments = self.segments(zone, start, stop)
            self.sweep(zone, segments[: pair_up(segments, parity)], Plan(effort), places=0, known=0)

    def zones_of(self, slots: set[int]) -> list[Zone]:
        """Return the zones that own any of some looks."""
        return [
            z for z in self.decomposition.zones if not slots.isdisjoint(z.looks[: z.own].tolist())
        ]

    def around(self, slot: int, positions: np.ndarray) -> tuple[Zone, np.ndarray]:
        """Return a look's zone, and its segments that hold some sorted positions."""
        (zone,) = self.zones_of({slot})
        if not len(positions):
            return zone, np.zeros((0, 2), np.int64)
        stop = min(positions[-1] + SURROUNDINGS, self.decomposition.decoded + BLOCK - 1)
        segments = self.segments(zone, positions[0] - SURROUNDINGS, stop)
        before = positions.searchsorted(segments)
        return zone, segments[before[:, 1] > before[:, 0]]


@long_kernel
def _sweep(
    searcher: Searcher, model: Model, zone: Zone, options: Options, plan: Plan, limit: int
) -> None:
    searcher.problem.head[0].temperature = temperature_of(model.templates)
    for row in range(len(options.segments)):
        effort = plan.effort if searcher.problem.head[0].work < limit else QUICK
        segment = (options.segments[row, 0], options.segments[row, 1])
        if plan.trusting and record_settled(model, zone, options, row):
            continue
        held_cost = search(searcher, model, zone, segment, effort, plan.bars)
        if plan.adopted:
            adopt(searcher, model)
            note_lead(model, zone, segment, 0.0 if len(plan.bars) else lead(searcher.shortlist))
        if len(options.entries):
            options.held_costs[row] = held_cost
            record(searcher, model.templates, options, row)

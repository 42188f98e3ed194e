"""Searching segments with the decoder that the settings name."""

from typing import NamedTuple

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import NEVER, kernel
from stages.decode.drafts import EVERYWHERE, draft_of, peel_off, polish
from stages.decode.likelihood import misfit
from stages.decode.problem import MOST, PENALTY, Problem, new_problem, pose, rival_of
from stages.decode.shortlist import (
    BEST,
    CLEAR_LEAD,
    COUNT,
    ENTRY,
    Shortlist,
    lead,
    new_shortlist,
    offer,
    offer_draft,
    solution,
)
from stages.decode.tabu import TabuSpace, new_tabu_space, tabu_search
from stages.decode.viterbi import OVERLAP, Trellis, new_trellis, viterbi
from stages.model.scene import Model, lift, put
from stages.model.templates import PULSE, Templates
from stages.model.zones import Zone
from stages.signal.sampling import PHASES

AUTO, VITERBI, TABU = range(3)
METHODS = {"auto": AUTO, "viterbi": VITERBI, "tabu": TABU}
SURVIVORS = 8  # of the Viterbi decoder, whose posterior is computed
STAND_INS = 2  # more pulses than it held, that a segment starts with when some are barred
STUBBORN_MISFIT = 4.0  # left by Tabu, at which `auto` asks the Viterbi decoder too

BAR = np.dtype([("start", "f8"), ("stop", "f8"), ("look", "i8")], align=True)
"""A look may have no pulse at the positions [start, stop)."""
NO_BARS = np.zeros(0, BAR)


class Effort(NamedTuple):
    """How hard a search tries."""

    patience: tuple[int, int]
    """Tabu's turns without gain, where its best fits and where it does not."""
    second_opinion: bool


QUICK, FIRM, THOROUGH = Effort((1, 1), False), Effort((1, 4), False), Effort((1, 8), True)
PERSISTENT = Effort((3, 4), False)  # two units that have changed places fit, and are two moves away


class Searcher(Bundle):
    """A decoder, and the room that it works in."""

    method: int
    problem: Problem
    shortlist: Shortlist
    tabu: TabuSpace
    trellis: Trellis


def new_searcher(decoder: str, model: Model) -> Searcher:
    """Return a searcher for one thread."""
    problem = new_problem(len(model.scene.residual), model.overlaps)
    return Searcher(
        METHODS[decoder], problem, new_shortlist(problem), new_tabu_space(problem), new_trellis()
    )


class Options(NamedTuple):
    """The best few solutions of each of some segments, the best first."""

    segments: np.ndarray
    entries: np.ndarray
    """(segments, places) of `ENTRY`; a place that is not in use costs NEVER."""
    pulses: np.ndarray
    """(segments, places, MOST)"""
    misfits: np.ndarray
    held_costs: np.ndarray
    """(segments,): the cost of what each held before."""

    def leads(self) -> np.ndarray:
        """Return the nats by which each best solution leads the next; 0 with only one place."""
        costs = self.entries["cost"]
        return costs[:, :2].max(axis=1) - costs[:, 0]


def new_options(segments: np.ndarray, places: int) -> Options:
    """Return room for the outcome of a sweep."""
    shape = (len(segments), places)
    entries, pulses = np.zeros(shape, ENTRY), np.empty((*shape, MOST), PULSE)
    return Options(
        np.ascontiguousarray(segments), entries, pulses, np.zeros(shape[0]), np.zeros(shape[0])
    )


NO_OPTIONS = new_options(np.zeros((0, 2), np.int64), 1)


@kernel
def search(
    searcher: Searcher,
    model: Model,
    zone: Zone,
    segment: tuple[int, int],
    effort: Effort,
    bars: np.ndarray,
) -> float:
    """Fill the shortlist for a segment. Return the cost of what it holds, even if barred."""
    problem, shortlist, templates = searcher.problem, searcher.shortlist, model.templates
    pose(problem, model.scene, templates, zone, segment)
    head, draft, size = problem.head[0], searcher.trellis.branch, 0
    shortlist.state[COUNT] = 0
    held_cost = shortlist.entries[
        offer(shortlist, problem, templates, problem.held[: head.held])
    ].cost
    for bar in bars:
        u = rival_of(problem, bar.look)
        if head.rivals and problem.rivals[u].look == bar.look:
            first, end = max(bar.start - head.first, 0), min(bar.stop - head.first, head.samples)
            for step in range(int(min(first, head.samples) * PHASES), int(max(end, 0) * PHASES)):
                problem.tables[PENALTY, u, step] = NEVER
    draft_of(problem, problem.held[: head.held], draft)
    for mark in draft[: head.held]:
        if problem.tables[PENALTY, mark.rival, mark.step] < NEVER / 2 and held_cost < NEVER / 2:
            draft[size] = mark
            size += 1
    if size < head.held:
        shortlist.state[COUNT], size = (
            0,
            size if polish(problem, draft[:size], EVERYWHERE) < NEVER / 2 else 0,
        )
        offer_draft(shortlist, problem, templates, draft[:0])
    if searcher.method != VITERBI and (size < head.held or not size):
        offer_draft(
            shortlist,
            problem,
            templates,
            draft[
                : peel_off(
                    problem,
                    draft,
                    size,
                    head.held + STAND_INS if head.held else MOST,
                    searcher.tabu.left,
                )
            ],
        )
    by_viterbi = searcher.method == VITERBI
    for _ in range(2 if head.rivals else 0):  # the second time if Viterbi's opinion is wanted
        best = shortlist.state[BEST]
        if by_viterbi:
            _offer_survivors(searcher, templates)
            if searcher.method == VITERBI or shortlist.state[BEST] == best:
                break
        tabu_search(problem, templates, shortlist, searcher.tabu, effort.patience)
        pulses = solution(shortlist, shortlist.state[BEST])
        if by_viterbi or searcher.method == TABU or not effort.second_opinion or len(pulses) < 2:
            break
        by_viterbi = misfit(problem, templates, shortlist.canvas, pulses) > STUBBORN_MISFIT
        if not by_viterbi or lead(shortlist) > CLEAR_LEAD:
            break
    return float(held_cost)


@kernel
def _offer_survivors(searcher: Searcher, templates: Templates) -> None:
    """Run the Viterbi decoder, and offer its best paths, and the very best less each pulse."""
    problem, shortlist, trellis = searcher.problem, searcher.shortlist, searcher.trellis
    side = viterbi(problem, trellis, searcher.tabu.left)
    problem.head[0].work += problem.head[0].steps * problem.head[0].rivals * 2
    paths = trellis.paths[side]
    for _ in range(SURVIVORS):
        at = (0, 0)
        for active in range(OVERLAP + 1):
            for place in range(paths.shape[1]):
                at = (active, place) if paths[active, place].cost < paths[at].cost else at
        if paths[at].cost < NEVER / 2:
            paths[at].cost = NEVER
            draft, size = trellis.drafts[side, at[0], at[1]], paths[at].size
            offer_draft(shortlist, problem, templates, draft[:size])
            for mark in draft[:size]:  # one that has swollen may be hiding another
                mark.gain = min(mark.gain, problem.rivals[mark.rival].gain)
            size = peel_off(problem, draft, size, size + STAND_INS, searcher.tabu.left)
            polish(problem, draft[:size], EVERYWHERE)
            offer_draft(shortlist, problem, templates, draft[:size])
    best, draft = -1, trellis.branch
    while best != shortlist.state[BEST]:
        best = shortlist.state[BEST]
        pulses = solution(shortlist, best)
        for k in range(len(pulses)):
            draft_of(problem, pulses, draft)
            draft[k] = draft[len(pulses) - 1]
            polish(problem, draft[: len(pulses) - 1], EVERYWHERE)
            offer_draft(shortlist, problem, templates, draft[: len(pulses) - 1])


@kernel
def adopt(searcher: Searcher, model: Model) -> None:
    """Put the best solution of the last search in the place of what its segment held."""
    problem, shortlist = searcher.problem, searcher.shortlist
    lift(model.scene, model.templates, problem.held[: problem.head[0].held])
    put(model.scene, model.templates, solution(shortlist, shortlist.state[BEST]))


@kernel
def record(searcher: Searcher, templates: Templates, options: Options, row: int) -> None:
    """Move the best solutions of the last search into a row of options."""
    shortlist = searcher.shortlist
    pulses = solution(shortlist, shortlist.state[BEST])
    options.misfits[row] = misfit(searcher.problem, templates, shortlist.canvas, pulses)
    for place in range(options.entries.shape[1]):
        best = 0
        for entry in range(shortlist.state[COUNT]):
            best = entry if shortlist.entries[entry].cost < shortlist.entries[best].cost else best
        options.entries[row, place] = shortlist.entries[best]
        for k in range(shortlist.entries[best].size):
            options.pulses[row, place, k] = shortlist.pulses[best, k]
        shortlist.entries[best].cost = NEVER

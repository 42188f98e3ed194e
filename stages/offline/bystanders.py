"""Following the recurring potentials that the given trains leave out, as a stream does.

They get no number. Without them, the given units would be fitted to those potentials, and then
seem to have missed discharges.
"""

import numpy as np

from stages.decode.likelihood import temperature_of
from stages.decode.search import FIRM
from stages.decode.sweep import Decoder, Plan, ban
from stages.learn import judge
from stages.learn.birth import Strays, propose_births
from stages.learn.clarity import FAINTEST, background
from stages.learn.kinship import has_twin
from stages.learn.nursery import MISFIT
from stages.learn.readings import find_neighbours, new_reader
from stages.model.decomposition import Decomposition
from stages.model.tracks import Look
from stages.offline.fitting import TWO_TRAINS
from stages.signal.sampling import MS

NEAR = 2 * MS  # samples within which a pulse may be standing in for a given one
FEWEST_GAINED = 12  # pulses that can be told to be another unit's by their timing alone
DEPENDENT = 0.4  # the share of its pulses near one given look's, from which a look is no bystander


def add_bystanders(own: Decomposition) -> list[Look]:
    """Add a look, as yet without pulses, for each new shape that recurs among the misfits."""
    reader, limits = new_reader(own, find_neighbours(own)), np.full(own.channels, MISFIT)
    faintest, born = FAINTEST * temperature_of(own.templates), []
    for birth in propose_births(reader, (own.start, own.decoded), limits, Strays(own.channels)):
        least = faintest * background(own, birth.channel, birth.positions)
        if own.has_room and np.square(birth.shape.template).sum() >= least:
            born.append(own.add_look(birth.shape))
            if has_twin(own, born[-1]):
                own.remove_look(born.pop())
    return born


def part_lookalikes(own: Decomposition, given: np.ndarray) -> None:
    """Give a bystander the pulses that a unit has gained, if they are a train of their own."""
    for look in [look for look in own.looks.values() if look.track.number]:
        pulses = own.pulses_of(look).copy()
        named = given["position"][own.numbers()[given["look"]] == look.track.number]
        gained = ~(np.abs(pulses["position"][:, None] - named) < NEAR).any(axis=1)
        odds = judge.rhythm_odds(own, pulses[~gained], pulses[gained])
        if own.has_room and gained.sum() >= FEWEST_GAINED and odds < TWO_TRAINS:
            moved = pulses[gained]
            moved["look"] = own.add_look(look.shape).slot
            own.replace(pulses[gained], moved)


def cull_bystanders(decoder: Decoder, looks: list[Look], given: np.ndarray) -> None:
    """Remove those that are not worth following, or that go with a given train."""
    own = decoder.decomposition
    for look in sorted(looks, key=lambda look: len(own.pulses_of(look))):
        positions = own.pulses_of(look)["position"].copy()
        dependent = judge.is_patch(own, look) or _goes_with(positions, given)
        look.support = 0.0 if dependent else judge.support(decoder, look)
        if not judge.is_worthwhile(own, look, len(positions)):
            decoder.sweep(*decoder.around(look.slot, positions), Plan(FIRM, ban(look.slot)))
            own.remove_look(look)


def _goes_with(positions: np.ndarray, given: np.ndarray) -> bool:
    near = (np.abs(given["position"][:, None] - positions) < NEAR).any(axis=1)
    return bool(np.bincount(given["look"][near], minlength=1).max() > DEPENDENT * len(positions))

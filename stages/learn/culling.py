"""Dropping the looks that the judge finds not worth their price."""

import numpy as np

from stages.decode.search import FIRM
from stages.decode.sweep import Plan, ban
from stages.learn import judge
from stages.learn.clarity import CLEAR, is_drowned, strength
from stages.learn.identity import join
from stages.learn.kinship import Union, size_ratio, union_of
from stages.learn.publication import keeps_rhythm
from stages.learn.workshop import Workshop
from stages.model.tracks import Look
from stages.signal.sampling import RATE_HZ, TOLERANCE

LEAST_WAIT = 4  # steps between two judgments of a look that is no longer young
RESPITE = 10 * RATE_HZ  # for which a regular unit's convincing support stands
RESTING = 6  # discharges in hand; a unit that has fewer is not judged
UNUSED = 10 * RATE_HZ  # after which a look that is not taken is dropped, unless it is a unit's last
MOST_LOOKS = 4  # of one track
HEIR_SHARE = 0.6  # of a dropped unit's discharges, that another must take to be the same unit...
HEIR_LIKENESS, HEIR_SIZE = 0.8, 0.7  # ...with this likeness, and this log ratio of their sizes


def cull(shop: Workshop, looks: list[Look]) -> None:
    """Stop following those of some looks that are not worth it, the least used first."""
    for look in sorted(looks, key=lambda look: (look.track.anchored, shop.count(look))):
        if not shop.is_young(look):
            shop.schedule.put_off(look, LEAST_WAIT)
        if not _is_exempt(shop, look) and not _stands(shop, look):
            if look.home is not None and (shop.is_young(look) or not look.track.number):
                shop.schedule.put_off(look.home)
            _dissolve(shop, look)


def _is_exempt(shop: Workshop, look: Look) -> bool:
    """Tell whether a look cannot be judged now: it is withheld, drowned or at rest."""
    own, track, count, young = shop.own, look.track, shop.count(look), shop.is_young(look)
    only = len(track.looks) == 1
    if (track.withheld and only) or (track.anchored and is_drowned(own, track)):
        return True
    if track.number and only and count < RESTING and (track.anchored or not young):
        return True
    if count or young or own.signal.end - max(look.averaged, look.born) > UNUSED:
        return False
    return bool(track.number) or strength(own, track) > CLEAR


def _stands(shop: Workshop, look: Look) -> bool:
    """Measure a look's support again, and tell whether it is to be kept."""
    own, track, only = shop.own, look.track, len(look.track.looks) == 1
    regular = track.number and keeps_rhythm(own.pulses_of(look, own.start))
    if not regular or own.signal.end >= look.unrivalled_until:
        patch = not regular and judge.is_patch(own, look)
        support = 0.0 if patch else judge.support(shop.decoder, look)
        look.support = support if shop.is_young(look) else (look.support + support) / 2
        look.unrivalled_until = own.signal.end + RESPITE * (look.support >= judge.CONVINCING)
    if ((regular and look.support > 0) or not only) and look is own.main_look(track):
        return True  # a few witnesses cannot outweigh a whole train, and its other looks go first
    if len(track.looks) > MOST_LOOKS and look is min(track.looks, key=lambda one: one.averaged):
        return False
    return judge.is_worthwhile(own, look, shop.count(look) + look.strays * only)


def _dissolve(shop: Workshop, look: Look) -> None:
    """Give a look's pulses to the others, and with a unit's last look its number to an heir."""
    own, decoder = shop.own, shop.decoder
    positions = own.pulses_of(look, own.start)["position"].copy()
    decoder.sweep(*decoder.around(look.slot, positions), Plan(FIRM, ban(look.slot)), places=0)
    if look.track.number and len(look.track.looks) == 1:
        if union := _heir(shop, look, positions):
            join(shop, union)
        else:
            shop.register.retire(look.track)
    own.remove_look(look)


def _heir(shop: Workshop, look: Look, positions: np.ndarray) -> Union | None:
    own = shop.own
    for other in [other for other in own.looks.values() if other is not look]:
        union = union_of(own, look, other)
        if union.likeness > HEIR_LIKENESS and abs(size_ratio(own, look, other)) < HEIR_SIZE:
            due = positions + (union.lag if union.leaver is look else -union.lag)
            taken = own.train(other.track)["position"]
            found = taken.searchsorted(due - TOLERANCE) < taken.searchsorted(due + TOLERANCE)
            if found.sum() >= HEIR_SHARE * len(positions):
                return union
    return None

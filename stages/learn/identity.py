"""Deciding which looks are one unit: joining tracks, and parting them again."""

import numpy as np

from stages.learn.clarity import is_drowned
from stages.learn.judge import union_odds
from stages.learn.kinship import Union, propose_unions
from stages.learn.succession import find_succession
from stages.learn.workshop import Workshop
from stages.model.tracks import RIVALRY, Track

UNION_ODDS = 1.5  # nats for two tracks to be joined, beyond what once told them apart
FORGIVING = 0.6  # of the odds for a union, that are then forgiven: later ones share some evidence
PARTING_ODDS, FEWEST_PARTING = -8.0, 4  # nats, and discharges, with which a look leaves its track
EARLIEST = 0.25  # of a train: the look that has most of that part keeps the number


def join(shop: Workshop, union: Union) -> None:
    """Make one track of two."""
    keeper, leaver = union.keeper.track, union.leaver.track
    shop.register.retire(leaver, keeper, union.lag)
    for look in list(leaver.looks):
        look.anchor = None
        shop.own.transfer(look, keeper, union.lag)


def unite(shop: Workshop) -> None:
    """Join the tracks that are one unit, the surest first, and note those that are two."""
    own, judged = shop.own, []
    for union in propose_unions(own):
        keeper, leaver = union.keeper.track, union.leaver.track
        rivalry = keeper.rivals.get(leaver, 0.0)
        if leaver.withheld or (rivalry and not shop.schedule.is_due("rivals")):
            continue
        if keeper.anchored and is_drowned(own, keeper):
            continue
        trains = own.train(keeper, own.start), own.train(leaver, own.start)
        recent = max(keeper.born, leaver.born) > own.start
        succession = find_succession(own, keeper, leaver) if recent or not rivalry else None
        if succession:
            trains, rivalry = succession.without_strays(keeper, *trains), 0.0
        timing, shape = union_odds(own, union[:2], trains, union.likeness, union.lag, succession)
        if timing + shape > UNION_ODDS + rivalry:
            judged.append((timing + shape, union))
        elif timing + max(shape, 0) < -RIVALRY and keeper.number and leaver.number:
            keeper.rivals[leaver] = leaver.rivals[keeper] = RIVALRY
        elif rivalry:
            left = min(max(rivalry - FORGIVING * (timing + shape), 0.0), RIVALRY)
            keeper.rivals[leaver] = leaver.rivals[keeper] = left
    shop.schedule.put_off("rivals")
    touched: set[Track] = set()
    for _, union in sorted(judged, key=lambda pair: -pair[0]):
        if touched.isdisjoint(tracks := (union.keeper.track, union.leaver.track)):
            touched.update(tracks)
            join(shop, union)


def part(shop: Workshop) -> None:
    """Give a track of its own to a look that fires independently of the others in its track."""
    own = shop.own
    for track in [track for track in own.tracks if len(track.looks) > 1 and not track.curated]:
        train, main = own.train(track, own.start), own.main_look(track)
        for look in [look for look in track.looks if look is not main]:
            apart = train["look"] == look.slot
            if np.count_nonzero(apart) < FEWEST_PARTING:
                continue
            one, other = look.shape.template, main.shape.template
            cosine = np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-9)
            trains = train[apart], train[~apart]
            timing, shape = union_odds(own, (look, main), trains, float(cosine))
            if timing + max(shape, 0) < PARTING_ODDS:
                earlier = apart[: int(EARLIEST * len(apart)) + 1].mean() > 0.5
                own.transfer(main if earlier else look, None)
                break

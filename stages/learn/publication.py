"""Deciding which tracks are motor units, and so get a number and events.

A track that is published late has lost the discharges that became final meanwhile. So one that the
others cannot do without is published soon, whatever its rhythm. A weak one must earn trust, and
more once it has been passed over: asked twice a second, any would pass by chance in the end.
"""

import numpy as np

from stages.learn.artefacts import follows_mains, is_common, is_periodic, may_be_stimulus
from stages.learn.clarity import CLEAR, FAINTEST, STRIKING, instability, strength
from stages.learn.judge import rhythm_odds
from stages.learn.kinship import size_ratio, union_of
from stages.learn.satellites import is_satellite
from stages.model.decomposition import Decomposition
from stages.model.rhythm import regularity
from stages.model.tracks import Track
from stages.revise.confidence import mean_trust

FEWEST_REGULAR, REGULAR = 7, 0.45  # discharges in a rhythm, and the least `regularity` of one
FEWEST_CLEAR = 4  # will do for a clear, stable shape that gains...
NEEDED = 18.0  # ...so many nats for each discharge
RHYTHM_PRICE = 0.6  # nats of rhythm for each that it gains less, since searches favour a rhythm
STABLE = 0.08  # the share of their energy by which discharges may differ from a stable shape
UNMISTAKABLE = 24_000.0  # over its count squared, the strength that needs no rhythm, if it gains...
IRREPLACEABLE = 25.0  # ...so many nats for each discharge
FEWEST_UNSTABLE = 12  # discharges, if such a shape is not stable
DISTINCT = 14.0  # nats will do for a striking shape, as beside a like one, if it is seen...
FEWEST_DISTINCT, ONE_SIZE, ONE_SHAPE = 5, 0.1, 0.04  # ...so often, with this SD and `instability`
FEWEST_TRUSTED, TRUSTED = (8, 15), 0.92  # discharges of a needed and of a weak shape, at any pace
WEAK = 20.0  # nats for each discharge, below which a track needs...
LEAST_TRUST, LATE_TRUST = 0.88, 0.97  # ...this trust, or this once it has been passed over for...
FEWEST_PASSED = 4  # ...so many discharges...
LASTING_TRUST = 0.8  # ...and this to keep its number until its first finals
RESEMBLANCE, APART = 0.85, -8.0  # a likeness at which timing must tell tracks apart, by these nats
VARIANT_SIZE = 0.4  # unless the log ratio of their sizes is beyond this


def keeps_rhythm(train: np.ndarray, nats: float = 0.0) -> bool:
    """Tell whether a train is too regular for chance, by some nats more than it takes in all."""
    if len(train) < FEWEST_REGULAR:
        return False
    return regularity(train) > REGULAR + nats / len(train)


def is_motor_unit(own: Decomposition, track: Track, start: int) -> bool:
    """Tell whether a track is a unit that stands on its own. All before `start` is final."""
    train, look = own.train(track, own.start), own.main_look(track)
    if track.withheld or not len(train) or strength(own, track) < FAINTEST:
        return False
    regular = keeps_rhythm(train, RHYTHM_PRICE * max(NEEDED - look.support, 0))
    if not (regular or is_unmistakable(own, track) or is_distinct(own, track)):
        return False
    if is_untrusted(own, track, start) or is_satellite(own, track):
        return False
    return not (is_periodic(train) or follows_mains(train) or is_common(own, look))


def is_untrusted(own: Decomposition, track: Track, start: int) -> bool:
    """Tell whether a weak track, which has had no finals up to `start`, is too often wrong."""
    train = own.train(track, own.start)
    passed = not track.number and own.train(track)["position"].searchsorted(start) >= FEWEST_PASSED
    weak = own.main_look(track).support < WEAK or (passed and len(train) < FEWEST_UNSTABLE)
    least = LASTING_TRUST if track.number else LATE_TRUST if passed else LEAST_TRUST
    return bool(weak and mean_trust(own, train) < least and not is_distinct(own, track))


def is_unmistakable(own: Decomposition, track: Track) -> bool:
    """Tell whether a shape alone makes a track a unit: the fewer discharges, the more it takes."""
    train, look = own.train(track, own.start), own.main_look(track)
    count, clarity = len(own.train(track)) + look.strays, strength(own, track)
    needed = look.support > NEEDED and clarity > CLEAR
    trusted = len(train) >= FEWEST_TRUSTED[not needed] and mean_trust(own, train) > TRUSTED
    if not (needed or trusted) or may_be_stimulus(look, own.train(track), count):
        return False
    stable = instability(own, train) < STABLE
    if stable and count >= FEWEST_CLEAR and regularity(train) > REGULAR:
        return True
    striking = clarity > max(UNMISTAKABLE / count**2, STRIKING) and look.support > IRREPLACEABLE
    striking &= count > 1 and (stable or len(train) >= FEWEST_UNSTABLE)
    return (trusted or striking) and not is_variant(own, track)


def is_distinct(own: Decomposition, track: Track) -> bool:
    """Tell whether a striking shape keeps coming at one size, however seldom."""
    train, whole, look = own.train(track, own.start), own.train(track), own.main_look(track)
    if look.support < DISTINCT or len(whole) < FEWEST_DISTINCT or not len(train):
        return False
    if strength(own, track) < STRIKING:
        return False
    if whole["gain"].std() > ONE_SIZE or instability(own, train) > ONE_SHAPE:
        return False
    return not (may_be_stimulus(look, whole, len(whole)) or is_variant(own, track))


def is_variant(own: Decomposition, track: Track) -> bool:
    """Tell whether a track may just be the odd discharges of a published one that it resembles."""
    look = own.main_look(track)
    for other in [other for other in own.looks.values() if other.track.number]:
        union = union_of(own, look, other)
        if union.likeness > RESEMBLANCE and abs(size_ratio(own, look, other)) < VARIANT_SIZE:
            kept, left = (own.train(either.track, own.start) for either in union[:2])
            if len(kept) > len(left) and rhythm_odds(own, kept, left, union.lag) > APART:
                return True
    return False

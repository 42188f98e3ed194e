"""Revising a stretch: search it again between each unit's earlier and later discharges."""

import numpy as np

from stages.decode.search import NO_BARS, PERSISTENT, THOROUGH, VITERBI, Options
from stages.decode.segments import CLOSE
from stages.decode.shortlist import CLEAR_LEAD
from stages.decode.sweep import Decoder, Plan
from stages.model.zones import Zone
from stages.revise import a_posteriori
from stages.revise.a_posteriori import PLACES, Posterior
from stages.revise.superpositions import resolve_worst
from stages.revise.suprasegmental import rejected_pulses
from stages.settings import Settings

BEYOND_DOUBT = 10.0  # nats by which a segment's best solution leads the next
LEAST_GAIN = 0.5  # nats; a pair that gains less has only been fitted once more


def revise(
    decoder: Decoder,
    zone: Zone,
    segments: np.ndarray,
    settings: Settings,
    bars: np.ndarray = NO_BARS,
) -> Posterior | None:
    """Run the stages that the settings ask for. Return the posterior, if that is one of them."""
    own = decoder.decomposition
    plan = Plan(THOROUGH, bars, trusting=not len(bars))
    options = decoder.sweep(zone, segments, plan, places=PLACES)
    leads = options.leads()
    least = leads.min()
    if decoder.searcher.method != VITERBI and least < BEYOND_DOUBT:
        changed = _search_pairs(decoder, zone, segments, leads < BEYOND_DOUBT, bars)
        _search_again(decoder, zone, options, changed, bars)
    if settings.swarm and least < CLEAR_LEAD:
        resolve_worst(decoder, zone, options, bars)
    if settings.suprasegmental:
        rejected = rejected_pulses(own, zone, segments[0, 0], segments[-1, 1])
        if len(rejected):
            middles = (rejected["start"] + rejected["stop"]) / 2
            rows = np.unique(segments[:, 0].searchsorted(middles, side="right") - 1)
            _search_again(decoder, zone, options, rows, np.concatenate([bars, rejected]))
    return a_posteriori.analyse(own, zone, options) if settings.a_posteriori else None


def _search_pairs(
    decoder: Decoder, zone: Zone, segments: np.ndarray, doubtful: np.ndarray, bars: np.ndarray
) -> np.ndarray:
    """Search close segments in pairs, unless both are beyond doubt. Return those that changed."""
    close = segments[1:, 0] - segments[:-1, 1] < CLOSE
    left = np.flatnonzero(close & (doubtful[:-1] | doubtful[1:]))
    if not len(left):
        return left
    pairs = np.column_stack([segments[left, 0], segments[left + 1, 1]])
    tried = decoder.sweep(zone, pairs, Plan(PERSISTENT, bars, adopted=False))
    better = tried.held_costs - tried.entries["cost"][:, 0] > LEAST_GAIN
    if not better.any():
        return left[:0]
    decoder.sweep(zone, pairs[better], Plan(PERSISTENT, bars), places=0)
    return np.union1d(left[better], left[better] + 1)


def _search_again(
    decoder: Decoder, zone: Zone, options: Options, rows: np.ndarray, bars: np.ndarray
) -> None:
    if len(rows):
        again = decoder.sweep(zone, options.segments[rows], Plan(THOROUGH, bars), places=PLACES)
        for whole, part in zip(options, again, strict=True):
            whole[rows] = part

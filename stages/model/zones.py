"""Zones: only units that share channels compete, so an array falls apart into small problems.

Each track belongs to one zone, which looks for its discharges and rates them. A zone's searches
also take in *guests*: the looks of other zones that could be mistaken for its own, or hide them.
"""

from typing import NamedTuple

import numpy as np

from stages.model.templates import MOST_RIVALS, Templates

KINDRED = 0.55  # the cosine of two tracks' sizes across channels, from which they share a zone
NEIGHBOURLY = 0.5  # and from which one is the other's guest
MIMICRY = 1.3  # or it is, if it reaches so many times the other's size on that one's channels
MOST_OWN = 48  # looks in one zone, which leaves room for guests


class Zone(NamedTuple):
    looks: np.ndarray
    """Its own looks and then its guests, with those of one track together."""
    own: int
    """How many are its own."""


def find_zones(templates: Templates, channels: int) -> list[Zone]:
    """Share out all looks."""
    looks = np.flatnonzero(templates.looks["width"]).astype(np.int32)
    looks = looks[np.argsort(templates.looks["track"][looks], kind="stable")]
    if not len(looks) or (channels == 1 and len(looks) <= MOST_RIVALS):
        return [Zone(looks, len(looks))] if len(looks) else []
    _, owners, counts = np.unique(
        templates.looks["track"][looks], return_inverse=True, return_counts=True
    )
    sizes = np.zeros((len(counts), channels))
    shown, places = np.nonzero(
        np.arange(templates.channels.shape[1]) < templates.looks["width"][looks, None]
    )
    where = looks[shown], places
    np.maximum.at(
        sizes, (owners[shown], templates.channels[where]), np.sqrt(templates.energies[where])
    )
    homes, products = sizes.argmax(axis=1), np.einsum("ic,jc->ij", sizes, sizes)
    energies = products.diagonal() + 1e-9
    cosines = products / np.sqrt(energies * energies[:, None])
    nearness = np.maximum(cosines / NEIGHBOURLY, products / energies[:, None] / MIMICRY)
    free, zones = np.ones(len(counts), bool), []
    while free.any():
        seed = int(np.where(free, energies, -1).argmax())
        own = free & (cosines[seed] >= KINDRED)
        own[seed] = True
        own |= free & (homes[:, None] == homes[own]).any(axis=1)  # they bring no more segments
        company = (nearness[own] >= 1).any(axis=0)
        own |= free & company & ~(nearness[:, ~company] >= 1).any(axis=1)  # they bring no guests
        own = _fitting(own, cosines[seed], counts, MOST_OWN)
        appeal = nearness[own].max(axis=0)
        guests = _fitting(~own & (appeal >= 1), appeal, counts, MOST_RIVALS - counts[own].sum())
        members = np.concatenate([looks[own[owners]], looks[guests[owners]]])
        zones.append(Zone(members, int(counts[own].sum())))
        free &= ~own
        free[seed] = False
    return zones


def without(zones: list[Zone], look: int) -> list[Zone]:
    """Return the zones less one look."""
    left = [
        Zone(z.looks[z.looks != look], z.own - (look in z.looks[: z.own].tolist())) for z in zones
    ]
    return [zone for zone in left if zone.own]


def _fitting(wanted: np.ndarray, merit: np.ndarray, counts: np.ndarray, room: int) -> np.ndarray:
    """Return a mask of the best of the wanted tracks whose looks fit in the room."""
    if counts[wanted].sum() <= room:
        return wanted
    order = np.flatnonzero(wanted)[np.argsort(-merit[wanted], kind="stable")]
    kept = np.zeros_like(wanted)
    kept[order[counts[order].cumsum() <= room]] = True
    return kept

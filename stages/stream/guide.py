"""What hindsight hands to the first pass: a copy, so that the two may run on different threads."""

from typing import NamedTuple

import numpy as np

from stages.decode.likelihood import temperature_of
from stages.learn.register import Register
from stages.learn.workshop import YOUNG
from stages.model.decomposition import Decomposition
from stages.model.rhythm import FAR_AHEAD, LONG_AGO
from stages.model.scene import pulses_between
from stages.model.templates import MOST_RIVALS, tables_of
from stages.model.tracks import Look
from stages.signal.noise import SPAN

RECENT_SPANS = 5  # whose background is expected to go on


class Guide(NamedTuple):
    corner_hz: float
    noise: np.ndarray
    floors: np.ndarray
    """The background's variance on each channel."""
    tables: list[np.ndarray]
    """Of the templates, up to the last place and the last channel that are in use."""
    looks: dict[int, Look]
    """Only to tell whether a place still holds the same look."""
    numbers: np.ndarray
    """The unit's number for each look; 0 if it is not published."""
    zones: np.ndarray
    """(zones, 2 + MOST_RIVALS): the number of its own looks and of all, and then the looks."""
    temperature: float
    pulses: np.ndarray
    decoded: int
    """The sample up to which those reach."""
    settled: np.ndarray
    """Marks the looks that have long been followed and not published, such as satellites."""
    next_number: int
    room: int
    """For units that the first pass finds by itself."""
    awaited: frozenset[int]
    """The first pass's own units that hindsight has yet to find."""


def guide_of(own: Decomposition, register: Register) -> Guide:
    """Copy what the first pass needs."""
    used, signal = max(own.looks, default=-1) + 1, own.signal
    zones = np.zeros((len(own.zones), 2 + MOST_RIVALS), np.int32)
    for z, (looks, count) in enumerate(own.zones):
        zones[z, 0], zones[z, 1], zones[z, 2 : 2 + len(looks)] = count, len(looks), looks
    end = max(signal.size // SPAN, 1)
    floors = own.floors[:, max(end - RECENT_SPANS, 0) : end].min(axis=1, keepdims=True)
    settled = np.zeros(len(own.templates.looks), np.bool_)
    for slot, look in own.looks.items():
        track = look.track
        settled[slot] = track.withheld or (not track.number and signal.end - track.born > YOUNG)
    looks, *tables = tables_of(own.templates)
    widest = max(looks["width"][:used].tolist(), default=0)
    return Guide(
        signal.highpass.corner_hz,
        signal.noise.copy(),
        floors,
        [looks[:used].copy(), *(table[:used, :widest].copy() for table in tables)],
        own.looks.copy(),
        own.numbers(),
        zones,
        temperature_of(own.templates),
        pulses_between(own.scene, LONG_AGO, FAR_AHEAD),
        own.decoded,
        settled,
        register.next_number,
        register.room * (signal.end >= register.wary_until),
        frozenset(newcomer.number for newcomer in register.awaited),
    )

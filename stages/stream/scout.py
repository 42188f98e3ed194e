"""Calling a newly recruited unit from its fourth discharge, a second before hindsight can.

Clear potentials that no unit was called for are compared with each other. A shape that recurs in
a rhythm is announced at once, and called until hindsight confirms, merges or drops it.
"""

from dataclasses import dataclass

import numpy as np

from stages.compiled.kernel import kernel
from stages.learn.artefacts import PERIODIC, SPARSE
from stages.learn.locks import FARTHEST, JITTER
from stages.learn.register import Newcomer
from stages.model.tracks import USUAL_VARIABILITY
from stages.publish.ledger import TICKS, Call
from stages.publish.portraits import Portrait
from stages.signal.sampling import MS, PHASES, RATE_HZ, delayed
from stages.stream.guide import Guide
from stages.stream.sightings import PIECE, Sighting

FEWEST = 4  # discharges that make a unit
BEFORE, CORE = 15, 35  # samples before the peak, and in all, that are compared
MOST_CHANNELS, LEAST_SHARE = 4, 0.1  # that are compared, and their share of the best one's energy
ALIKE, SIZES = 0.93, (0.7, 1.4)  # the least cosine of two discharges, and the ratio of their sizes
ANNOUNCED_BONUS = 0.06  # to the cosine, so that a unit's odd discharges do not become another
SHORTEST, UNEVEN = 8.0 * MS, 2.5  # an interval, and the most ratio of two of them
MOST_CANDIDATES = 12
OPENS = 3 * RATE_HZ // 2  # before this sample, hindsight is learning all units anyway

_STEPS = np.array(
    [delayed(np.eye(CORE, dtype=np.float32), phase / PHASES) for phase in range(PHASES)]
)


@dataclass(eq=False)
class _Candidate:
    channels: np.ndarray
    cores: np.ndarray
    """(PHASES, channels, CORE): its first potential, delayed by each step."""
    positions: list[float]
    number: int = 0


class Scout:
    """Follows the shapes of the last few sightings."""

    def __init__(self, guide: Guide) -> None:
        self._candidates: list[_Candidate] = []
        self._announced: list[Newcomer] = []
        self.turn(guide)

    def turn(self, guide: Guide) -> None:
        """Begin a step, and let go of the units that hindsight has dealt with."""
        self._guide, self._next_number, self._room = guide, guide.next_number, guide.room
        self._candidates = [
            c for c in self._candidates if not c.number or c.number in guide.awaited
        ]

    def take_announced(self) -> list[Newcomer]:
        """Return the units that were announced since the last time."""
        announced, self._announced = self._announced, []
        return announced

    def see(self, sighting: Sighting) -> tuple[Portrait | None, Call | None]:
        """Take a sighting. Return the unit that it makes known, and the call that it is, if any."""
        piece, end = sighting
        kept = [c for c in self._candidates if c.number or end - c.positions[-1] < SPARSE]
        self._candidates, best, most = kept, None, ALIKE
        for candidate in kept:
            cosine, size, column = match(candidate.cores, candidate.channels, piece)
            position = end - PIECE + column + BEFORE
            apart = position - candidate.positions[-1] > SHORTEST
            merit = cosine + ANNOUNCED_BONUS * (candidate.number > 0)
            if merit > most and SIZES[0] < size < SIZES[1] and apart:
                best, most = (candidate, position), merit
        if best is None:
            if end >= OPENS and self._room > 0:
                self._add(piece, end)
            return None, None
        (candidate, position), portrait = best, None
        candidate.positions.append(position)
        if not candidate.number and self._room > 0 and self._is_unit(candidate):
            portrait = self._announce(candidate)
        return portrait, (int(position * TICKS), candidate.number) if candidate.number else None

    def _add(self, piece: np.ndarray, end: int) -> None:
        peak = int(np.abs(piece[:, BEFORE : BEFORE - CORE]).max(axis=0).argmax())
        core = piece[:, peak : peak + CORE]
        energies = np.square(core).sum(axis=1)
        channels = np.argsort(-energies, kind="stable")[:MOST_CHANNELS]
        channels = channels[energies[channels] >= LEAST_SHARE * energies.max()]
        if len(self._candidates) == MOST_CANDIDATES:
            self._candidates.remove(
                min(self._candidates, key=lambda c: (c.number, len(c.positions)))
            )
        position = float(end - PIECE + peak + BEFORE)
        self._candidates.append(_Candidate(channels, core[channels] @ _STEPS, [position]))

    def _is_unit(self, candidate: _Candidate) -> bool:
        """Tell whether its latest discharges have a living rhythm, and follow no other's."""
        latest = np.array(candidate.positions[-FEWEST:])
        intervals = np.diff(latest)
        if len(latest) < FEWEST or intervals.max() > UNEVEN * intervals.min():
            return False
        for other in self._candidates:
            lags = latest[:, None] - np.array(other.positions[-2 * FEWEST :])
            lags = np.sort(lags[(np.abs(lags) < FARTHEST) & ((lags > 0) | (other.number > 0))])
            if other is not candidate and (np.diff(lags) < JITTER[0]).any():
                return False
        return bool(np.ptp(intervals) > PERIODIC * intervals.mean())

    def _announce(self, candidate: _Candidate) -> Portrait:
        candidate.number, guide = self._next_number, self._guide
        self._next_number, self._room = self._next_number + 1, self._room - 1
        self._announced.append(Newcomer(candidate.number, candidate.positions[-FEWEST:]))
        core, template = candidate.cores[0], np.zeros((len(guide.noise), CORE), np.float32)
        template[candidate.channels] = core
        return Portrait(
            candidate.number,
            template,
            BEFORE,
            guide.corner_hz,
            guide.noise,
            USUAL_VARIABILITY,
            float(np.abs(core).max()),
            np.array(candidate.positions),
        )


@kernel
def match(cores: np.ndarray, channels: np.ndarray, piece: np.ndarray) -> tuple[float, float, float]:
    """Return the best cosine of a core within a piece, its size there, and its first column."""
    best, most = (0.0, 0.0, 0.0), np.float32(0)
    for column in range(PIECE - CORE + 1):
        for phase in range(PHASES):
            product = own = energy = np.float32(0)
            for w, c in enumerate(channels):
                for j in range(np.uint64(CORE)):
                    value, expected = piece[c, np.uint64(column) + j], cores[phase, w, j]
                    product += value * expected
                    own, energy = own + expected * expected, energy + value * value
            if product > most:
                cosine = product / np.sqrt(np.float64(own) * energy)
                best, most = (cosine, np.float64(product / own), column + phase / PHASES), product
    return best

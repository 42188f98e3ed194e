"""Keeping the set of tracks true to the signal: birth, split, merge, removal and publication."""

import itertools
from typing import NamedTuple

import numpy as np

from stages.decode.sweep import Discharges
from stages.errors import InputError
from stages.grid import PHASES, RATE_HZ, REACH
from stages.learn import trains
from stages.learn.averaging import VARIABILITY, update_templates
from stages.learn.proposals import propose_births, propose_split
from stages.learn.track import Track
from stages.unit import Unit
from stages.window import PAD, Window

YOUNG = 3  # steps for which a track is tested for redundancy every time
TRIAL_SEGMENTS = 10
MERGE_DISTANCE = 0.5  # of their mean energy: templates further apart are never one unit's
HANDOVER_DISTANCE = 0.2  # within this, a new track that starts as an old one rests is that unit
COOLING = 4  # steps for which a discarded template is not proposed again

FEWEST_PUBLISHED = 8
DISTINCT_PEAK = 8.0  # noise levels: a potential this large is a unit even if it fires irregularly


class Retirement(NamedTuple):
    """A published unit that is no longer followed, or has been merged `into` another."""

    number: int
    into: int | None = None
    shift: int = 0


class Learner:
    """Changes a window's tracks, and keeps its discharges in step with them."""

    def __init__(self, window: Window, max_units: int) -> None:
        self._window, self._max_units = window, max_units
        self._keys = itertools.count()
        self.next_number = 1
        self._discarded: list[tuple[int, np.ndarray]] = []
        self._steps = 0
        self._retired: list[Retirement] = []

    def adopt(self, template: np.ndarray) -> Track:
        """Start to follow a template given in the signal's own unit."""
        self._window.tracks.append(Track(next(self._keys), template.astype(np.float32)))
        return self._window.tracks[-1]

    def resume(self, unit: Unit, template: np.ndarray) -> None:
        """Follow a unit of an earlier run under its number."""
        if any(track.number == unit.unit for track in self._window.tracks):
            raise InputError(f"Two units have the number {unit.unit}. Give each its own.")
        track = self.adopt(template)
        track.number, track.age = unit.unit, YOUNG
        track.variability = min(max(unit.variability, VARIABILITY[0]), VARIABILITY[1])
        self.next_number = max(self.next_number, unit.unit + 1)

    def is_undecided(self, start: int, stop: int) -> bool:
        """Tell whether a young track that may yet be published fires in these samples."""
        window = self._window
        firing = set(window.found.between(start, stop).units.tolist())
        return any(not window.tracks[u].number and window.tracks[u].age < YOUNG for u in firing)

    def learn(self, start: int) -> list[Retirement]:
        """Learn from the window; what comes before sample `start` is not decoded again."""
        window = self._window
        self._steps += 1
        self._retired = []
        self._discarded = [entry for entry in self._discarded if entry[0] > self._steps]
        update_templates(window)
        for _ in range(2):
            if not (self._split() | self._give_birth(start)):
                break
            window.rebuild()
            window.decode(window.between(start, window.decoded), thorough=True)
            update_templates(window)
            self._merge()
            self._cull()
        else:
            window.decode(window.between(start, window.decoded), thorough=True)
        self._merge()
        self._cull()
        self._publish()
        for unit, track in enumerate(window.tracks):
            fired = np.count_nonzero(window.train(unit) > (window.size - RATE_HZ) * PHASES) > 2
            track.age, track.idle = track.age + 1, 0 if fired else track.idle + 1
        return self._retired

    def _give_birth(self, start: int) -> bool:
        born = False
        for template, places in propose_births(self._window, start):
            if not self._was_discarded(template) and self._has_room():
                self.adopt(template * self._window.noise[:, None])
                born = True
        return born

    def _split(self) -> bool:
        window, split = self._window, False
        for unit in range(len(window.templates)):
            proposal = propose_split(window, unit)
            if proposal is None or len(window.tracks) >= self._max_units:
                continue
            labels, template = proposal
            if self._was_discarded(template, 0.01):
                continue
            self.adopt(template * window.noise[:, None])
            window.found.units[np.flatnonzero(window.found.units == unit)[labels]] = (
                len(window.tracks) - 1
            )
            split = True
        if split:
            window.rebuild()
            update_templates(window)
        return split

    def _has_room(self) -> bool:
        return len(self._window.tracks) < self._max_units

    def _was_discarded(self, template: np.ndarray, within: float = 0.08) -> bool:
        limit = within * np.square(template).sum()
        return any(np.square(template - old).sum() < limit for _, old in self._discarded)

    def _distances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return aligned templates' squared distances over their mean energy, and their lags."""
        model = self._window.model
        total = model.energy[:, None] + model.energy + 1e-9
        return 2 * (total - model.overlap.max(axis=2)) / total, model.overlap.argmax(axis=2) - REACH

    def _merge(self) -> None:
        """Merge similar tracks whose trains interleave as one unit's would."""
        window = self._window
        while len(window.tracks) > 1:
            distances, lags = self._distances()
            pairs = np.argwhere(np.triu(distances < MERGE_DISTANCE, 1)).tolist()
            pairs.sort(key=lambda pair: distances[pair[0], pair[1]])
            pair = next(
                (p for p in pairs if self._are_one(p[0], p[1], distances[p[0], p[1]])), None
            )
            if pair is None:
                return
            keeper, leaver = sorted(pair, key=self._seniority)
            self._absorb(keeper, leaver, int(lags[leaver, keeper]))

    def _seniority(self, unit: int) -> tuple[float, int]:
        return self._window.tracks[unit].number or np.inf, -len(self._window.train(unit))

    def _are_one(self, one: int, other: int, distance: float) -> bool:
        window = self._window
        few, many = sorted((window.train(one), window.train(other)), key=len)
        seen, chance = trains.clashes(few, many)
        if chance >= 3 + 10 * distance and seen <= (0.3 - 0.4 * distance) * chance:
            return True
        # A unit whose shape moved while it rested comes back as a new track.
        old, new = sorted((one, other), key=self._seniority)
        if distance > HANDOVER_DISTANCE or window.tracks[new].number:
            return False
        train, earlier = window.train(new), window.train(old)
        if len(train) < FEWEST_PUBLISHED or not window.tracks[old].number:
            return False
        return seen <= 1 and bool(np.count_nonzero(earlier > train[1]) < len(train) / 4)

    def _absorb(self, keeper: int, leaver: int, lag: int) -> None:
        window = self._window
        kept, left = window.tracks[keeper], window.tracks[leaver]
        moved = window.found.units == leaver
        positions = np.clip(
            window.found.positions[moved] + lag, PAD * PHASES, window.decoded * PHASES - 1
        )
        own = window.train(keeper)
        if len(own):
            positions = positions[np.abs(trains.nearest_lags(positions, own)) > trains.SHORT // 4]
        window.replace(moved, Discharges(np.full(len(positions), keeper), positions))
        if left.number:
            self._retired.append(Retirement(left.number, kept.number, lag))
        self._discarded.append((self._steps + COOLING, window.templates[leaver]))
        window.remove(leaver)
        update_templates(window)
        window.decode(window.segments[window.holding(positions)])

    def _cull(self) -> None:
        """Remove tracks that fire too rarely, or that the others can stand in for."""
        window = self._window
        counts = np.bincount(window.found.units, minlength=len(window.tracks))
        in_turn = window.tracks[self._steps % len(window.tracks)] if window.tracks else None
        for track in [window.tracks[unit] for unit in np.argsort(counts, kind="stable")]:
            unit = window.tracks.index(track)
            train = window.train(unit)
            if track.number and len(train) < FEWEST_PUBLISHED:
                continue
            segments = window.segments[window.holding(train)]
            why = None
            if len(train) < 4 or (not track.number and track.idle > 4):
                why = "rare"
            elif (track.age < YOUNG or track is in_turn) and self._is_redundant(unit, segments):
                why = "redundant"
            if why:
                if track.number:
                    self._retired.append(Retirement(track.number))
                self._discarded.append((self._steps + COOLING, window.templates[unit]))
                window.remove(unit)
                window.decode(segments, thorough=True)

    def _is_redundant(self, unit: int, segments: np.ndarray) -> bool:
        window = self._window
        if not len(segments):
            return False
        trial = segments[:: -(-len(segments) // TRIAL_SEGMENTS)]
        losses = window.decode(trial, without=unit, apply=False, thorough=True).costs
        losses -= window.decode(trial, apply=False).costs
        # A template always fits the few discharges that it is the mean of.
        flattery = 12 * np.sqrt(np.count_nonzero(window.noise)) / len(segments)
        if window.tracks[unit].number:
            return bool(losses.mean() < 1.5 + flattery)
        return bool(np.median(losses) < 2 + 2 * flattery)

    def _publish(self) -> None:
        window = self._window
        for unit, track in enumerate(window.tracks):
            if track.number:
                continue
            train = window.train(unit)
            track.stimulus = track.stimulus or trains.keeps_machine_time(train)
            if not track.stimulus and self._is_motor_unit(unit, train):
                track.number = self.next_number
                self.next_number += 1

    def _is_motor_unit(self, unit: int, train: np.ndarray) -> bool:
        window = self._window
        if len(train) < FEWEST_PUBLISHED:
            return False
        intervals = np.diff(train)
        recent = train[-24:]
        steady = trains.steadiness(recent) > 0.4 + 1.5 / len(recent)
        distinct = (
            np.abs(window.templates[unit]).max() > DISTINCT_PEAK
            and len(train) >= 1.5 * FEWEST_PUBLISHED
            and np.median(intervals) < trains.PAUSE
            and np.mean(intervals < trains.SHORT) < 0.1
            and window.tracks[unit].age >= 2
        )
        return bool(steady or distinct) and not self._is_part(unit, train)

    def _is_part(self, unit: int, train: np.ndarray) -> bool:
        """Tell whether a track is locked to a larger or published one: a satellite, or its tail."""
        window = self._window
        for other, track in enumerate(window.tracks):
            senior = track.number or window.model.energy[other] > window.model.energy[unit]
            host = window.train(other)
            if other != unit and senior and len(host) and trains.locked_share(train, host)[0] > 0.5:
                return True
        return False

"""Carrying out the proposals that add looks or pulses. Each returns the looks that it changed."""

import numpy as np

from stages.decode.likelihood import temperature_of
from stages.learn.artefacts import is_common
from stages.learn.birth import STRIKING_MISFIT, Strays, propose_births
from stages.learn.clarity import CLEAR, FAINTEST, STRIKING, background, is_drowned, strength
from stages.learn.kinship import has_twin
from stages.learn.locks import LEAST_SHARE, find_lock, find_misuse, fused
from stages.learn.publication import WEAK
from stages.learn.readings import Reader, find_neighbours, new_reader
from stages.learn.recall import propose_recall
from stages.learn.split import Split, is_crowded, larger_of_two_sizes, propose_split, split_off
from stages.learn.thinning import propose_thinning
from stages.learn.workshop import Workshop
from stages.model.decomposition import shifted
from stages.model.scene import new_pulses
from stages.model.tracks import Look

MISFIT = 2.8  # local power over the expected that calls for an explanation
MOST_GROWTH = 2.0  # of a unit's energy by a fusion; beyond it, the whole is another's potential


class Nursery:
    """Remembers what births need from one step to the next."""

    def __init__(self, shop: Workshop) -> None:
        self._shop, self._own = shop, shop.own
        self._strays = Strays(shop.own.channels)
        self._neighbours = np.zeros((0, 0), np.int64)

    def give_birth(self, start: int) -> set[Look]:
        """Follow the shapes that recur among the misfits. A barren channel is tried less often."""
        own, schedule, born = self._own, self._shop.schedule, set()
        due = [schedule.is_due(channel) for channel in range(own.channels)]
        limits, span = np.where(due, MISFIT, STRIKING_MISFIT), (start, own.decoded)
        for shape, channel, positions in propose_births(self._reader(), span, limits, self._strays):
            noise = temperature_of(own.templates) * background(own, channel, positions)
            if np.square(shape.template).sum() < FAINTEST * noise:
                schedule.put_off(channel)
            elif own.has_room:
                look = own.add_look(shape)
                look.strays, look.home = int(np.count_nonzero(positions < start)), channel
                if has_twin(own, look, len(positions)):
                    own.remove_look(look)
                else:
                    born.add(look)
        return born

    def split(self) -> set[Look]:
        """Make two looks of each that holds two units."""
        own, changed = self._own, set()
        for look in list(own.looks.values()):
            if own.has_room and not look.track.curated and (split := self._split_of(look)):
                (staying, leaving), moved = split.shapes, split.leaving.copy()
                new = own.add_look(leaving)
                moved["look"], moved["gain"] = new.slot, 1
                own.replace(split.leaving, moved)
                size = np.linalg.norm(staying.template) / np.linalg.norm(look.shape.template)
                own.reshape(look, staying, float(size))
                changed |= {look, new}
        return changed

    def _split_of(self, look: Look) -> Split | None:
        own, schedule, track = self._own, self._shop.schedule, look.track
        if schedule.is_due((look, "split")) and is_crowded(own.model, look.slot, own.start):
            if is_drowned(own, track):
                return None
            schedule.put_off((look, "split"))
            return propose_split(own, self._reader(), look)
        pulses = own.pulses_of(look, own.start)
        if len(track.looks) == 1 and (larger := larger_of_two_sizes(pulses)) is not None:
            clear = strength(own, track) > STRIKING
            return split_off(self._reader(), look, pulses, larger) if clear else None
        return None

    def recall(self, start: int) -> set[Look]:
        """Give faint looks the discharges that they have missed."""
        own, schedule, changed = self._own, self._shop.schedule, set()
        for look in [look for look in own.looks.values() if schedule.is_due((look, "recall"))]:
            schedule.put_off((look, "recall"))
            faint = len(look.track.looks) == 1 and strength(own, look.track) < CLEAR
            if faint and (found := propose_recall(own, look, start)) is not None:
                own.replace(found[:0], found)
                schedule.hasten((look, "recall"))
                changed.add(look)
        return changed

    def thin(self, start: int) -> None:
        """Take from weak tracks the pulses that only crowd them, if the channels share noise.

        Elsewhere such pulses are more often another unit's, and a split needs them.
        """
        own = self._own
        weak = [look for look in own.looks.values() if look.support < WEAK]
        if weak and any(not k.track.number and is_common(own, k) for k in own.looks.values()):
            for look in [look for look in weak if len(look.track.looks) == 1]:
                crowded = is_crowded(own.model, look.slot, own.start)
                if crowded and (surplus := propose_thinning(own, look.track, start)) is not None:
                    own.replace(surplus, surplus[:0])

    def fuse(self) -> set[Look]:
        """Make one template of two that fire together, the smallest first."""
        own, energies = self._own, self._own.templates.looks["energy"]
        changed: set[Look] = set()
        due = [look for look in own.looks.values() if self._shop.is_due(look)]
        for look in sorted(due, key=lambda look: energies[look.slot]):
            lock = find_lock(own, look) if look not in changed else None
            if lock is None or not lock.fusible or lock.host in changed:
                continue
            whole, shape, kept = lock.host, fused(look, lock), lock.hosts
            since = max(int(lock.hosts["position"][0]), own.start)
            if len(lock.hosts) <= LEAST_SHARE * len(own.pulses_of(lock.host, since)):
                # The host was only covering a part of this look's potential.
                whole, shape, kept = look, shifted(shape, -lock.lag), lock.guests
            elif look.track.number and not lock.host.track.number:
                continue  # the host is fused into this one in its turn
            grown = np.square(shape.template).sum() > MOST_GROWTH * energies[whole.slot]
            if grown and whole.track.anchored and own.has_room:
                whole = own.add_look(shape)
            else:
                own.reshape(whole, shape)
            parts = np.concatenate([lock.hosts, lock.guests])
            own.replace(parts, new_pulses(whole.slot, kept["position"]))
            changed |= {look, lock.host, whole}
        return changed

    def relieve(self) -> set[Look]:
        """Give a look of its own to a form of one unit's potential that another's has covered."""
        own, schedule, changed = self._own, self._shop.schedule, set()
        for look in [look for look in own.looks.values() if schedule.is_due((look, "misuse"))]:
            schedule.put_off((look, "misuse"))
            lock = find_misuse(own, look) if own.has_room and look not in changed else None
            if lock and lock.host not in changed:
                new = own.add_look(fused(look, lock), lock.host.track)
                parts = np.concatenate([lock.hosts, lock.guests])
                own.replace(parts, new_pulses(new.slot, lock.hosts["position"]))
                schedule.hasten((look, "misuse"))
                changed |= {look, lock.host, new}
        return changed

    def _reader(self) -> Reader:
        if self._shop.schedule.is_due("neighbours"):
            self._neighbours = find_neighbours(self._own)
            self._shop.schedule.put_off("neighbours")
        return new_reader(self._own, self._neighbours)

"""One step of learning: the order in which the rules are applied, and an operator's orders."""

from stages.decode.search import QUICK
from stages.decode.sweep import Decoder
from stages.learn.artefacts import is_stimulus
from stages.learn.clarity import CLEAR, strength
from stages.learn.culling import cull
from stages.learn.identity import join, part, unite
from stages.learn.kinship import Union
from stages.learn.nursery import Nursery
from stages.learn.publication import is_motor_unit, is_untrusted
from stages.learn.satellites import lock_to_unit
from stages.learn.schedule import Schedule
from stages.learn.upkeep import average
from stages.learn.workshop import Workshop
from stages.model.overlaps import likeness
from stages.model.tracks import REJECTED, STIMULUS, Look, Track
from stages.signal.sampling import RATE_HZ

ROUNDS = 3  # of births in one step
FEWEST_UNTRIED = 20  # discharges with which a track is published at the step of its birth
STANDING, GRACE_STEPS = 4 * RATE_HZ, 7  # the age from which a unit is given so long to come free


class Learner:
    """Changes a decomposition's tracks, and keeps its pulses in step with them."""

    def __init__(self, decoder: Decoder, max_units: int) -> None:
        self._shop = shop = Workshop(decoder, max_units)
        self._own, self._nursery, self.register = shop.own, Nursery(shop), shop.register
        self._suspects: set[Track] = set()

    def learn(self, start: int, *, last: bool) -> None:
        """Learn from the recent signal. What comes before the sample `start` is final."""
        shop, own, nursery = self._shop, self._own, self._nursery
        shop.schedule.advance()
        average(shop, list(own.looks.values()))
        part(shop)
        changed = nursery.fuse() | nursery.relieve() | nursery.recall(start)
        changed |= set() if last else nursery.split()
        for parity in range(ROUNDS):
            if shop.decoder.credit > 0:
                changed |= nursery.give_birth(start)
            looks, changed = [look for look in own.looks.values() if look in changed], set()
            if not looks:
                break
            self._try(looks, start, parity % 2)
        unite(shop)
        older = [look for look in own.looks.values() if look.born < own.signal.end]
        cull(shop, [look for look in older if shop.is_due(look)])
        nursery.thin(start)
        self._withhold()
        self._demote()
        self._publish(start, last)

    def hasten(self) -> None:
        """Make all due that has been put off."""
        self._shop.schedule = Schedule()

    def confirm(self, start: int, cut: int) -> None:
        """Take the number from each weak unit that is not trusted when its first finals are due."""
        own = self._own
        for track in [t for t in own.tracks if t.number and not (t.anchored or t.curated)]:
            due = (own.train(track, start)["position"] < cut).any()
            if due and is_untrusted(own, track, start):
                self.register.retire(track)

    def forget(self) -> None:
        """Set all units' numbers aside, because the signal is about to be filtered anew."""
        self.register.start_over()
        self._shop.schedule, self._nursery = Schedule(), Nursery(self._shop)

    def is_undecided(self, start: int, stop: int) -> bool:
        """Tell whether a clear, young track that may yet be published fires in these samples."""
        own = self._own
        young = [track for track in own.tracks if not track.number and self._shop.is_young(track)]
        return self.register.open_to_new and any(
            (own.train(track, start)["position"] < stop).any() and strength(own, track) > CLEAR
            for track in young
        )

    def obey(self, action: str, unit: int | None, into: int | None) -> None:
        """Carry out an operator's action, unless its units have gone in the meantime."""
        own = self._own
        tracks = {track.number: track for track in own.tracks if track.number}
        if action == "reject" and unit in tracks:
            self.register.retire(tracks[unit])
            tracks[unit].withheld = REJECTED
        elif action == "merge" and unit in tracks and into in tracks:
            keeper, leaver = own.main_look(tracks[into]), own.main_look(tracks[unit])
            alike = likeness(own.templates, own.overlaps, leaver.slot, keeper.slot)
            join(self._shop, Union(keeper, leaver, *alike))
            keeper.track.curated = True
        elif action.endswith("learning"):
            self.register.open_to_new = action == "resume_learning"

    def _try(self, looks: list[Look], start: int, parity: int) -> None:
        """Decode again where some looks have changed, and keep those that prove worth it."""
        shop, own = self._shop, self._own
        zones = shop.decoder.zones_of({look.slot for look in looks})
        shop.decoder.decode(zones, start, own.decoded, QUICK, parity)
        slots = {slot for zone in zones for slot in zone.looks[: zone.own].tolist()}
        rivals = [look for look in own.looks.values() if look.slot in slots]
        for rival in rivals:
            rival.unrivalled_until = 0
        average(shop, [rival for rival in rivals if shop.is_young(rival)])
        cull(shop, looks)

    def _withhold(self) -> None:
        """Mark the tracks that seem to be stimuli, and set free those that prove not to be."""
        schedule = self._shop.schedule
        for track in self._own.tracks:
            if track.withheld != REJECTED and (not track.anchored or schedule.is_due(track)):
                schedule.put_off(track)
                track.withheld = STIMULUS if is_stimulus(self._own, track) else ""
                if track.withheld:
                    self.register.retire(track)

    def _demote(self) -> None:
        """Take the number from a unit that proves to be another's satellite.

        Two units of long standing are given time: one may just be covering a change in the other.
        """
        own, schedule = self._own, self._shop.schedule
        suspects, self._suspects = self._suspects, self._suspects & set(own.tracks)
        for track in [t for t in own.tracks if t.number and schedule.is_due((t, "satellite"))]:
            schedule.put_off((track, "satellite"))
            self._suspects.discard(track)
            if not (lock := lock_to_unit(own, track)):
                continue
            host = lock.host.track
            if track in suspects or own.signal.end - max(track.born, host.born) < STANDING:
                doubled = track.anchored and host.anchored  # both have these finals
                self.register.retire(track, None if doubled else host, -lock.lag)
            else:
                self._suspects.add(track)
                schedule.wait((track, "satellite"), GRACE_STEPS)
                schedule.hasten(own.main_look(track))

    def _publish(self, start: int, last: bool) -> None:
        """Number the motor units among the tracks that have been tried enough."""
        own, schedule = self._own, self._shop.schedule
        for track in [t for t in own.tracks if not t.number and self.register.open_to_new]:
            tried = last or track.born < own.signal.end or len(own.train(track)) >= FEWEST_UNTRIED
            if tried and is_motor_unit(own, track, start) and self.register.publish(track):
                schedule.hasten(int(own.templates.channels[track.looks[0].slot, 0]))
                for other in own.tracks:
                    schedule.hasten((other, "satellite"))

"""The published units: their figures over the whole run, and the events that announce them."""

from dataclasses import replace

from stages.events import Discharge, UnitChange
from stages.publish.handovers import Ends, partner_of
from stages.publish.portraits import Portrait, unit_of
from stages.publish.verdicts import FEWEST_JUDGED, Tally, judged, tally_of
from stages.signal.sampling import RATE_HZ
from stages.unit import Unit

UPDATE_STEPS = 4  # steps of hindsight between two announcements of a unit...
MOST_UPDATES = 6  # ...or more, so that a large array has about this many in a step


class Roster:
    """Follows the units from one review to the next."""

    def __init__(self) -> None:
        self._portraits: dict[int, Portrait] = {}
        self._tallies: dict[int, Tally] = {}

    def __len__(self) -> int:
        return len(self._portraits)

    @property
    def units(self) -> list[Unit]:
        """The units that are being followed, by number."""
        return self._units(sorted(self._portraits))

    def refresh(self, portraits: list[Portrait]) -> list[UnitChange]:
        """Take the latest look of each unit, and announce those that are new."""
        events = []
        for portrait in sorted(portraits, key=lambda portrait: portrait.number):
            number = portrait.number
            self._portraits[number] = portrait
            if number not in self._tallies:
                self._tallies[number] = Tally()
                (unit,) = self._units([number])
                events.append(UnitChange(change="new", unit=number, info=unit))
        return events

    def retire(self, number: int, into: int | None, shift: float) -> list[UnitChange]:
        """Announce that a unit is merged into another, or lost."""
        farewell = UnitChange(change="updated", unit=number, info=self._units([number])[0])
        del self._portraits[number]
        tally = self._tallies.pop(number)
        if into is None:
            return [farewell, UnitChange(change="lost", unit=number)]
        self._tallies[into] = self._tallies[into].joined(tally)
        return [UnitChange(change="merged", unit=number, into=into, shift_s=shift / RATE_HZ)]

    def count(self, finals: list[Discharge]) -> None:
        """Add final discharges to their units' figures."""
        for final in finals:
            self._tallies[final.unit].add(final.time_s, final.confidence)

    def updates(self, step: int | None = None) -> list[UnitChange]:
        """Announce the present state of the units whose turn it is at a step; by default of all."""
        period = max(UPDATE_STEPS, len(self._portraits) // MOST_UPDATES)
        numbers = sorted(self._portraits)
        if step is not None:
            numbers = [
                n for n in numbers if (step + (n if period > UPDATE_STEPS else 0)) % period == 0
            ]
        return [UnitChange(change="updated", unit=u.unit, info=u) for u in self._units(numbers)]

    def _units(self, numbers: list[int]) -> list[Unit]:
        ends = {number: tally.ends for number, tally in self._tallies.items()} if numbers else {}
        return [self._unit(number, ends) for number in numbers]

    def _unit(self, number: int, ends: dict[int, Ends]) -> Unit:
        portrait, tally = self._portraits[number], self._tallies[number]
        partner = partner_of(number, ends, lambda other: self._portraits[other].template)
        unit = judged(unit_of(portrait), tally, partner)
        if tally.discharges >= FEWEST_JUDGED:
            return unit
        recent = tally_of((position / RATE_HZ, None) for position in portrait.train.tolist())
        rate_hz, interval_cv = recent.rhythm()
        return replace(unit, rate_hz=rate_hz, interval_cv=interval_cv)

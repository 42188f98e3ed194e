"""The units of a run, as its `unit` events tell of them."""

from stages.events import UnitChange
from stages.unit import Unit


class Roster:
    """Follows `unit` events: which units there are, and where merged ones went."""

    def __init__(self) -> None:
        self._units: dict[int, Unit] = {}
        self.lost: set[int] = set()
        self.merged: dict[int, tuple[int, float]] = {}
        """For each merged unit: the unit that it ended up in, and the shift of its times."""

    @property
    def units(self) -> list[Unit]:
        """The units by number, as last described. Lost ones are there, merged ones are not."""
        return [self._units[number] for number in sorted(self._units)]

    @property
    def followed(self) -> list[Unit]:
        """The units that are neither merged nor lost."""
        return [unit for unit in self.units if unit.unit not in self.lost]

    def take(self, event: UnitChange) -> None:
        """Apply one change."""
        if event.info is not None and event.unit not in self.merged:
            self._units[event.unit] = event.info
        if event.change == "lost":
            self.lost.add(event.unit)
        elif event.change == "merged" and event.into is not None:
            self._units.pop(event.unit, None)
            for earlier, (into, shift_s) in self.merged.items():
                if into == event.unit:
                    self.merged[earlier] = (event.into, shift_s + event.shift_s)
            self.merged[event.unit] = (event.into, event.shift_s)

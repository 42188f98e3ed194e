"""The published units: their figures over the whole run, and the events that announce them."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from stages.events import Discharge, UnitChange
from stages.grid import LEAD, RATE_HZ, STEP_HZ
from stages.learn.track import Portrait
from stages.learn.trains import PAUSE, SHORT
from stages.unit import Unit, Verdict

FEWEST_JUDGED = 10  # final discharges before there is a verdict
REGULAR_CV = 0.3  # Ge et al. 2010
GOOD_ACCURACY, FAIR_ACCURACY = 0.85, 0.5
GOOD_SNR, FAIR_SNR = 8.0, 5.5
UNSTABLE = 0.11  # variability
MOST_SHORT = 0.05  # the share of intervals under 20 ms; more than doublets explain


@dataclass
class Tally:
    """Sums over a unit's discharges."""

    discharges: int = 0
    intervals: int = 0
    short: int = 0
    total_s: float = 0.0
    squares: float = 0.0
    sure: int = 0
    expected: float = 0.0
    last_s: float = -math.inf

    def add(self, time_s: float, confidence: float | None = None) -> None:
        """Count the unit's next discharge."""
        interval_s, self.last_s = time_s - self.last_s, time_s
        self.discharges += 1
        if interval_s < PAUSE / STEP_HZ:
            self.intervals += 1
            self.short += interval_s < SHORT / STEP_HZ
            self.total_s += interval_s
            self.squares += interval_s**2
        if confidence is not None:
            self.sure += confidence >= 0.99
            self.expected += max(confidence, 0.5)

    def joined(self, other: "Tally") -> "Tally":
        """Return the tally of two units that are one."""
        sums = [a + b for a, b in zip(astuple(self)[:-1], astuple(other)[:-1], strict=True)]
        return Tally(*sums, max(self.last_s, other.last_s))  # type: ignore[call-arg]

    def rhythm(self) -> tuple[float | None, float | None]:
        """Return the firing rate and the intervals' coefficient of variation."""
        if self.intervals < 3 or not self.total_s:
            return None, None
        mean_s = self.total_s / self.intervals
        sd_s = math.sqrt(max(self.squares / self.intervals - mean_s**2, 0))
        return round(1 / mean_s, 2), round(sd_s / mean_s, 3)


class Roster:
    """Follows the units from one review to the next."""

    def __init__(self, highpass_hz: float) -> None:
        self._highpass_hz = highpass_hz
        self._portraits: dict[int, Portrait] = {}
        self._tallies: dict[int, Tally] = {}

    def __len__(self) -> int:
        return len(self._portraits)

    @property
    def units(self) -> list[Unit]:
        """The units that are being followed, by number."""
        return [self._unit(number) for number in sorted(self._portraits)]

    def refresh(self, portraits: list[Portrait]) -> list[UnitChange]:
        """Take the latest look of each unit, and announce those that are new."""
        events = []
        for portrait in sorted(portraits, key=lambda portrait: portrait.number):
            number = portrait.number
            self._portraits[number] = portrait
            if number not in self._tallies:
                self._tallies[number] = Tally()
                events.append(UnitChange(change="new", unit=number, info=self._unit(number)))
        return events

    def retire(self, number: int, into: int | None, shift: int) -> list[UnitChange]:
        """Announce that a unit is merged into another, or lost."""
        farewell = UnitChange(change="updated", unit=number, info=self._unit(number))
        del self._portraits[number]
        tally = self._tallies.pop(number)
        if into is None:
            return [farewell, UnitChange(change="lost", unit=number)]
        self._tallies[into] = self._tallies[into].joined(tally)
        return [UnitChange(change="merged", unit=number, into=into, shift_s=shift / STEP_HZ)]

    def count(self, finals: list[Discharge]) -> None:
        """Add final discharges to their units' figures."""
        for final in finals:
            self._tallies[final.unit].add(final.time_s, final.confidence)

    def updates(self) -> list[UnitChange]:
        """Announce the present state of every unit."""
        return [UnitChange(change="updated", unit=unit.unit, info=unit) for unit in self.units]

    def _unit(self, number: int) -> Unit:
        portrait, tally = self._portraits[number], self._tallies[number]
        timing = tally
        if tally.discharges < FEWEST_JUDGED:
            timing = Tally()
            for position in portrait.train.tolist():
                timing.add(position / STEP_HZ)
        rate_hz, interval_cv = timing.rhythm()
        accuracy = round(min(tally.sure / tally.expected, 1.0), 4) if tally.expected else None
        return Unit(
            unit=number,
            template=np.ascontiguousarray(portrait.template.T),
            template_rate_hz=float(RATE_HZ),
            reference_s=LEAD / RATE_HZ,
            highpass_hz=self._highpass_hz,
            noise=portrait.noise,
            variability=round(float(portrait.variability), 4),
            discharges=tally.discharges,
            rate_hz=rate_hz,
            interval_cv=interval_cv,
            snr=round(portrait.snr, 1),
            accuracy=accuracy,
            verdict=_verdict(tally, portrait, interval_cv, accuracy),
        )


def _verdict(tally: Tally, portrait: Portrait, cv: float | None, accuracy: float | None) -> Verdict:
    if tally.discharges < FEWEST_JUDGED:
        return "learning"
    if portrait.variability > UNSTABLE or (cv or 0) > 2 * REGULAR_CV:
        return "doubtful"
    snr = portrait.snr
    accuracy = 1.0 if accuracy is None else accuracy
    if snr < FAIR_SNR or accuracy < FAIR_ACCURACY or tally.short > MOST_SHORT * tally.discharges:
        return "doubtful"
    regular = cv is not None and cv < REGULAR_CV
    return "good" if regular and snr >= GOOD_SNR and accuracy >= GOOD_ACCURACY else "fair"

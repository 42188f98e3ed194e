"""Making a decomposition of a signal from given trains."""

from collections.abc import Mapping, Sequence

import numpy as np

from stages.decode.segments import BLOCK
from stages.events import Trace
from stages.learn.averaging import propose_shape
from stages.learn.judge import rhythm_odds
from stages.model.decomposition import Decomposition, shifted
from stages.model.overlaps import likeness
from stages.model.scene import new_pulses, subtracted
from stages.model.templates import LEAD
from stages.model.tracks import Look, Track
from stages.offline.conditioning import TAIL
from stages.offline.shapes import further_shape, median_shape
from stages.publish.portraits import portrait_of, stored_shape, unit_of
from stages.signal.recent import Signal
from stages.signal.sampling import RATE_HZ, TOLERANCE
from stages.unit import Unit

FEWEST = 8  # discharges whose median is trusted over a template that was given
ROUNDS = 2  # of averaging
MOST_LOOKS = 3  # of one unit
SPARE_LOOKS = 12  # for bystanders, beside one for each unit
ALIKE = 0.93  # the correlation from which two looks of about one size could stand for each other
SAME_SIZE = 1.6  # the ratio of their energies that is still about one size
TWO_TRAINS = -8.0  # nats for one train, below which two shapes are two units

Call = tuple[float, int]
"""A time in seconds of the run, and a unit's number."""


class Fit:
    """A signal that begins at `start_s`, decomposed as some trains say.

    A unit with few discharges here keeps the template that `units` gives it.
    """

    def __init__(
        self,
        signal: Signal,
        start_s: float,
        trains: Mapping[int, np.ndarray],
        units: Sequence[Unit],
    ) -> None:
        known = {unit.unit: unit for unit in units}
        numbers = sorted({*known, *trains})
        self.start_s, self.own = (
            start_s,
            Decomposition(signal, (MOST_LOOKS + 1) * len(numbers) + SPARE_LOOKS),
        )
        self._tracks: dict[int, Track] = {}
        self._lags: dict[int, float] = {}  # samples from a unit's given times to its pulses
        own = self.own
        own.catch_up()
        own.decoded = (signal.end - TAIL) // BLOCK * BLOCK
        for number in numbers if signal.noise.any() else ():
            self._add_unit(number, trains.get(number, np.zeros(0)), known.get(number))
        self.refit()
        if [track for track in own.tracks if self._add_further_looks(track)]:
            self.refit()
        self._drop_silent_twins()
        self.given = own.pulses(0, own.decoded)
        """The pulses of the given trains; the decomposition may be decoded away from them."""
        self._main = {number: own.main_look(track).slot for number, track in self._tracks.items()}
        self.units = [self._unit(number, known.get(number)) for number in self._tracks]
        """The units with the templates that fit here."""
        shown = self.given.copy()
        shown["look"] = [self._main[number] for number in own.numbers()[shown["look"]].tolist()]
        left = subtracted(signal, own.templates, shown, (0, signal.end - TAIL))
        self.residual = Trace(start_s, RATE_HZ, left.T * signal.noise)
        """The signal less those templates at the given times."""

    def refit(self) -> None:
        """Let all looks follow their pulses, and measure the background that is left."""
        own = self.own
        for _ in range(ROUNDS):
            for look in own.looks.values():
                if len(own.pulses_of(look)) >= FEWEST and (
                    proposal := propose_shape(own, look, everywhere=True, latest=False)
                ):
                    own.reshape(look, *proposal)
        own.measure_background(0)

    def position(self, time_s: float) -> float:
        """Return a time in samples."""
        return (time_s - self.start_s) * RATE_HZ

    def span_s(self, first: float, end: float, looks: np.ndarray) -> tuple[float, float]:
        """Return times that hold all calls of some looks whose pulses lie in [first, end)."""
        lags = [
            0.0,
            *(self._lags.get(number, 0.0) for number in self.own.numbers()[looks].tolist()),
        ]
        edges = np.array([first - max(lags), end - min(lags)]) / RATE_HZ + self.start_s
        return float(edges[0]), float(edges[1])

    def calls(self, pulses: np.ndarray) -> list[Call]:
        """Return pulses as the given trains would have them, less those of bystanders."""
        pulses = pulses[self.own.numbers()[pulses["look"]] > 0]
        numbers = self.own.numbers()[pulses["look"]].tolist()
        return [
            (self.start_s + (position - self._lags[number]) / RATE_HZ, number)
            for position, number in zip(pulses["position"].tolist(), numbers, strict=True)
        ]

    def pulses(self, calls: Sequence[Call], reach: float) -> np.ndarray:
        """Return calls as pulses, with the look and gain of their unit's pulse within `reach`.

        The look is -1 where there is no template, or no signal.
        """
        times_s, numbers = np.array(calls, np.float64).reshape(-1, 2).T
        pulses, signal = new_pulses(-1, (times_s - self.start_s) * RATE_HZ), self.own.signal
        for number, track in self._tracks.items():
            rows, train = np.flatnonzero(numbers == number), self.own.train(track)
            pulses["position"][rows] += self._lags[number]
            pulses["look"][rows] = self._main[number]
            if len(train):
                distances = np.abs(pulses["position"][rows, None] - train["position"])
                near = distances.min(axis=1) <= reach
                for field in ("look", "gain"):
                    pulses[field][rows[near]] = train[field][distances.argmin(axis=1)[near]]
        inside = (pulses["position"] >= 0) & (pulses["position"] < signal.end)
        columns = (pulses["position"] * inside).astype(int) - signal.origin
        pulses["look"][~(inside & signal.usable[:, columns].any(axis=0))] = -1
        return pulses

    def _add_unit(self, number: int, times_s: np.ndarray, known: Unit | None) -> None:
        own, positions = self.own, (times_s - self.start_s) * RATE_HZ
        positions = positions[(positions >= 0) & (positions < own.decoded)]
        if known and known.highpass_hz != own.signal.highpass.corner_hz:
            known = None
        shape, lag = None, 0.0
        if len(positions) >= (FEWEST if known else 1):
            shape, lag = median_shape(own, positions)
        if known and (shape is None or not shape.template.any()):
            shape = stored_shape(known, own.signal.scale)
            lag = float(np.square(shape.template).sum(axis=0).argmax() - LEAD)
            shape = shifted(shape, -lag) if lag else shape
        if shape is not None and shape.template.any():
            look, positions = own.add_look(shape), positions + lag
            pulses = new_pulses(look.slot, positions[(positions >= 0) & (positions < own.decoded)])
            own.replace(pulses[:0], pulses)
            look.track.number, self._tracks[number], self._lags[number] = number, look.track, lag

    def _add_further_looks(self, track: Track) -> bool:
        """Give a unit more looks, unless they would excuse wrong labels. Tell if it got any."""
        own = self.own
        while len(track.looks) < MOST_LOOKS and (found := further_shape(own, track.looks[0])):
            (shape, leaving), train = found, own.train(track)
            staying = train[~np.isin(train["position"], leaving["position"])]
            if rhythm_odds(own, staying, leaving) < TWO_TRAINS:
                break
            look = own.add_look(shape, track)
            if self._has_twin(look):
                own.remove_look(look)
                break
            own.replace(leaving, new_pulses(look.slot, leaving["position"]))
        return len(track.looks) > 1

    def _drop_silent_twins(self) -> None:
        """Leave out a silent unit with the shape of one that fires: its heir or its forerunner."""
        for number, track in list(self._tracks.items()):
            if not len(self.own.train(track)) and self._has_twin(track.looks[0]):
                self.own.remove_look(track.looks[0])
                del self._tracks[number]

    def _has_twin(self, look: Look) -> bool:
        """Tell whether a look without pulses is another unit's, or its own unit's mistimed."""
        own, energies = self.own, self.own.templates.looks["energy"]
        for other in own.looks.values():
            ratio = energies[look.slot] / energies[other.slot]
            if 1 / SAME_SIZE < ratio < SAME_SIZE and len(own.pulses_of(other)):
                alike, lag = likeness(own.templates, own.overlaps, look.slot, other.slot)
                if alike > ALIKE and (other.track is not look.track or abs(lag) > TOLERANCE):
                    return True
        return False

    def _unit(self, number: int, known: Unit | None) -> Unit:
        portrait = portrait_of(self.own, self._tracks[number], self.own.signal.noise)
        return unit_of(portrait._replace(reference=portrait.reference - self._lags[number]), known)

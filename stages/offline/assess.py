"""A-posteriori analysis of someone else's annotation (McGill and Marateb 2011).

The signal is taken a few seconds at a time, with templates from the annotation itself (eq. 3.3).
"""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stages.offline.stretch import Stretch
from stages.publish.handovers import partner_of
from stages.publish.verdicts import Tally, judged
from stages.settings import Settings, check_signal
from stages.unit import Unit

INTERVAL_S = 3.0  # with its context, the paper's five seconds; a stream's templates follow as fast
CONTEXT_S = 1.0  # on each side of an interval
FEWEST = 3  # discharges that make a template; one alone would always fit itself


class Row(NamedTuple):
    time_s: float
    unit: str
    confidence: float | None
    rating: str


@dataclass
class Assessment:
    rows: list[Row] = field(default_factory=list)
    """Each annotated discharge, and each likely missed one (``LFN``), in time order."""
    units: dict[str, Unit] = field(default_factory=dict)
    """Each unit that could be judged, with its last template and the figures that a run gives."""
    unexplained: float = 0.0
    """The expected number of anomalous segments and intervals (eq. 6.5)."""
    unexplained_share: float | None = None
    """The median share of a second's activity that the annotation leaves in the residual."""

    @property
    def accuracy(self) -> dict[str, float]:
        """For each unit, the expected share of its discharges that are right to 0.5 ms."""
        return {name: u.accuracy for name, u in self.units.items() if u.accuracy is not None}


def assess(
    blocks: Iterable[np.ndarray],
    rate_hz: float,
    channels: int,
    trains: Mapping[str, np.ndarray],
    settings: Settings = Settings(),  # noqa: B008 - it is frozen
) -> Assessment:
    """Rate `trains`, each unit's times in seconds, against blocks of (samples, channels)."""
    check_signal(rate_hz, channels)
    names, result = dict(enumerate(trains, 1)), Assessment()
    known: dict[int, Unit] = {}
    shares: list[float] = []
    for samples, first_s, (start_s, stop_s) in _intervals(blocks, rate_hz, channels):
        end_s, near = first_s + len(samples) / rate_hz, {}
        for number, name in names.items():
            times_s = np.asarray(trains[name])
            inside = (times_s >= first_s) & (times_s < end_s)
            if inside.sum() >= (1 if number in known else FEWEST):
                near[number], times_s = times_s[inside], times_s[~inside]
            unjudged_s = times_s[(times_s >= start_s) & (times_s < stop_s)]
            result.rows += [Row(time_s, name, None, "UP") for time_s in unjudged_s.tolist()]
        stretch = Stretch(samples, rate_hz, first_s, near, list(known.values()), settings)
        result.rows += [
            Row(row.time_s, names[row.unit], row.confidence, row.rating)
            for row in stretch.rate()
            if start_s <= row.time_s < stop_s
        ]
        span_s = max(start_s, first_s), min(stop_s, end_s)
        result.unexplained += stretch.unexplained(*span_s)
        shares += stretch.unexplained_shares(*span_s)
        known |= {unit.unit: unit for unit in stretch.units}
    result.rows.sort(key=lambda row: row[:2])
    result.units = _judge({names[number]: known[number] for number in sorted(known)}, result.rows)
    result.unexplained_share = statistics.median_low(shares) if shares else None
    return result


def _judge(units: Mapping[str, Unit], rows: list[Row]) -> dict[str, Unit]:
    """Give units their figures. A likely missed discharge counts against a unit's verdict."""
    tallies = {name: Tally() for name in units}
    for row in rows:
        if row.unit in tallies and row.rating == "LFN":
            tallies[row.unit].missed += 1
        elif row.unit in tallies:
            tallies[row.unit].add(row.time_s, row.confidence)
    ends = {name: tally.ends for name, tally in tallies.items()}
    return {
        name: judged(unit, tallies[name], partner_of(name, ends, lambda n: units[n].template))
        for name, unit in units.items()
    }


def _intervals(
    blocks: Iterable[np.ndarray], rate_hz: float, channels: int
) -> Iterator[tuple[np.ndarray, float, tuple[float, float]]]:
    """Yield overlapping stretches of signal, each with its start and the times that it rates."""
    interval, context = round(INTERVAL_S * rate_hz), round(CONTEXT_S * rate_hz)
    held, first, start_s = [np.zeros((0, channels), np.float32)], 0, -math.inf
    for block in blocks:
        held.append(np.reshape(block, (-1, channels)))
        while sum(map(len, held)) >= 2 * interval:  # so that the last stretch is not a short one
            samples, stop_s = np.concatenate(held), (first + interval + context) / rate_hz
            yield samples[: interval + 2 * context], first / rate_hz, (start_s, stop_s)
            held, first, start_s = [samples[interval:]], first + interval, stop_s
    yield np.concatenate(held), first / rate_hz, (start_s, math.inf)

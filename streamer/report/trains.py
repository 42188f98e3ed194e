"""A run's discharges, unit by unit."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from sinks.monitor.look import DOUBTFUL_BELOW, unit_colour
from stages.unit import Unit
from streamer.runs import Row, Run

PAUSE_S = 0.5  # a longer interval is a rest: motor units do not sustain less than 2 Hz
BLIND_S = 0.02  # a shorter gap, such as a clipped peak, seldom hides a discharge


@dataclass(frozen=True, kw_only=True)
class Train:
    """One unit and its final discharges."""

    unit: Unit
    times_s: np.ndarray
    confidences: np.ndarray
    """NaN where a discharge has none."""
    ratings: Counter[str | None]
    gaps_s: np.ndarray
    """The middles of the gaps that may hide a discharge."""

    @property
    def colour(self) -> str:
        return unit_colour(self.unit.unit)

    @property
    def doubtful(self) -> np.ndarray:
        """A mask over the discharges."""
        return self.confidences < DOUBTFUL_BELOW

    @property
    def intervals_s(self) -> np.ndarray:
        """The intervals between discharges, rests and gaps left out."""
        return np.diff(self.times_s)[self._firing]

    @property
    def _firing(self) -> np.ndarray:
        """A mask over the intervals: those that are no rest, and cross no gap."""
        crossed = np.diff(np.searchsorted(self.gaps_s, self.times_s))
        return (np.diff(self.times_s) <= PAUSE_S) & (crossed == 0)

    def rates_hz(self, times_s: np.ndarray, window_s: float) -> np.ndarray:
        """Return the rate while active in a window around each time; NaN in a rest or gap."""
        if len(self.times_s) < 2:
            return np.full(len(times_s), np.nan)
        intervals_s = np.diff(self.times_s)
        firing = self._firing

        def within(amounts: np.ndarray, width_s: float) -> np.ndarray:
            total = np.concatenate([[0], np.cumsum(amounts * firing)])
            edges = np.interp([times_s - width_s / 2, times_s + width_s / 2], self.times_s, total)
            return edges[1] - edges[0]

        active = within(intervals_s, window_s / 10) > 0
        active_s = np.where(active, within(intervals_s, window_s), np.nan)
        return within(np.ones(len(intervals_s)), window_s) / active_s


def gather_trains(run: Run) -> list[Train]:
    """Return a train for each unit of the run, by number."""
    rows: defaultdict[int, list[Row]] = defaultdict(list)
    for row in run.discharges:
        rows[row.unit].append(row)
    blind = (gap for gap in run.gaps if gap.end_s - gap.time_s >= BLIND_S)
    gaps_s = np.sort([(gap.time_s + gap.end_s) / 2 for gap in blind])
    return [
        Train(
            unit=unit,
            times_s=np.array([row.time_s for row in rows[unit.unit]]),
            confidences=np.array([row.confidence for row in rows[unit.unit]], dtype=float),
            ratings=Counter(row.rating for row in rows[unit.unit]),
            gaps_s=gaps_s,
        )
        for unit in run.units
    ]

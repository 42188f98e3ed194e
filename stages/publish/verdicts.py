"""A unit's figures and its verdict, from its discharges. Finished runs need this without numba."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field, replace

from stages.publish.handovers import LATEST, PACE, Ends
from stages.unit import Unit, Verdict

FEWEST_JUDGED = 10  # final discharges before there is a verdict
PAUSE = 3.0  # times the unit's running interval
LONGEST_S = 10.0  # that the first interval may be, to set that
PACE_MEMORY = 0.25  # the weight of an interval in the running one
HOLE = 1.7  # times the running interval, where a steady unit has had a discharge missed
STEADY = 0.22  # the usual change of an interval from the running one, below which holes are counted
GOOD, FAIR = 0.98, 0.9  # the least mean confidence of such units
FEWEST_GOOD = 40  # discharges; a shorter train is too often a fragment of a longer one
MOST_HOLES = 0.06  # in a good unit's intervals
FAINT = 6.0  # noise levels
UNSTABLE = 0.1  # variability
SPARSE_S = 0.35  # a running interval at which units keep no rhythm
PARTNERED = "it may be the same as unit "


@dataclass
class Tally:
    """Sums over a unit's discharges."""

    discharges: int = 0
    intervals: int = 0
    total_s: float = 0.0
    squares: float = 0.0
    holes: int = 0
    changes: float = 0.0
    """Of the other intervals from the running one, as shares of that."""
    rated: int = 0
    missed: int = 0
    """Discharges that are known to be lacking."""
    confidence: float = 0.0
    pace_s: float = 0.0
    earliest_s: list[float] = field(default_factory=list)
    latest_s: list[float] = field(default_factory=list)

    @property
    def ends(self) -> Ends:
        """How the train begins and ends."""
        return Ends(self.discharges, self.earliest_s, self.latest_s)

    def add(self, time_s: float, confidence: float | None = None) -> None:
        """Count the unit's next discharge."""
        interval_s = time_s - self.latest_s[-1] if self.latest_s else math.inf
        if self.discharges < PACE:
            self.earliest_s.append(time_s)
        self.latest_s.append(time_s)
        del self.latest_s[:-LATEST]
        self.discharges += 1
        if 0 < interval_s < LONGEST_S:
            ratio = interval_s / (self.pace_s or interval_s)
            self.pace_s = (self.pace_s or interval_s) * (1 + PACE_MEMORY * (min(ratio, 2) - 1))
            if ratio < PAUSE:
                self.intervals += 1
                self.total_s += interval_s
                self.squares += interval_s**2
                self.holes += ratio > HOLE
                self.changes += abs(ratio - 1) * (ratio <= HOLE)
        if confidence is not None:
            self.rated += 1
            self.confidence += confidence

    def joined(self, other: "Tally") -> "Tally":
        """Return the tally of two units that are one."""
        sums = [a + b for a, b in zip(astuple(self)[:-3], astuple(other)[:-3], strict=True)]
        return replace(
            Tally(*sums),
            pace_s=self.pace_s,
            earliest_s=sorted(self.earliest_s + other.earliest_s)[:PACE],
            latest_s=sorted(self.latest_s + other.latest_s)[-LATEST:],
        )

    def rhythm(self) -> tuple[float | None, float | None]:
        """Return the firing rate and the intervals' coefficient of variation."""
        if self.intervals < 3 or not self.total_s:
            return None, None
        mean_s = self.total_s / self.intervals
        sd_s = math.sqrt(max(self.squares / self.intervals - mean_s**2, 0))
        return round(1 / mean_s, 2), round(sd_s / mean_s, 3)

    def accuracy(self) -> float | None:
        """Return the expected share of the discharges that are right to 0.5 ms.

        McGill and Marateb's bound (eq. 6.4) counts only the sure ones. That gives nothing to a unit
        whose discharges are each 98% likely, and swings with the least change around 99%.
        """
        return round(self.confidence / self.rated, 4) if self.rated else None


def tally_of(discharges: Iterable[tuple[float, float | None]]) -> Tally:
    """Return the tally of a train: each discharge's time and confidence, in order."""
    tally = Tally()
    for time_s, confidence in discharges:
        tally.add(time_s, confidence)
    return tally


def judged(unit: Unit, tally: Tally, partner: int | str | None = None) -> Unit:
    """Return a unit with the figures and the verdict that follow from a tally and `partner_of`."""
    (rate_hz, interval_cv), (verdict, reason) = tally.rhythm(), _verdict(tally, unit)
    if partner is not None and verdict in ("good", "fair") and tally.rated:
        verdict, reason = "fair", f"{PARTNERED}{partner}"
    return replace(
        unit,
        discharges=tally.discharges,
        rate_hz=rate_hz,
        interval_cv=interval_cv,
        accuracy=tally.accuracy(),
        verdict=verdict,
        reason=reason,
    )


def _verdict(tally: Tally, unit: Unit) -> tuple[Verdict, str]:
    """Say whether the train is right, and if not surely so, why. How the unit fires is no fault."""
    if tally.discharges < FEWEST_JUDGED:
        return "learning", "too few discharges yet"
    if not tally.rated:
        return "fair", "not rated, since revision is off"
    intervals, confidence = max(tally.intervals, 1), tally.confidence / tally.rated
    steady = tally.changes < STEADY * (intervals - tally.holes)
    if confidence >= GOOD and tally.discharges < FEWEST_GOOD:
        return "fair", "too few discharges to be sure"
    if confidence >= GOOD:
        missed = max(tally.holes * steady, tally.missed) > MOST_HOLES * intervals
        return ("fair", "discharges seem to be missing") if missed else ("good", "")
    if unit.snr < FAINT:
        reason = "barely above the noise"
    elif unit.variability > UNSTABLE:
        reason = "its shape is unstable"
    elif tally.pace_s > SPARSE_S and not steady:
        reason = "it fires too seldom for a rhythm to confirm it"
    else:
        reason = (
            "others could explain some discharges" if steady else "irregular: it may be a mixture"
        )
    return "fair" if confidence >= FAIR else "doubtful", reason

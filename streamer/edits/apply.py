"""A run with its edits in force."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stages.publish.handovers import LATEST, PACE, Ends, partner_of
from stages.publish.verdicts import PARTNERED, Tally, judged, tally_of
from stages.unit import Unit
from streamer.edits.edit import BY_A_PERSON, Key, Net
from streamer.edits.log import EditLog
from streamer.runs.discharges import Discharges, Row
from streamer.runs.run import Run

SAME_S = 1.6e-6  # times are written to the microsecond, and a half may be rounded either way
LEAST_RATED = 0.9  # the share of a good unit's discharges that have a confidence
NOT_RATED = "edited, and not yet rated in review"


def with_edits(run: Run, net: Net | None = None) -> Run:
    """Return an automatic run with these edits, by default those in its folder."""
    if net is None:
        net = EditLog(run.folder).net if run.folder else Net()
    if not net.count:
        return run
    discharges = _discharges(run.discharges, net)
    units: dict[int, Unit | None] = {unit.unit: unit for unit in run.units} | net.units
    changed = {unit for _, unit in (*net.put, *net.dropped, *net.ratings)} | set(net.units)
    kept = {number: unit for number, unit in sorted(units.items()) if unit is not None}
    revised = bool(np.isfinite(run.discharges.confidence).any())
    changed |= {number for number, unit in kept.items() if unit.reason.startswith(PARTNERED)}
    rows = dict.fromkeys(kept, np.zeros(0, int)) | discharges.by_unit()
    ends = {number: _ends(discharges.time_s, rows[number]) for number in kept}
    for number in kept:
        partner = partner_of(number, ends, lambda other: kept[other].template)
        if number in changed or partner in changed:
            train = discharges.select(rows[number])
            kept[number] = _rejudged(kept[number], train, partner, revised=revised)
    return replace(
        run,
        discharges=discharges,
        units=list(kept.values()),
        lost=frozenset(run.lost & kept.keys() - net.units.keys()),
        edits=net.count,
        unit_names={number: name for number, name in net.names.items() if name and number in kept},
    )


def find(discharges: Discharges, keys: Collection[Key]) -> np.ndarray:
    """Return the row of each of these discharges, or -1."""
    times_s, units = np.array(list(keys), np.float64).reshape(-1, 2).T
    rows = discharges.time_s.searchsorted(times_s - SAME_S)
    ends = discharges.time_s.searchsorted(times_s + SAME_S)
    found = np.full(len(rows), -1)
    while len(sought := np.flatnonzero((rows < ends) & (found < 0))):
        hits = sought[discharges.unit[rows[sought]] == units[sought]]
        found[hits] = rows[hits]
        rows += 1
    return found


def _discharges(automatic: Discharges, net: Net) -> Discharges:
    gone = find(automatic, [*net.dropped, *net.put])
    stays = np.ones(len(automatic), bool)
    stays[gone[gone >= 0]] = False
    new = Discharges.of(Row(*at, edited=why in BY_A_PERSON) for at, why in net.put.items())
    stamped = np.isfinite(automatic.lsl_time)
    if stamped.any():
        times_s = automatic.time_s[stamped]
        offsets_s = np.interp(new.time_s, times_s, automatic.lsl_time[stamped] - times_s)
        new.lsl_time[:] = new.time_s + offsets_s
    result = Discharges.joined([automatic.select(stays), new]).in_order()
    if net.ratings:
        rows = find(result, net.ratings)
        confidences, ratings = zip(*net.ratings.values(), strict=True)
        result.confidence[rows[rows >= 0]] = np.array(confidences, np.float64)[rows >= 0]
        result.rating[rows[rows >= 0]] = np.array(ratings, object)[rows >= 0]
    return result


def _ends(times_s: np.ndarray, rows: np.ndarray) -> Ends:
    return Ends(len(rows), times_s[rows[:PACE]].tolist(), times_s[rows[-LATEST:]].tolist())


def _rejudged(unit: Unit, train: Discharges, partner: int | None, *, revised: bool) -> Unit:
    """Return a unit with the figures of its edited train, in a run with ratings if `revised`."""
    tally = _tally(train.time_s.tobytes(), train.confidence.tobytes())
    unit = judged(unit, tally, partner)
    unrated = revised and tally.rated < LEAST_RATED * tally.discharges
    if unrated and unit.verdict in ("good", "fair"):
        return replace(unit, verdict="fair", reason=NOT_RATED)
    return unit


@lru_cache(maxsize=256)  # each edit of a long run must not count all edited trains again
def _tally(times_s: bytes, confidences: bytes) -> Tally:
    known = [None if math.isnan(c) else c for c in np.frombuffer(confidences).tolist()]
    return tally_of(zip(np.frombuffer(times_s).tolist(), known, strict=True))

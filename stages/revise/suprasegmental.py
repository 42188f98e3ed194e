"""Suprasegmental analysis (Nawab, Wotiz and De Luca, "Resolving EMG pulse superpositions via
utility maximization").

Each unit's candidate pulses over the whole horizon get occurrence probabilities, and the subset
with the greatest utility under a minimum interval is found exactly. Departures:

- The minimum interval is a share of the unit's present mean interval.
- The paper's probability rests on shape alone, and cannot see a small pulse under a large one.
  Here it has a floor.
- The paper treats units apart, so two may claim one potential. Here the outcome counts against
  the solutions that hold a rejected pulse, and a segment changes only to another whole solution.
"""

import numpy as np

from stages.decode.prior import ANOMALY, MEAN
from stages.decode.sweep import RHYTHM_SPAN, Discharges
from stages.grid import PHASES, STEP_HZ, TOLERANCE
from stages.learn.trains import nearest_lags
from stages.revise.scheduling import most_useful, occurrences
from stages.revise.span import Span

RIVALS = 5.0  # nats within which a solution's pulses are candidates
LEAST_PROBABILITY = 0.05  # a pulse that a larger one hides still counts, where nothing conflicts
MINIMUM_INTERVAL = 0.5  # of the mean, for a unit that keeps its rhythm
REJECTION = 2.0  # nats against a solution for each rejected pulse; doublets do happen


def analyse(span: Span) -> np.ndarray:
    """Revise the span. Return what counts against each solution on its shortlists, in nats."""
    window, totals = span.window, span.shortlists.totals
    excess = totals - totals.min(axis=1, keepdims=True)
    rows, places = np.nonzero(excess < RIVALS)
    owners, pulses = span.members(rows, places)
    inside = len(owners)
    later = window.found.between(span.segments[-1, 1], window.size)
    earlier = window.found.between(span.segments[0, 0] - RHYTHM_SPAN // 2, span.segments[0, 0])
    owners = np.concatenate([owners, np.full(len(later.units) + len(earlier.units), -1)])
    pulses = Discharges(*map(np.concatenate, zip(pulses, later, earlier, strict=True)))
    probabilities = occurrences(window.scaled, window.model.shifted, owners, *pulses)
    probabilities = np.maximum(probabilities, LEAST_PROBABILITY)
    rhythms = window.rhythms[pulses.positions // PHASES // RHYTHM_SPAN, pulses.units]
    spacing = MINIMUM_INTERVAL * rhythms[:, MEAN] * (1 - rhythms[:, ANOMALY]) * STEP_HZ
    # Laid end to end on one line, all units are scheduled in one go.
    line = pulses.units * (2 * window.size * PHASES) + pulses.positions
    order = np.argsort(line, kind="stable")
    taken = line[order][most_useful(line[order], probabilities[order], spacing[order])]
    penalties = np.zeros_like(totals)
    left_out = order[np.abs(nearest_lags(line[order], taken)) > TOLERANCE]
    rejected = owners[left_out[left_out < inside]]
    np.add.at(penalties, (rows[rejected], places[rejected]), REJECTION)
    span.choose((totals + penalties).argmin(axis=1))
    return penalties

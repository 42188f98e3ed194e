"""A-posteriori analysis (McGill and Marateb 2011): correct some segments, and weigh each discharge.

`posterior` has the sums, and `stages.decode.likelihood` the shape term. Departures:

- The paper's anomalous segment says nothing at all about its units (eq. 4.5). Here it says less,
  since an unknown small potential beside a large known one hides little of it.
- Firing-time accuracy is the normal approximation of eq. 5.7 alone. Other local minima (eq. 5.11)
  are solutions of their own, and share the posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import NEVER, kernel
from stages.decode.likelihood import leftover, slopes, temperature_of
from stages.decode.search import NO_OPTIONS, Options
from stages.model.decomposition import Decomposition
from stages.model.rhythm import interval_cost, regular_density, rhythm_at
from stages.model.scene import ORIGIN, Model, index_of, lift, put
from stages.model.templates import Templates
from stages.model.zones import Zone
from stages.revise.posterior import BEAM, Lattice, forward_backward
from stages.signal.sampling import MS, TOLERANCE

PLACES = 8  # solutions of a segment that are weighed
ANOMALY_PRIOR = 0.001  # the paper's P_A
ANOMALY_RANGE = 6.0  # an anomalous segment's log misfit is anywhere in a range this wide
USUAL_MISFIT, MISFIT_SPREAD = 1.3, 0.33  # the median, and the SD of the logarithm
ANOMALOUS_TEMPERING = 2.0  # by which the evidence of such a segment is divided
PRECISIONS = (0.1 * MS, TOLERANCE, 5.0 * MS)  # that the paper rates

EVIDENCE = np.dtype(
    [("position", "f8"), ("look", "i8"), ("within", "f8", len(PRECISIONS))]
    + [(name, "f8") for name in ("power", "clarity", "gain", "odd_before", "odd_after")],
    align=True,
)
"""What speaks for and against one discharge. `within` is its posterior for each of the PRECISIONS,
given the templates. Then come the residual's power under it, the evidence of its shape in nats, its
gain, and the probability that the interval to each side is anomalous."""


class Posterior(NamedTuple):
    options: Options
    probabilities: np.ndarray
    """(segments, places)"""
    anomalies: np.ndarray
    """For each segment, the probability that it is anomalous."""


NO_POSTERIOR = Posterior(NO_OPTIONS, np.zeros((0, 1)), np.zeros(0))


@kernel
def anomaly_probability(misfit: float) -> float:
    """Return the share of a segment's likelihood that is the anomaly term (eq. 6.5)."""
    distance = math.log(max(misfit / USUAL_MISFIT, 1.0)) / MISFIT_SPREAD
    regular = math.exp(-(distance**2) / 2) / (MISFIT_SPREAD * math.sqrt(2 * math.pi))
    anomalous = ANOMALY_PRIOR / ANOMALY_RANGE
    return min(anomalous / (anomalous + (1 - ANOMALY_PRIOR) * regular), 1 - 1e-9)


def analyse(own: Decomposition, zone: Zone, options: Options) -> Posterior:
    """Sum over the solutions of a run of segments, and let each hold its most probable one."""
    costs, anomalies = np.empty(options.entries.shape), np.empty(len(options.segments))
    tracks, owners = np.empty(zone.own, np.int32), np.empty(len(own.templates.looks), np.int64)
    count = _lay_out(own.templates, zone, options, (costs, anomalies), (tracks, owners))
    lattice = Lattice(options, costs, tracks[:count], owners, float(own.decoded))
    probabilities = forward_backward(own.scene, lattice)
    _choose(own.model, options, probabilities)
    return Posterior(options, probabilities, anomalies)


@kernel
def _lay_out(
    templates: Templates,
    zone: Zone,
    options: Options,
    rows: tuple[np.ndarray, np.ndarray],
    timed: tuple[np.ndarray, np.ndarray],
) -> int:
    """Fill in a `Lattice`'s costs, with the anomalies, and its tracks. Return their number."""
    (costs, anomalies), (tracks, owners), count = rows, timed, 0
    for s in range(len(costs)):
        anomalies[s], best = anomaly_probability(options.misfits[s]), options.entries[s, 0]
        tempering = 1 + (ANOMALOUS_TEMPERING - 1) * anomalies[s]
        for place, entry in enumerate(options.entries[s]):
            excess = entry.fit - best.fit
            near = entry.cost < NEVER / 2 and min(excess, entry.cost - best.cost) < 2 * BEAM
            costs[s, place] = excess / tempering if near or not place else NEVER
    owners.fill(-1)
    for look in zone.looks[: zone.own]:
        if not count or tracks[count - 1] != templates.looks[look].track:
            tracks[count], count = templates.looks[look].track, count + 1
        owners[look] = count - 1
    return count


@kernel
def _choose(model: Model, options: Options, probabilities: np.ndarray) -> None:
    for s in range(len(probabilities)):
        best = 0
        for place in range(probabilities.shape[1]):
            best = place if probabilities[s, place] > probabilities[s, best] else best
        if best:
            held, chosen = options.entries[s, 0].size, options.entries[s, best].size
            lift(model.scene, model.templates, options.pulses[s, 0, :held])
            put(model.scene, model.templates, options.pulses[s, best, :chosen])


def weigh(own: Decomposition, posterior: Posterior, pulses: np.ndarray) -> np.ndarray:
    """Return the `EVIDENCE` for some pulses, which need not be in the decomposition."""
    evidence = np.zeros(len(pulses), EVIDENCE)
    segments = posterior.options.segments[:, 0].searchsorted(pulses["position"], side="right") - 1
    _weigh(
        own.model,
        posterior,
        (pulses, segments),
        temperature_of(own.templates),
        evidence,
    )
    return evidence


@kernel
def _weigh(
    model: Model,
    posterior: Posterior,
    asked: tuple[np.ndarray, np.ndarray],
    temperature: float,
    evidence: np.ndarray,
) -> None:
    scene, templates, options = model.scene, model.templates, posterior.options
    planes, origin = (scene.residual, scene.variance), scene.edges[ORIGIN]
    for k, pulse in enumerate(asked[0]):
        own, track = evidence[k], templates.looks[pulse.look].track
        own.position, own.look, own.gain = pulse.position, pulse.look, pulse.gain
        for s in range(max(asked[1][k] - 1, 0), min(asked[1][k] + 2, len(options.segments))):
            for place in range(options.entries.shape[1]):
                nearest = NEVER
                for other in options.pulses[s, place, : options.entries[s, place].size]:
                    if templates.looks[other.look].track == track:
                        nearest = min(nearest, abs(other.position - pulse.position))
                for i in range(len(PRECISIONS)):
                    own.within[i] += posterior.probabilities[s, place] * (nearest <= PRECISIONS[i])
        _, size_weight, _, time_weight = slopes(planes, origin, templates, pulse)
        for i in range(len(PRECISIONS)):
            timely = math.erf(PRECISIONS[i] * math.sqrt(time_weight / (2 * temperature)))
            own.within[i] = min(own.within[i], 1.0) * timely
        own.clarity = size_weight * pulse.gain**2 / (2 * temperature)
        own.power = leftover(planes, origin, templates, pulse)[1]
        train = scene.trains[track, : scene.counts[track]]
        before = index_of(scene, track, pulse.position - TOLERANCE) - 1
        after = index_of(scene, track, pulse.position + TOLERANCE)
        rhythm = rhythm_at(train, before, after)
        for side, at in enumerate((before, after)):
            odd = 1.0
            if 0 <= at < len(train):
                lag = abs(train[at].position - pulse.position)
                odd -= regular_density(lag, rhythm) * math.exp(
                    min(interval_cost(lag, rhythm), 100.0)
                )
            own.odd_before, own.odd_after = (own.odd_before, odd) if side else (odd, 0.0)

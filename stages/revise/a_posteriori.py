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
from stages.decode.search import Options, new_options
from stages.model.decomposition import Decomposition
from stages.model.rhythm import interval_cost, regular_density, rhythm_at
from stages.model.scene import ORIGIN, Model, index_of, lift, put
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


NO_POSTERIOR = Posterior(new_options(np.zeros((0, 2), np.int64), 1), np.zeros((0, 1)), np.zeros(0))


def anomaly_probability(misfits: np.ndarray) -> np.ndarray:
    """Return the share of each segment's likelihood that is the anomaly term (eq. 6.5)."""
    distance = np.log(np.maximum(misfits / USUAL_MISFIT, 1)) / MISFIT_SPREAD
    regular = np.exp(-(distance**2) / 2) / (MISFIT_SPREAD * np.sqrt(2 * np.pi))
    anomalous = ANOMALY_PRIOR / ANOMALY_RANGE
    return np.minimum(anomalous / (anomalous + (1 - ANOMALY_PRIOR) * regular), 1 - 1e-9)


def analyse(own: Decomposition, zone: Zone, options: Options) -> Posterior:
    """Sum over the solutions of a run of segments."""
    fits, costs = options.entries["fit"], options.entries["cost"]
    excess = fits - fits[:, :1]
    usable = (costs < NEVER / 2) & (np.minimum(excess, costs - costs[:, :1]) < 2 * BEAM)
    usable[:, 0] = True
    anomalies = anomaly_probability(options.misfits)
    tempering = 1 + (ANOMALOUS_TEMPERING - 1) * anomalies[:, None]
    tracks, owners = (
        own.templates.looks["track"][zone.looks[: zone.own]],
        np.full(len(own.templates.looks), -1),
    )
    first = np.append(True, tracks[1:] != tracks[:-1])
    owners[zone.looks[: zone.own]] = first.cumsum() - 1
    costs = np.where(usable, excess / tempering, NEVER)
    lattice = Lattice(options, costs, tracks[first], owners, float(own.decoded))
    return Posterior(options, forward_backward(own.scene, lattice), anomalies)


@kernel
def choose(model: Model, options: Options, places: np.ndarray) -> None:
    """Let each segment, which holds its first solution, hold the one at a place instead."""
    for s in range(len(places)):
        if places[s]:
            lift(model.scene, model.templates, options.pulses[s, 0, : options.entries[s, 0].size])
            put(
                model.scene,
                model.templates,
                options.pulses[s, places[s], : options.entries[s, places[s]].size],
            )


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

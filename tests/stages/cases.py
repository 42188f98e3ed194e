"""Small decoding problems, made of wavelets that are known in continuous time.

Arrays have the types that the engine gives its kernels, since any other would compile them again.
"""

import numpy as np

from stages.decode.model import build_model
from stages.decode.prior import FAR_AHEAD, LONG_AGO
from stages.decode.problem import (
    BASE_VARIANCE,
    MOST,
    NEARBY,
    STEPS,
    VARIANCE_PER_ENERGY,
    correlation_scratch,
    pose,
)
from stages.decode.shortlist import cheapest, new_shortlist, offer
from stages.grid import LEAD, LENGTH, PHASES

FIRST = 2 * LENGTH  # the sample at which a case's segment begins
SAMPLES = 1_000
RHYTHM = np.array([0.1, 0.015, 0.02])


def wavelet(unit, position=LEAD * PHASES, samples=LENGTH, channels=1):
    """A unit's potential, in noise levels, of shape (channels, samples). Units look alike."""
    lag = np.arange(samples) - position / PHASES
    phases = 0.9 * unit + np.arange(channels)[:, None]
    return (12 + 3 * unit) * np.exp(-((lag / 6) ** 2)) * np.cos((0.7 + 0.1 * unit) * lag + phases)


def model_of(units, channels=1, variability=0.0):
    templates = np.array([wavelet(unit, channels=channels) for unit in range(units)])
    return build_model(templates, np.full(units, variability))


def superpose(discharges, channels=1):
    """The sum of (unit, step within the segment) pairs."""
    waves = (wavelet(unit, FIRST * PHASES + step, SAMPLES, channels) for unit, step in discharges)
    return sum(waves, np.zeros((channels, SAMPLES)))


def noisy(signal, rng):
    return (signal + rng.standard_normal(signal.shape)).astype(np.float32)


def problem_of(model, signal, samples, last=None):
    """With each unit's `last` discharge, in steps from the segment, the metric is MAP; else ML."""
    units = len(model.energy)
    neighbours = np.tile([LONG_AGO, FAR_AHEAD], (units, 1))
    rhythms = np.tile(RHYTHM, (0 if last is None else units, 1))
    if last is not None:
        neighbours[:, 0] = FIRST * PHASES + np.asarray(last)
    tables = np.zeros((2, units, STEPS), np.float32)
    signal = signal.astype(np.float32)
    return pose(
        model, signal, FIRST, FIRST + samples, neighbours, rhythms, tables, correlation_scratch()
    )


def nat_at(signal, step):
    """What a nat of the prior costs at a step of the segment."""
    near = signal[:, FIRST + step // PHASES - NEARBY + 1 :][:, : 2 * NEARBY]
    return 2 * (BASE_VARIANCE + VARIANCE_PER_ENERGY * max((near**2 - 1).sum(), 0))


def solution_of(discharges):
    solution = np.zeros((2, MOST), np.int32)
    solution[:, : len(discharges)] = np.reshape(discharges, (-1, 2)).T
    return solution


def discharges_of(solution, size):
    return sorted(map(tuple, solution[:, :size].T.tolist()))


def best_of(search):
    """Give a search a shortlist with the empty solution. Return the best discharges and cost."""
    shortlist = new_shortlist()
    offer(shortlist, solution_of([]), 0, 0.0)
    search(shortlist)
    best = cheapest(shortlist)
    return discharges_of(shortlist.solutions[best], shortlist.sizes[best]), shortlist.costs[best]

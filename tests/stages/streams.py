"""Simulated records, and a plain way to stream them through a `Decomposer`."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.corpus_tools import Record, Trial
from streamer.decomposer import Decomposer


@cache
def simulated(**options):
    """By default an easy record: 8 s of four clear units, and no others."""
    easy = {"seed": 2, "duration_s": 8, "units": 4, "snr": (20, 60), "background_units": 0}
    record = Record.simulated("simulated", **easy | options)
    record.samples.flags.writeable = False
    return record


@cache
def scenario(name, seed=0, **changes):
    record = Record.scenario(name, seed, **changes)
    record.samples.flags.writeable = False
    return record


def stream(record, size=5_000, **options):
    """Decompose a record in blocks of `size` samples."""
    decomposer = Decomposer(record.rate_hz, channels=record.channels, **options)
    blocks = (record.samples[at : at + size] for at in range(0, len(record.samples), size))
    events = [event for block in blocks for event in decomposer.push(block)]
    return Trial(record, events + decomposer.finish(), elapsed_s=0.0)


@cache
def baseline():
    return stream(simulated())


def spoiled(record, start_s, stop_s, values):
    """The record with a stretch overwritten, and without the discharges that this hides."""
    samples = record.samples.copy()
    samples[round(start_s * record.rate_hz) : round(stop_s * record.rate_hz)] = values
    truth = {unit: t[(t < start_s) | (t > stop_s)] for unit, t in record.truth.items()}
    return replace(record, samples=samples, truth=truth)


def assert_decomposed(trial, accuracy=0.97):
    """Every unit is found, under one number, and nothing else is."""
    assert min(unit.accuracy for unit in trial.score.units) >= accuracy, trial.score
    assert not trial.score.extra_units


def covered(gaps, reason, times_s):
    """Mark the times that lie in a gap of this kind, give or take a millisecond."""
    spans = [(gap.time_s - 0.001, gap.end_s + 0.001) for gap in gaps if gap.reason == reason]
    return np.array([any(start <= time_s <= end for start, end in spans) for time_s in times_s])

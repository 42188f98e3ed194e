"""Accuracy when real records are changed, and on simulated cases."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from benchmarks.corpus_tools import Corpus, Record, accuracy_and_extra, decompose, print_table
from streamer.simulate.simulation import HUM_HARMONICS

HUM_SIZE = 3.0  # in standard deviations of the signal: a badly grounded set-up
SEEDS = (11, 12, 13)
CASES: dict[str, dict[str, Any]] = {
    "3 units": {"units": 3},
    "8 units": {"units": 8},
    "12 units": {"units": 12},
    "16 units": {"units": 16},
    "16 units, 4 channels": {"units": 16, "channels": 4},
    "6 weak units, peaks of 6 to 15 noise levels": {"units": 6, "snr": (6, 15)},
    "6 units, peaks of 10 to 300 noise levels": {"units": 6, "snr": (10, 300)},
    "6 units over 30 background units": {"units": 6, "background_units": 30},
    "6 units, three times the jitter": {"units": 6, "variability": 3},
    "6 units at 4 kHz": {"units": 6, "rate_hz": 4_000},
    "6 units, 60 s with drift": {"units": 6, "duration_s": 60, "drift": 1},
    "8 units, 3 ramps": {"units": 8, "duration_s": 42, "contraction": "ramps"},
    "8 units, 3 ramps with drift and hum": {
        "units": 8,
        "duration_s": 42,
        "contraction": "ramps",
        "drift": 1,
        "hum_uv": 200,
    },
}


def _scaled(record: Record, gain: float) -> Record:
    return replace(record, samples=gain * record.samples)


def _resampled(record: Record, rate_hz: int) -> Record:
    from scipy.signal import resample_poly

    ratio = Fraction(rate_hz) / Fraction(record.rate_hz)
    samples = resample_poly(record.samples, ratio.numerator, ratio.denominator, padtype="line")
    return replace(record, samples=samples.astype(np.float32), rate_hz=rate_hz)


def _humming(record: Record, mains_hz: float) -> Record:
    angles = 2 * np.pi * mains_hz * np.arange(len(record.samples))[:, None] / record.rate_hz
    hum = sum(share * np.sin(harmonic * angles) for harmonic, share in HUM_HARMONICS.items())
    samples = record.samples + HUM_SIZE * record.samples.std(axis=0) * hum
    return replace(record, samples=samples.astype(np.float32))


def _with_dead_channel(record: Record) -> Record:
    return replace(record, samples=np.pad(record.samples, ((0, 0), (0, 1))))


CHANGES: dict[str, Callable[[Record], Record]] = {
    "None": lambda record: record,
    **{f"Gain {gain:g}": partial(_scaled, gain=gain) for gain in (-1, 1e-6, 1e3)},
    **{
        f"Resampled to {rate_hz / 1000:g} kHz": partial(_resampled, rate_hz=rate_hz)
        for rate_hz in (8_000, 12_500, 20_000, 44_100, 50_000)
    },
    **{f"{hz} Hz hum": partial(_humming, mains_hz=hz) for hz in (50, 60)},
    "A dead channel added": _with_dead_channel,
}


def robustness(corpus: Corpus) -> None:
    """Accuracy under a change of polarity, gain or rate, with hum, and with a dead channel."""
    records = corpus.records("R00108", "stack05a", "stack08c", "ramps1ch_drift")
    print_table(
        f"Accuracy (extra) of changed records. Hum has {HUM_SIZE:g} times the signal's SD as its "
        "amplitude, and odd harmonics.",
        ["Change", *(record.name for record in records)],
        (
            [name, *(accuracy_and_extra([decompose(change(r)).score]) for r in records)]
            for name, change in CHANGES.items()
        ),
    )


def simulated(_: Corpus) -> None:
    """Accuracy on simulated cases. This needs no corpus."""

    def rows() -> Iterator[list[str]]:
        for name, options in CASES.items():
            scores = [decompose(Record.simulated(name, seed=s, **options)).score for s in SEEDS]
            yield [name, accuracy_and_extra(scores), f"{min(s.accuracy for s in scores):.1%}"]

    print_table(
        f"Simulated signals, 10 s long unless stated, with {len(SEEDS)} seeds each.",
        ["Case", "Accuracy (extra)", "Worst seed"],
        rows(),
    )

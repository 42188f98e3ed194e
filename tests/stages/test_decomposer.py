"""What a `Decomposer` takes, and what it refuses."""

import numpy as np
import pytest

from stages.errors import InputError, StreamerError
from streamer.decomposer import Decomposer
from tests.lab.signals import assert_whole, finals
from tests.stages.streams import simulated


def test_blocks_are_left_alone_and_may_be_empty_or_of_any_real_type():
    counts = np.rint(simulated().samples[:40_000, 0])
    results = []
    for block in (counts.astype(np.int16), counts.astype(">f4"), counts.astype(float)[:, None]):
        kept, decomposer = block.copy(), Decomposer(10_000)
        events = decomposer.push(block[:0]) + decomposer.push(block)
        np.testing.assert_array_equal(block, kept)
        block[:] = 0  # a source may reuse its buffer
        results.append(finals(events + decomposer.push(block[:0]) + decomposer.finish()))
    assert results[0] and results[0] == results[1] == results[2]


@pytest.mark.parametrize(
    "block", [np.zeros(8), np.zeros((2, 8)), np.zeros((8, 2), complex), [["1", "2"]]]
)
def test_a_block_that_does_not_fit_is_refused_and_nothing_is_lost(block):
    decomposer = Decomposer(10_000, channels=2)
    with pytest.raises(InputError, match=r"shape \(samples, 2\)"):
        decomposer.push(block)
    assert decomposer.at_s == 0
    assert_whole(decomposer.finish())
    with pytest.raises(StreamerError, match="ended"):
        decomposer.push(np.zeros((8, 2)))


@pytest.mark.parametrize(
    ("rate_hz", "channels", "message"),
    [(2_000, 1, "2000 Hz"), (np.nan, 1, "nan Hz"), (1e6, 1, "limit"), (1e4, 129, "129 chan")],
)
def test_a_signal_beyond_the_limits_is_refused(rate_hz, channels, message):
    with pytest.raises(InputError, match=message):
        Decomposer(rate_hz, channels=channels)


def test_the_trace_less_the_templates_is_noise():
    decomposer, traces = Decomposer(20_000), []
    decomposer.on_trace = traces.append
    events = decomposer.push(simulated(rate_hz=20_000, variability=0).samples) + decomposer.finish()
    signal = np.concatenate([trace.samples[:, 0] for trace in traces])
    times_s = np.concatenate([t.time_s + np.arange(len(t.samples)) / t.rate_hz for t in traces])
    units, residual = {unit.unit: unit for unit in decomposer.units}, signal.astype(float)
    for number, time_s, _ in finals(events):
        unit, near = units[number], np.abs(times_s - time_s) < 0.01
        places = (times_s[near] - time_s + unit.reference_s) * unit.template_rate_hz
        residual[near] -= np.sinc(places[:, None] - range(len(unit.template))) @ unit.template[:, 0]
    assert residual.std() < 1.2 * unit.noise[0] < signal.std() / 2

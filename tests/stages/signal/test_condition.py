import numpy as np
import pytest
from scipy import signal as scipy_signal

from stages.grid import RATE_HZ
from stages.signal.condition import CLIPPED, MISSING, Conditioner, butterworth_highpass
from stages.signal.gaps import GapFinder

HIGHPASS_HZ = 1_000.0


def condition(samples, rate_hz=10_000.0, size=None):
    samples = np.array(samples, np.float64).reshape(len(samples), -1)
    conditioner = Conditioner(rate_hz, samples.shape[1], HIGHPASS_HZ)
    blocks = np.split(samples, range(size, len(samples), size)) if size else [samples]
    signals, faults = zip(*map(conditioner.push, [samples[:0], *blocks]), strict=True)
    return np.concatenate(signals, axis=1), np.concatenate(faults)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(("corner_hz", "rate_hz"), [(1_000, 10_000), (500, 44_100), (800, 4_000)])
def test_the_highpass_is_scipys_butterworth(corner_hz, rate_hz):
    gain, *poles = butterworth_highpass(corner_hz, rate_hz)
    numerator, denominator = scipy_signal.butter(2, corner_hz, "highpass", fs=rate_hz)
    np.testing.assert_allclose([gain, -2 * gain, gain, 1, *poles], [*numerator, *denominator])


@pytest.mark.parametrize("rate_hz", [8_000.0, 10_000.0, 23_437.5, 50_000.0])
def test_tones_come_out_as_scipy_filters_them_with_no_further_delay(rate_hz):
    tones_hz = np.array([50.0, 700.0, 1_500.0, 2_400.0])
    signal, faults = condition(
        np.sin(2 * np.pi * tones_hz * np.arange(int(rate_hz / 5))[:, None] / rate_hz), rate_hz
    )
    highpass = scipy_signal.butter(2, HIGHPASS_HZ, "highpass", fs=rate_hz)
    response = scipy_signal.freqz(*highpass, tones_hz, fs=rate_hz)[1][:, None]
    times_s = np.arange(signal.shape[1]) / RATE_HZ
    expected = (response * np.exp(2j * np.pi * tones_hz[:, None] * times_s)).imag
    np.testing.assert_allclose(signal[:, 100:], expected[:, 100:], atol=0.01)
    assert RATE_HZ / 5 - 10 <= len(faults) <= RATE_HZ / 5 and not faults.any()


def test_what_is_too_fast_for_the_working_rate_does_not_alias():
    signal, _ = condition(np.sin(2 * np.pi * 8_100 * np.arange(5_000) / 50_000), 50_000.0)
    assert np.abs(signal[:, 100:]).max() < 0.01


@pytest.mark.parametrize("rate_hz", [4_000.0, 10_000.0, 23_437.5])
@pytest.mark.parametrize("size", [1, 7, 1_000])
def test_blocks_of_any_size_give_the_same_bits(rate_hz, size):
    samples = noise(2_500, 2)
    samples[900:950, 1] = np.nan
    np.testing.assert_equal(condition(samples, rate_hz, size), condition(samples, rate_hz))


def test_an_offset_does_not_ring_at_the_start_or_after_a_gap():
    samples = noise(2_000) + 1e4
    samples[1_000:1_100], samples[1_100:] = np.nan, samples[1_100:] - 3e4
    assert np.abs(condition(samples)[0]).max() < 5


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e38])
def test_values_that_are_no_measurement_are_marked_and_go_no_further(value):
    samples = noise(2_000)
    samples[1_000:1_100] = value
    signal, faults = condition(samples)
    marked = np.flatnonzero(faults)
    assert len(marked) == 100 and abs(marked[0] - 1_000) < 10 and set(faults[marked]) == {MISSING}
    assert np.abs(signal).max() < 5


def test_clipping_is_marked_but_coarse_quantisation_is_not():
    samples = noise(4_000)
    assert not condition(np.rint(0.7 * samples))[1].any()
    samples[2_000:2_030] = 50
    faults = condition(samples)[1]
    assert set(faults[1_990:2_030]) == {0, CLIPPED} and np.count_nonzero(faults) <= 30


def test_a_channel_that_stays_faulty_is_given_up_and_the_other_goes_on():
    samples = noise(25_000, 2)
    samples[5_000:, 0] = np.nan
    signal, faults = condition(samples)
    assert faults[5_000:14_900].all() and not faults[15_100:].any()
    np.testing.assert_array_equal(signal[1], condition(samples[:, 1])[0][0])


@pytest.mark.parametrize("size", [1, 64, 2_000])
def test_runs_of_faults_become_gaps_and_close_ones_join(size):
    faults = np.zeros(2_000, np.uint8)
    faults[100:200] = faults[220:300] = faults[1_900:] = MISSING
    faults[300:350] = CLIPPED
    finder = GapFinder(0.0)
    gaps = [g for at in range(0, 2_000, size) for g in finder.push(faults[at : at + size], at)]
    assert [(gap.time_s, gap.end_s, gap.reason) for gap in gaps + finder.flush()] == [
        (0.01, 0.03, "missing"),
        (0.03, 0.035, "clipping"),
        (0.19, 0.2, "missing"),
    ]

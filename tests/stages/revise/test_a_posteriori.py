import numpy as np
import pytest

from stages.revise.a_posteriori import anomaly_probability, weigh
from tests.stages.cases import (
    decomposition_of,
    drawn,
    explained,
    noisy,
    pulses,
    revised,
    train,
    wavelet,
)

TRAIN = train()


def evidence_of(own, some=None):
    posterior = revised(own)
    return weigh(own, posterior, own.pulses(own.start, own.decoded) if some is None else some)


def test_only_a_large_misfit_is_an_anomaly():
    chances = np.array([anomaly_probability(misfit) for misfit in (0, 1, 2, 5, 20, 1e9)])
    assert (np.diff(chances) >= 0).all() and chances[2] < 0.01 and 0.99 < chances[4] < 1


def test_a_larger_potential_is_timed_more_surely():
    small, large = (evidence_of(explained([size * wavelet(0)], [TRAIN])) for size in (0.4, 3))
    fine, timely, present = np.median(small["within"], axis=0)
    assert len(large) == len(TRAIN) and large["within"].min() > 0.999
    assert fine < np.median(large["within"][:, 0]) and fine < timely <= present <= 1


def test_a_discharge_that_is_asked_about_is_found_only_as_near_as_it_is():
    own = explained([3 * wavelet(0)], [TRAIN])
    within = evidence_of(own, pulses(0, TRAIN[10] + np.array([0, 3, 20, 400])))["within"]
    np.testing.assert_allclose(within, np.triu(np.ones((4, 3))), atol=0.01)


@pytest.mark.parametrize(("ahead", "share"), [(0, 0.5), (600, 1.0)])
def test_twins_share_the_posterior_as_far_as_both_are_due(ahead, share):
    wave, past = 3 * wavelet(0), 304 - 1_000.0 * np.arange(10, 0, -1)
    own = decomposition_of(noisy(drawn(wave, 304, 420)), [wave] * 2, [past, past + ahead])
    within = evidence_of(own, pulses([0, 1], [304, 304]))["within"]
    assert within[:, 1] == pytest.approx([share, 1 - share], abs=0.01)


def test_a_discharge_at_the_very_end_of_the_signal_is_weighed_like_any_other():
    evidence = evidence_of(explained([3 * wavelet(0)], [TRAIN], int(TRAIN[-1]) + 20))
    assert len(evidence) == len(TRAIN) and evidence["within"][-1, 1] > 0.99


def test_a_missed_discharge_and_an_extra_one_make_odd_intervals():
    positions = np.sort(np.append(np.delete(TRAIN, 10), TRAIN[20] + 200))
    evidence = evidence_of(explained([3 * wavelet(0)], [positions]))
    odd = evidence["position"][1:][evidence["odd_before"][1:] > 0.5]
    np.testing.assert_allclose(odd, [TRAIN[11], TRAIN[20] + 200], atol=0.5)


def test_a_foreign_potential_makes_its_segment_anomalous():
    wave = 3 * wavelet(0)
    signal = noisy(drawn(wave, TRAIN) + drawn(wavelet(12) / 2, TRAIN[10] + 25))
    posterior = revised(decomposition_of(signal, [wave], [TRAIN]))
    ((first, end),) = posterior.options.segments[posterior.anomalies > 0.5]
    assert first < TRAIN[10] + 25 < end

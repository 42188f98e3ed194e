import numpy as np
import pytest

from stages.compiled.kernel import NEVER
from stages.decode.problem import firing_costs
from stages.model.rhythm import interval_cost, rhythm_at
from tests.stages.cases import decoder_of, explained, posed, pulses, residual_of, wavelet

FIRST, END = 9_960, 10_040
AROUND = np.delete(np.arange(1_000.0, 20_000, 1_000), 9)  # a unit that is due at 10,000


def test_posing_puts_back_the_segments_own_pulses_and_changes_nothing():
    own = explained([wavelet(0), wavelet(2)], [[9_900, 10_000], [10_010, 10_100]])
    before = residual_of(own).copy()
    problem = posed(decoder_of(own), FIRST, END)
    assert problem.held[: problem.head["held"][0]]["position"].tolist() == [10_000, 10_010]
    np.testing.assert_array_equal(residual_of(own), before)


def test_a_look_that_is_far_too_large_for_a_segment_is_no_rival():
    own = explained([wavelet(0), wavelet(1), 10 * wavelet(2)], [[10_000], [], []])
    problem = posed(decoder_of(own), FIRST, END)
    assert problem.rivals["look"][: problem.head["rivals"][0]].tolist() == [0, 1]


@pytest.mark.parametrize("positions", [[10_000], [9_965], [9_970, 10_030]])
def test_the_prior_prices_the_intervals_that_a_solution_makes(positions):
    own = explained([wavelet(0)], [np.sort(np.append(AROUND, 10_000))])
    rhythm = rhythm_at(pulses(0, AROUND), 8, 9)
    lags = np.diff([9_000.0, *positions, 11_000.0])
    expected = sum(interval_cost(lag, rhythm) for lag in lags) - interval_cost(2_000.0, rhythm)
    problem = posed(decoder_of(own), FIRST, END)
    assert firing_costs(problem, pulses(0, positions)) == pytest.approx((expected, 0))


def test_a_unit_may_fire_a_doublet_but_not_while_refractory_even_in_another_look():
    own = explained([wavelet(0), wavelet(1)], [[10_000], [10_020]])
    own.transfer(own.looks[1], own.looks[0].track)
    problem = posed(decoder_of(own), FIRST, END)
    assert firing_costs(problem, pulses([0, 1], [9_970, 10_030]))[0] < 30
    assert firing_costs(problem, pulses([0, 1], [10_000, 10_010]))[0] > NEVER / 2


def test_a_units_size_is_expected_from_its_neighbours():
    own = explained([3 * wavelet(0)], [[10_000]])
    own.replace(pulses(0, []), pulses(0, AROUND, 1.4))
    assert posed(decoder_of(own), FIRST, END).rivals["gain"][0] == pytest.approx(1.4, abs=0.04)

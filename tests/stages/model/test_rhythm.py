import numpy as np
import pytest
from scipy import stats

from stages.compiled.kernel import NEVER
from stages.model.rhythm import (
    DOUBT,
    EARLY_DOUBT,
    FADING,
    FAR_AHEAD,
    FORGOTTEN,
    LEAST_EARLY,
    MISSED,
    NEARBY,
    PRIOR_CV,
    PRIOR_INTERVALS,
    REFRACTORY,
    REGULAR,
    Rhythm,
    closing_cost,
    interval_cost,
    regularity,
    rhythm_at,
    silence_cost,
    train_cost,
)
from tests.stages.cases import pulses, train

STEADY = Rhythm(1_000.0, 150.0, 0.01, 0.04)


def rhythm_after(intervals):
    found = pulses(0, np.cumsum([0, *intervals]))
    return rhythm_at(found, len(found) - 1, len(found))


def chances(rhythm, lags):
    return np.exp([-interval_cost(float(lag), rhythm) for lag in lags])


@pytest.mark.parametrize("mean", [100, 1_000, 10_000])
def test_any_pace_is_estimated(mean):
    rng = np.random.default_rng(0)
    found = np.mean([rhythm_after(rng.normal(mean, 0.15 * mean, 14)) for _ in range(100)], axis=0)
    assert found[0] == pytest.approx(mean, rel=0.02)
    assert found[1] == pytest.approx(0.15 * mean, rel=0.15)
    assert found[2] + found[3] < 0.06


def test_pauses_and_doublets_weaken_the_rhythm_without_moving_it():
    regular = list(np.random.default_rng(0).normal(800, 80, 11))
    clean, spoiled = rhythm_after(regular), rhythm_after([34_000, 50, 1_600, *regular])
    np.testing.assert_allclose(spoiled[:2], clean[:2], rtol=0.02)
    assert spoiled.early > 3 * clean.early and spoiled.late > 3 * clean.late


@pytest.mark.parametrize("intervals", [[], [1_000], [500_000]])
def test_too_few_intervals_give_a_usable_but_weak_rhythm(intervals):
    rhythm = rhythm_after(intervals)
    assert 0 < rhythm.sd < rhythm.mean <= FORGOTTEN and 0.3 < rhythm.early + rhythm.late < 1


def test_the_rhythm_follows_the_rate_and_ignores_the_interval_in_question():
    hastening = pulses(0, np.cumsum([1_250] * 10 + [1_700] + [1_250] * 10 + [625] * 20))
    means = [rhythm_at(hastening, k - 1, k).mean for k in (10, 33)]
    assert means == pytest.approx([1_250, 625], rel=0.01)


def test_the_density_is_normal_with_a_bump_for_each_missed_discharge():
    lags = np.arange(700, 1_300)
    expected = 0.95 * stats.norm(1_000, 150).pdf(lags)
    np.testing.assert_allclose(chances(STEADY, lags), expected, rtol=0.03)
    sharp = STEADY._replace(sd=10.0)
    for beats, share in enumerate(MISSED, 2):
        bump = sharp.late * share * stats.norm(0, 10 * np.sqrt(beats)).pdf(0)
        assert chances(sharp, [1_000 * beats]) == pytest.approx([bump], rel=0.06)


@pytest.mark.parametrize("rhythm", [STEADY, Rhythm(120.0, 25.0, 0.2, 0.3)])
def test_silence_is_the_tail_of_the_density(rhythm):
    assert silence_cost(0.0, rhythm) == pytest.approx(0, abs=1e-4)
    lags = np.arange(REFRACTORY, 10 * rhythm.mean + 1)
    tails = np.exp([-silence_cost(lag, rhythm) for lag in lags])
    np.testing.assert_allclose(chances(rhythm, lags[:-1] + 0.5), -np.diff(tails), 0.01, 5e-7)


def test_a_discharge_is_cheapest_when_it_is_due():
    positions = np.arange(20.0, 1_780)
    for following, due in [(FAR_AHEAD, 1_000), (1_800.0, 900)]:
        costs = [
            interval_cost(p, STEADY) + closing_cost(p, following, p, STEADY) for p in positions
        ]
        assert positions[np.argmin(costs)] == pytest.approx(due, abs=5)


def test_only_the_refractory_period_is_forbidden():
    assert interval_cost(REFRACTORY - 0.1, STEADY) == NEVER
    assert max(interval_cost(lag, STEADY) for lag in (REFRACTORY, 50.0, 1e5, 1e15)) < 20


def test_a_missed_or_a_false_discharge_makes_a_train_less_likely():
    def cost(positions):
        return train_cost(pulses(0, positions), 0.0, 30_000.0)

    whole = train()
    moved = np.sort(np.append(np.delete(whole, 10), whole[20] + 400))
    assert cost(moved) > cost(whole) + 8 and cost([]) == 0


def test_regularity_tells_a_unit_from_chance_whatever_its_pace_does():
    rng = np.random.default_rng(0)
    steady = rng.normal(1_000, 120, 60)
    paused = np.where(np.arange(60) % 15 == 14, 20_000, steady)
    for intervals in (steady, steady / 10, steady * np.geomspace(1, 0.3, 60), paused):
        assert regularity(pulses(0, intervals.cumsum())) > 0.9
    assert regularity(pulses(0, rng.exponential(1_000, 60).cumsum())) < 0.15


def slow_rhythm(positions, before, after):
    """The mean, the SD and the share of early intervals, from the nearest to each side in turn."""
    sides = np.diff(positions[: before + 1])[::-1], np.diff(positions[after:])
    nearest = sorted((k, side, lag) for side in (0, 1) for k, lag in enumerate(sides[side]))
    distances, _, lags = np.array(nearest[: 2 * NEARBY]).T
    median, doubt = np.sort(lags)[(len(lags) - 1) // 2], DOUBT / 2 ** len(lags)
    usual = (lags >= REGULAR[0] * median) & (lags <= REGULAR[1] * median)
    mean = np.average([*lags[usual], median], weights=[*FADING ** distances[usual], 1e-3])
    squares = np.square(lags[usual] - mean).sum() + PRIOR_INTERVALS * (PRIOR_CV * mean) ** 2
    sd = np.sqrt(squares / (PRIOR_INTERVALS + usual.sum() - 1)) * (1 + 2 * doubt)
    early = (lags < REGULAR[0] * median).sum() / (len(lags) + 2) * (1 - doubt)
    return mean, sd, LEAST_EARLY + EARLY_DOUBT * doubt + early


@pytest.mark.parametrize("count", [4, 9, 16, 40])
def test_the_estimate_equals_a_slow_one_at_every_place_in_a_train(count):
    positions = 1e9 + np.random.default_rng(count).gamma(4, 250, count).cumsum()
    for after in range(count + 1):
        found = rhythm_at(pulses(0, positions), after - 1, after)
        assert found[:3] == pytest.approx(slow_rhythm(positions, after - 1, after), rel=1e-5)

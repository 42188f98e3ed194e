import numpy as np
import pytest

from stages.model.templates import MOST_RIVALS
from tests.stages.cases import decomposition_of, placed, wavelet


def holding(sizes):
    """A unit for each row of sizes on the channels."""
    return decomposition_of(np.zeros((len(sizes[0]), 100)), [placed(wavelet(0), s) for s in sizes])


def members(own):
    return sorted((sorted(z.looks[: z.own]), sorted(z.looks[z.own :])) for z in own.zones)


def along_an_array(units, channels, seed=0):
    rng = np.random.default_rng(seed)
    bells = np.exp(-((np.arange(channels) - rng.uniform(0, channels, (units, 1))) ** 2) / 3)
    return bells * (bells > 0.02) * rng.uniform(1, 5, (units, 1))


def test_units_on_one_channel_all_compete():
    assert members(holding([[1], [5], [0.3]])) == [([0, 1, 2], [])]


def test_separate_muscles_are_separate_problems():
    sizes = [[1, 2, 0, 0], [0, 0, 3, 1], [2, 1, 0, 0], [0, 0, 1, 1]]
    assert members(holding(sizes)) == [([0, 2], []), ([1, 3], [])]


def test_a_large_unit_is_the_guest_of_a_small_one_that_it_could_hide():
    sizes = [[20, 5, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0.6, 1, 0.3, 0], [0, 0, 0.6, 1, 0.6]]
    for own, guests in members(holding(sizes)):
        assert (0 in own + guests) == (not {0, 1, 2}.isdisjoint(own))


def test_the_looks_of_one_track_stay_together():
    own = holding([[1, 0], [0, 1], [0, 2]])
    own.transfer(own.looks[2], own.looks[0].track)
    assert any({0, 2} <= set(looks) for looks, _ in members(own))


@pytest.mark.parametrize(("units", "channels"), [(48, 32), (192, 128), (80, 4)])
def test_each_look_has_one_zone_and_no_zone_is_too_large(units, channels):
    zones = members(holding(along_an_array(units, channels)))
    assert sorted(look for own, _ in zones for look in own) == list(range(units))
    largest = max(len(own + guests) for own, guests in zones)
    assert largest <= (MOST_RIVALS if channels == 4 else 24)


def test_the_order_of_the_channels_does_not_matter():
    sizes = along_an_array(48, 32)
    assert members(holding(sizes)) == members(
        holding(np.random.default_rng(0).permutation(sizes, 1))
    )


def test_units_that_are_strongest_on_one_channel_share_a_zone_however_they_spread():
    sizes = [[10, 9, 9, 9, 9, 0], [3, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 1]]
    assert any({0, 1} <= set(own) for own, _ in members(holding(sizes)))


def test_a_removed_look_leaves_the_zones_at_once():
    own = holding(along_an_array(24, 16))
    before = members(own)
    gone = [before[0][0][0], *before[-1][0]]
    for slot in gone:
        own.remove_look(own.looks[slot])
    less = [tuple([slot for slot in part if slot not in gone] for part in zone) for zone in before]
    assert members(own) == sorted(zone for zone in less if zone[0])

"""The proposers and the judge together, on a signal that stands still."""

import numpy as np
import pytest

from stages.learn import judge
from stages.model.templates import LEAD
from tests.stages.cases import (
    SAMPLES,
    decomposition_of,
    explained,
    learner_of,
    noisy,
    resembles,
    residual_of,
    summed,
    train,
    wavelet,
)

WAVES = [3 * wavelet(0), 2 * wavelet(7)]
TRAINS = [train(), train(1_270, 850, seed=1)]
STEPS = 5


def learned(own):
    """Learn for some steps. Return the published tracks, and the units that were retired."""
    learner = learner_of(own)
    for step in range(STEPS):
        learner.learn(own.start, last=step == STEPS - 1)
    return [track for track in own.tracks if track.number], learner.register.retired


def assert_right(own, tracks, waves=WAVES, trains=TRAINS):
    assert len(tracks) == len(waves) and residual_of(own).std() < 1.05
    for wave, truth in zip(waves, trains, strict=True):
        (track,) = (t for t in tracks if resembles(own.main_look(t).shape.template, wave))
        assert np.ptp(own.train(track)["position"] - truth) < 1


def test_units_are_learned_from_nothing_with_all_their_discharges():
    own = decomposition_of(noisy(summed(WAVES, TRAINS)))
    tracks, retired = learned(own)
    assert_right(own, tracks)
    assert not retired


def test_what_is_right_is_left_alone():
    own = explained(WAVES, TRAINS)
    tracks, retired = learned(own)
    assert_right(own, tracks)
    assert [track.number for track in tracks] == [1, 2] and not retired


def test_a_unit_that_was_learned_twice_is_merged_into_its_older_number():
    waves = [*WAVES, 3 * wavelet(0, LEAD + 2)]
    own = explained(waves, [TRAINS[0][::2], TRAINS[1], TRAINS[0][1::2] - 2])
    tracks, retired = learned(own)
    assert_right(own, tracks)
    assert retired == [pytest.approx((3, 1, 2), abs=0.3)]


def test_two_parts_of_one_potential_become_one_unit():
    own = explained([WAVES[0], wavelet(7)], [TRAINS[0], TRAINS[0] + 40], published=False)
    assert_right(own, learned(own)[0], [WAVES[0] + wavelet(7, LEAD + 40)], TRAINS[:1])


def test_a_ghost_is_lost():
    signal, ghost = noisy(summed(WAVES, TRAINS)), train(700, 300, SAMPLES - 300, seed=2)
    own = decomposition_of(signal, [*WAVES, wavelet(3) / 4], [*TRAINS, ghost])
    tracks, retired = learned(own)
    assert_right(own, tracks)
    assert [(unit.number, unit.into) for unit in retired] == [(3, None)]


def test_a_weak_unit_that_is_not_trusted_is_lost_before_its_first_finals():
    crowded = np.sort(np.append(train(700, seed=2), train(1_100, 777, seed=3)))
    own = explained([WAVES[0], wavelet(4) / 4], [TRAINS[0], crowded])
    own.looks[0].support, own.looks[1].support = 30.0, 6.0
    learner = learner_of(own)
    learner.confirm(0, 100)
    assert not learner.register.retired
    learner.confirm(0, 10_000)
    assert [track.number for track in own.tracks] == [1, 0]
    assert [unit.number for unit in learner.register.retired] == [2]


def test_channels_that_were_put_off_are_tried_again_when_hastened():
    own = decomposition_of(noisy(summed([np.tile(wavelet(2) / 5, (4, 1))], TRAINS[:1])))
    learner = learner_of(own)
    for channel in range(4):
        learner._shop.schedule.wait(channel, 12)
    learner.learn(0, last=False)
    assert not own.tracks
    learner.hasten()
    learner.learn(0, last=False)
    assert len(own.tracks) == 1


def test_a_convincing_unit_is_not_judged_again_until_a_rival_is_born(monkeypatch):
    waves = [3 * wavelet(unit, channels=3) for unit in (0, 7)]
    own = decomposition_of(noisy(summed(waves[:1], TRAINS[:1])), waves[:1], TRAINS[:1])
    learner, judged, support = learner_of(own), [], judge.support
    monkeypatch.setattr(judge, "support", lambda d, look: judged.append(look) or support(d, look))
    unit = own.looks[0]
    for _ in range(12):
        learner.learn(own.start, last=False)
    assert unit.support >= judge.CONVINCING and judged.count(unit) <= 2
    judged.clear()
    for plane in (own.signal.filtered, own.scene.residual):
        plane[:, own.start - own.signal.origin : own.signal.size] += summed(waves[1:], TRAINS[1:])
    for _ in range(12):
        learner.learn(own.start, last=False)
    assert len(own.looks) == 2 and unit in judged

import runpy

import numpy as np
import pytest

from stages.errors import InputError
from streamer.scoring import score

TRAIN = np.arange(1, 21) / 10


def test_misses_and_false_alarms_are_counted_after_removing_an_offset():
    found = np.append(TRAIN[2:], 0.55) + 0.003
    (unit,) = score({"1": TRAIN}, {"a": found}).units
    assert (unit.partner, unit.misses, unit.false_alarms) == ("a", 2, 1)
    assert (unit.accuracy, unit.sensitivity) == (0.85, 0.9)
    assert unit.offset_s == pytest.approx(0.003)


@pytest.mark.parametrize(("error_s", "accuracy"), [(0.00049, 1.0), (0.00051, 0.9)])
def test_a_discharge_counts_within_half_a_millisecond(error_s, accuracy):
    assert score({"1": TRAIN}, {"1": np.append(TRAIN[1:], 0.1 + error_s)}).accuracy == accuracy


def test_a_discharge_matches_only_once_and_accuracy_stops_at_zero():
    (unit,) = score({"1": TRAIN}, {"1": np.repeat(TRAIN, 3)}).units
    assert (unit.hits, unit.false_alarms, unit.accuracy) == (20, 40, 0)


def test_a_split_unit_has_one_partner_and_a_lost_one_stays_in_the_mean():
    result = score({"10": TRAIN, "2": TRAIN + 0.05}, {"a": TRAIN[:15], "b": TRAIN[15:]})
    assert [(unit.unit, unit.partner) for unit in result.units] == [("2", None), ("10", "a")]
    assert (result.accuracy, result.extra_units, result.extra_share) == (0.375, {"b": 5}, 0.125)


def test_scoring_can_start_late():
    assert score({"1": TRAIN, "2": [0.01]}, {"1": TRAIN[9:]}, start_s=0.95).accuracy == 1


def test_finding_nothing_scores_zero_and_an_empty_reference_is_refused():
    assert score({"1": TRAIN}, {}).accuracy == 0
    with pytest.raises(InputError, match="no discharges"):
        score({"1": np.array([])}, {"1": TRAIN})


def test_figures_equal_those_of_the_corpus_scorer(corpus):
    theirs = runpy.run_path(str(corpus.parent / "tools" / "score.py"))
    reference = theirs["load"](corpus / "labelled" / "R00108.eaf")
    rng = np.random.default_rng(0)
    for _ in range(30):
        found = {}
        for name, train in zip("abcdefghi", rng.choice(list(reference), 9), strict=True):
            kept = reference[train][rng.random(len(reference[train])) < rng.uniform(0.1, 1.2)]
            kept += rng.uniform(-0.009, 0.009) + rng.normal(0, 0.0002, len(kept))
            found[name] = np.sort(
                np.append(kept[kept >= 0], rng.uniform(0, 10, rng.integers(1, 30)))
            )
        ours, expected = score(reference, found), theirs["score"](reference, found)
        assert [(u.partner, u.false_alarms, u.misses) for u in ours.units] == [
            (u.partner, u.false_positives, u.false_negatives) for u in expected.units
        ]
        assert ours.accuracy == pytest.approx(expected.accuracy)
        assert ours.extra_share == expected.extra_share

from dataclasses import replace

import numpy as np
import pytest

from stages.publish.verdicts import judged, tally_of
from tests.stages.streams import baseline

RNG = np.random.default_rng(0)
STEADY = RNG.normal(0.1, 0.01, 100).cumsum()
RAMP = (RNG.normal(1, 0.1, 100) * np.geomspace(0.2, 0.03, 100)).cumsum()
RANDOM = RNG.exponential(1.0, 100).cumsum()


def verdict_of(times_s, confidence, **changes):
    unit = replace(baseline().run.units[0], **changes)
    unit = judged(unit, tally_of((time_s, confidence) for time_s in times_s))
    return unit.verdict, unit.reason


@pytest.mark.parametrize("times_s", [STEADY, STEADY / 10, RAMP, RANDOM])
def test_how_a_unit_fires_is_no_fault(times_s):
    assert verdict_of(times_s, 0.995) == ("good", "")


@pytest.mark.parametrize(
    ("times_s", "confidence", "changes", "verdict", "reason"),
    [
        (STEADY[:5], 0.999, {}, "learning", "too few"),
        (STEADY[:15], 0.999, {}, "fair", "too few"),
        (STEADY, None, {}, "fair", "revision is off"),
        (np.delete(STEADY, slice(5, None, 8)), 0.999, {}, "fair", "missing"),
        (STEADY, 0.95, {"snr": 4}, "fair", "noise"),
        (STEADY, 0.95, {"variability": 0.12}, "fair", "unstable"),
        (STEADY, 0.95, {}, "fair", "others could explain"),
        (RANDOM / 10, 0.7, {}, "doubtful", "mixture"),
        (RANDOM, 0.95, {}, "fair", "seldom"),
    ],
)
def test_every_other_verdict_has_its_reason(times_s, confidence, changes, verdict, reason):
    found = verdict_of(times_s, confidence, **changes)
    assert found[0] == verdict and reason in found[1]


def test_accuracy_is_the_expected_share_of_right_discharges():
    tally = tally_of(zip(STEADY[:4], [1, 1, 0.9, 0.7], strict=True))
    assert tally.accuracy() == 0.9


def test_discharges_that_are_known_to_be_missed_lower_the_verdict():
    tally, unit = tally_of((time_s, 0.999) for time_s in RANDOM), baseline().run.units[0]
    assert judged(unit, replace(tally, missed=2)).verdict == "good"
    assert "missing" in judged(unit, replace(tally, missed=10)).reason

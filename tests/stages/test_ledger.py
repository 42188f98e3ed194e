import numpy as np
import pytest

from stages.grid import STEP_HZ
from stages.ledger import Ledger
from stages.revise.a_posteriori import Rating

END = 100 * STEP_HZ


def brief(events):
    return [(e.id, e.state, e.unit, round(e.time_s * STEP_HZ)) for e in events]


@pytest.fixture
def ledger():
    ledger = Ledger()
    events = ledger.amend([(1_000, 1), (5_000, 2)], 0, END, "provisional")
    assert brief(events) == [(0, "provisional", 1, 1_000), (1, "provisional", 2, 5_000)]
    return ledger


@pytest.mark.parametrize(
    ("calls", "expected"),
    [
        ([(1_000, 1)], []),
        ([(1_002, 1)], []),
        ([(1_060, 1)], [(0, "revised", 1, 1_060)]),
        ([(1_000, 3)], [(0, "revised", 3, 1_000)]),
        ([], [(0, "retracted", 1, 1_000)]),
        ([(3_000, 1)], [(2, "revised", 1, 3_000), (0, "retracted", 1, 1_000)]),
        ([(990, 3), (1_000, 1)], [(2, "revised", 3, 990)]),
    ],
    ids=["confirmed", "nudged", "moved", "relabelled", "dropped", "replaced", "joined"],
)
def test_a_change_of_mind_becomes_the_fewest_events(ledger, calls, expected):
    assert brief(ledger.amend(calls, 0, 4_000, "revised")) == expected
    finals = brief(ledger.finalise(END, {}))
    assert [(position, unit) for _, _, unit, position in finals] == [*calls, (5_000, 2)]


def test_finals_carry_their_rating_and_never_change(ledger):
    (final,) = ledger.finalise(1_010, {(1_000, 1): Rating(0.97, "LTP (95%)")})
    assert (final.id, final.state, final.confidence, final.rating) == (
        0,
        "final",
        0.97,
        "LTP (95%)",
    )
    assert ledger.amend([(500, 2), (1_012, 1), (5_000, 2)], 0, END, "revised") == []
    (final,) = ledger.finalise(END, {})
    assert (final.id, final.confidence, final.rating) == (1, None, None)


def test_a_merge_hands_discharges_over_without_doubling_them(ledger):
    ledger.amend([(5_010, 1)], 5_005, END, "provisional")
    assert brief(ledger.retire(1, 2, 8)) == [(0, "revised", 2, 1_008), (2, "retracted", 1, 5_010)]
    assert brief(ledger.finalise(END, {})) == [(0, "final", 2, 1_008), (1, "final", 2, 5_000)]


def test_a_lost_units_open_discharges_are_retracted(ledger):
    assert brief(ledger.retire(1, None, 0)) == [(0, "retracted", 1, 1_000)]


@pytest.mark.parametrize("seed", range(5))
def test_whatever_happens_each_id_ends_once_and_finals_are_in_order(seed):
    rng, ledger, events = np.random.default_rng(seed), Ledger(), []
    for now in range(0, 60_000, 300):
        start, stop = np.sort(now + rng.integers(0, 1_500, 2)).tolist()
        positions = np.sort(rng.integers(start, stop + 1, rng.integers(5))).tolist()
        calls = [(position, int(rng.integers(1, 4))) for position in positions]
        events += ledger.amend(calls, start, stop, "provisional")
        if rng.random() < 0.1:
            events += ledger.retire(3, [None, 1][rng.integers(2)], int(rng.integers(-50, 50)))
        events += ledger.finalise(now + 200, {})
    events += ledger.finalise(END, {})
    ends = [event for event in events if event.state in ("final", "retracted")]
    assert sorted(event.id for event in ends) == list(range(len({event.id for event in events})))
    last = {event.id: event for event in events}
    assert all(last[event.id] is event for event in ends)
    times_s = [event.time_s for event in ends if event.state == "final"]
    assert len(times_s) > 50 and times_s == sorted(times_s)

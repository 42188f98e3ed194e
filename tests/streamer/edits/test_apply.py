"""Verdicts follow the edits."""

from dataclasses import replace

import numpy as np

from stages.events import Discharge
from stages.publish.portraits import Portrait
from stages.publish.roster import Roster
from streamer.edits.apply import with_edits
from streamer.edits.edit import Net
from streamer.runs import Discharges, Row
from tests.stages.cases import wavelet
from tests.stages.streams import baseline


def test_two_units_that_may_be_one_are_fair_until_one_is_rejected():
    times_s = np.random.default_rng(0).normal(0.1, 0.01, 120).cumsum().round(6).tolist()
    rows = [Row(time_s, 1 + k // 60, 0.999) for k, time_s in enumerate(times_s)]
    roster, noise = Roster(), np.ones(1)
    roster.refresh([Portrait(n, wavelet(n), 64, 1e3, noise, 0.01, 20, noise[:0]) for n in (1, 2)])
    roster.count(
        [Discharge(id=0, state="final", unit=r.unit, time_s=r.time_s, confidence=1) for r in rows]
    )
    assert [(unit.verdict, unit.reason) for unit in roster.units] == [
        ("fair", "it may be the same as unit 2"),
        ("fair", "it may be the same as unit 1"),
    ]
    run = replace(baseline().run, units=roster.units, discharges=Discharges.of(rows))
    net = Net()
    net.count, net.dropped = 1, {rows[5][:2]: "deleted"}
    assert [unit.verdict for unit in with_edits(run, net).units] == ["fair", "fair"]
    net.units, net.dropped = {2: None}, {row[:2]: "deleted" for row in rows[60:]}
    assert [(unit.unit, unit.verdict) for unit in with_edits(run, net).units] == [(1, "good")]

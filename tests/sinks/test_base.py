import asyncio
import json
from itertools import product

import numpy as np

from sinks.base import BatchSink, event_json, to_json
from stages.events import Discharge, Trace, Watermark
from stages.unit import Unit
from streamer.pipeline.lanes import KEEPS, SinkLane


def test_a_discharge_is_spelled_out_just_as_json_would():
    numbers = (0.0, 1e-7, 12.345678, 1e17, np.float64(0.1), np.nan, np.inf)
    for time_s, confidence, lsl_time, rating in product(
        numbers, (None, *numbers), (None, *numbers), (None, "LTP (95%)", 'a "b" é')
    ):
        optional = {"confidence": confidence, "rating": rating, "lsl_time": lsl_time}
        event = Discharge(seq=3, at_s=2.5, id=7, state="final", unit=2, time_s=time_s, **optional)
        assert event_json(event) == to_json(event.to_dict())


def test_a_template_is_written_with_five_digits_at_any_scale():
    template = np.random.default_rng(0).normal(size=(200, 3)) * [1e-9, 1, 1e9]
    template[:5] = 0
    shape = {"template_rate_hz": 1e4, "reference_s": 0.0, "highpass_hz": 1e3, "noise": (1, 1, 1)}
    written = json.loads(to_json(Unit(unit=1, template=template, **shape).to_dict()))["template"]
    assert written == [[float(f"{value:.5g}") for value in row] for row in template.T]


async def test_a_batch_sink_gets_all_in_order_and_loses_only_the_event_that_it_raises_on():
    class Picky(BatchSink):
        def take(self, events):
            for event in events:
                if event.time_s == 2:
                    raise ValueError("not that one")
                taken.append(event.time_s)

        def on_trace(self, trace):
            taken.append("trace")

    taken, lane = [], SinkLane(Picky())
    items = [(Watermark(time_s=time_s), KEEPS) for time_s in range(5)]
    stale = Discharge(id=0, state="provisional", unit=1, time_s=5), -1e9
    lane.put([*items[:4], (Trace(0, 1e4, np.zeros((1, 1))), KEEPS), items[4], stale])
    lane.end()
    await asyncio.wait_for(lane.feed(), 5)
    assert taken == [0, 1, 3, "trace", 4, 5] and lane.health.dropped == 1

"""An operator's actions during a run."""

import numpy as np
import pytest

from stages.errors import InputError
from streamer.decomposer import Decomposer
from tests.lab.signals import assert_whole, finals, of
from tests.stages.streams import simulated


def steered(at_s, *order):
    decomposer = Decomposer(10_000)
    before, after = np.split(simulated().samples, [round(at_s * 10_000)])
    events = decomposer.push(before) + decomposer.steer(*order) + decomposer.push(after)
    events += decomposer.finish()
    assert_whole(events)
    return events, [unit.unit for unit in decomposer.units]


def test_a_rejected_unit_is_lost_and_does_not_come_back_under_another_number():
    events, numbers = steered(3.0, "reject", 2)
    assert [event.unit for event in of(events, "unit", change="lost")] == [2]
    assert numbers == [1, 3, 4] and {unit for unit, _, _ in finals(events)} == {1, 3, 4}


def test_a_merge_stands_whatever_the_learner_thinks_of_it():
    events, numbers = steered(3.0, "merge", 2, 3)
    assert [(event.unit, event.into) for event in of(events, "unit", change="merged")] == [(2, 3)]
    assert numbers == [1, 3, 4]


def test_no_unit_is_published_while_learning_is_stopped():
    events, numbers = steered(0.0, "stop_learning")
    assert not numbers and not of(events, "discharge")
    assert of(events, "status", code="action")[0].data["sample"] == 0


@pytest.mark.parametrize(
    ("order", "message"), [(["split"], "no action"), (["reject", 9], "Unit 9")]
)
def test_an_action_that_cannot_be_taken_is_refused(order, message):
    with pytest.raises(InputError, match=message):
        Decomposer(10_000).steer(*order)

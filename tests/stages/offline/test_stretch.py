"""A stretch of a finished run, and steering a running one: what the editor needs of the engine."""

import numpy as np
import pytest

from stages.errors import InputError
from stages.events import Discharge, UnitChange
from stages.offline.stretch import Stretch
from stages.settings import Settings
from streamer.decomposer import Decomposer
from streamer.simulate import simulate

START_S = 100.0


@pytest.fixture(scope="module")
def simulation():
    return simulate(seed=1, duration_s=8, units=3)


def test_a_missing_discharge_is_named_offered_and_decoded_unless_forbidden(simulation):
    trains = {int(unit): times_s + START_S for unit, times_s in simulation.trains.items()}
    missing_s, trains[2] = trains[2][30], np.delete(trains[2], 30)
    stretch = Stretch(simulation.samples, simulation.rate_hz, START_S, trains, [], Settings())

    def holds(calls):
        return any(call[1] == 2 and abs(call[0] - missing_s) < 5e-4 for call in calls)

    assert [unit.unit for unit in stretch.units] == [1, 2, 3]
    assert np.square(stretch.residual.samples).sum() < np.square(stretch.signal.samples).sum() / 3
    assert holds(row for row in stretch.rate() if row.rating == "LFN")
    probability, best = stretch.alternatives(missing_s).options[0]
    assert probability > 0.9 and holds(best)
    assert holds(stretch.decode([], []))
    decoded = stretch.decode([(START_S + 1.2345, 1)], [(missing_s, 2)])
    assert not holds(decoded) and (START_S + 1.2345, 1) in [row[:2] for row in decoded]


def test_an_operator_merges_and_rejects_units(simulation):
    decomposer = Decomposer(simulation.rate_hz)
    decomposer.push(simulation.samples[:40_000])
    first, second, third = (unit.unit for unit in decomposer.units)
    with pytest.raises(InputError, match="Unit 99"):
        decomposer.steer("reject", 99)
    (status,) = decomposer.steer("reject", third)
    assert status.data == {"action": "reject", "unit": third, "into": None, "sample": 40_000}
    decomposer.steer("stop_learning")
    decomposer.steer("merge", second, first)
    events = decomposer.push(simulation.samples[40_000:]) + decomposer.finish()
    changes = [e for e in events if isinstance(e, UnitChange) and e.change != "updated"]
    assert {(e.change, e.unit) for e in changes} == {("lost", third), ("merged", second)}
    assert {e.unit for e in events if isinstance(e, Discharge) and e.time_s > 6} == {first}


def test_no_unit_is_learned_until_learning_is_resumed(simulation):
    decomposer = Decomposer(simulation.rate_hz)
    decomposer.steer("stop_learning")
    decomposer.push(simulation.samples[:40_000])
    assert decomposer.units == []
    decomposer.steer("resume_learning")
    decomposer.push(simulation.samples[40_000:])
    assert len(decomposer.units) == 3

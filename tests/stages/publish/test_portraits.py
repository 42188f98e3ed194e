"""A warm start from the units of an earlier run."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.corpus_tools import Record
from stages.errors import InputError
from stages.settings import Settings
from stages.unit import Unit
from streamer.annotations import read_annotation
from streamer.decomposer import Decomposer
from streamer.runs import read_units
from streamer.scoring import score
from tests.stages.streams import assert_decomposed, baseline, simulated, stream

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format1"


@pytest.mark.parametrize("given", [4, 3], ids=["all units", "one withheld"])
def test_a_warm_start_keeps_the_numbers_and_calls_from_the_first_discharge(given):
    stored = [unit.to_dict() | {"unit": 10 * unit.unit} for unit in baseline().run.units[:given]]
    trial = stream(simulated(), 100, units=list(map(Unit.from_dict, stored)))
    assert_decomposed(trial)
    for cold, warm in zip(baseline().score.units, trial.score.units, strict=True):
        if 10 * int(cold.partner) > stored[-1]["unit"]:
            assert int(warm.partner) > stored[-1]["unit"]
        else:
            assert int(warm.partner) == 10 * int(cold.partner)
            first = next(call for call in trial.provisionals if str(call.unit) == warm.partner)
            assert first.at_s < trial.record.truth[warm.unit][0] + 0.04


def test_units_that_do_not_fit_are_refused():
    units = baseline().run.units
    for options, message in [
        ({"units": units, "channels": 2}, "channel"),
        ({"units": units, "settings": Settings(highpass_hz=500)}, "highpass_hz"),
        ({"units": units[:1] * 2}, "Two units"),
    ]:
        with pytest.raises(InputError, match=message):
            Decomposer(10_000, **options)


def test_units_of_the_first_release_start_a_run_warm():
    samples = np.fromfile(FORMAT_1 / "run" / "raw.f32", "<f4")[:, None]
    record = Record("format 1", samples, 10_000.0, read_annotation(FORMAT_1 / "truth.csv"))
    units = read_units(FORMAT_1 / "run" / "units.json")
    trial = stream(record, 100, units=units)
    assert_decomposed(trial)
    assert [unit.unit for unit in trial.run.units] == [unit.unit for unit in units]
    assert trial.provisional_score(0.0, merged=False).accuracy >= 0.95
    earlier = score(read_annotation(FORMAT_1 / "run" / "discharges.csv"), trial.run.trains)
    assert all(unit.partner == unit.unit and abs(unit.offset_s) < 1e-4 for unit in earlier.units)


def test_a_warm_start_takes_the_band_that_its_units_were_learned_in():
    cold = stream(simulated(), settings=Settings(highpass_hz=500))
    warm = stream(simulated(), units=cold.run.units)
    assert_decomposed(warm)
    assert {(u.unit, u.highpass_hz) for u in warm.run.units} == {
        (u.unit, 500) for u in cold.run.units
    }

import numpy as np
import pytest

from sinks import rates as rates_module
from sinks.base import Health
from sinks.rates import FiringRates
from stages.events import Discharge, Gap, Trace, UnitChange


def call(unit, time_s):
    return Discharge(id=0, state="provisional", unit=unit, time_s=time_s, at_s=time_s)


def at(rates, time_s):
    rates.on_trace(Trace(time_s - 0.01, 1_000.0, np.zeros((10, 1))))
    return rates.now()


@pytest.fixture
def rates(monkeypatch):
    """Unit 1 has fired at 12 Hz for two seconds, and unit 2 has not fired."""
    monkeypatch.setattr(rates_module, "STALE_S", 30.0)
    rates = FiringRates()
    rates.take(UnitChange(change="new", unit=2))
    for time_s in np.arange(0, 2, 1 / 12):
        rates.take(call(1, time_s))
    return rates


def test_a_steady_train_reads_its_rate_and_falls_to_zero_when_it_stops(rates):
    for time_s in np.linspace(1.8, 2.0, 9):
        assert at(rates, time_s) == {1: pytest.approx(12, rel=0.02), 2: 0}
    assert at(rates, 2.4) == {1: 0, 2: 0}


def test_a_merged_unit_hands_over_its_rate(rates):
    rates.take(UnitChange(change="merged", unit=1, into=2))
    assert at(rates, 2.0) == {2: pytest.approx(12, rel=0.02)}


def test_there_is_no_rate_without_signal_or_behind_it(rates):
    assert rates.now() is None
    rates.on_health(Health(source="", lag_s=60.0))
    assert at(rates, 2.0) is None


def test_there_is_no_rate_while_the_window_holds_a_long_gap_or_a_dropped_call(rates):
    rates.take(Gap(time_s=1.9, end_s=1.905, reason="artefact"))
    assert at(rates, 2.0)
    rates.take(Gap(time_s=2.0, end_s=3.0, reason="stalled"))
    assert [at(rates, time_s) is None for time_s in (3.3, 3.5)] == [True, False]
    rates.miss(call(1, 4.0))
    assert [at(rates, time_s) is None for time_s in (4.3, 4.5)] == [True, False]

"""The accuracy targets, on real recordings with default settings."""

from functools import cache

import numpy as np
import pytest

from benchmarks.corpus_revision import CONFIDENT, assess_planted, judged, provisional_score
from benchmarks.corpus_robustness import CHANGES
from benchmarks.corpus_speed import provisional_delays_ms
from benchmarks.corpus_tools import Corpus, decompose
from stages.settings import Settings


@cache
def trials(corpus, pattern):
    return [decompose(record) for record in Corpus(corpus).records(pattern)]


@pytest.fixture
def biceps(corpus):
    """R00108, with the annotation that EMGLAB distributes."""
    return trials(corpus, "R00108")[0]


def test_all_eight_units_agree_with_the_annotation(biceps):
    accuracies = [unit.accuracy for unit in biceps.score.units]
    assert len(accuracies) == 8 and biceps.score.accuracy >= 0.98 and min(accuracies) >= 0.95


@pytest.mark.parametrize("decoder", ["viterbi", "tabu"])
def test_either_decoder_alone_does_well(biceps, decoder):
    assert decompose(biceps.record, Settings(decoder=decoder)).score.accuracy >= 0.9


def test_provisional_calls_are_mostly_right(biceps):
    assert provisional_score(biceps).accuracy >= 0.9


def test_provisional_calls_wait_for_little_signal(biceps):
    median_ms, p99_ms = np.percentile(provisional_delays_ms(biceps.record), (50, 99))
    assert median_ms <= 8 and p99_ms <= 25


def test_most_discharges_earn_confidence(biceps):
    assert np.mean([row.confidence >= CONFIDENT for row in biceps.run.discharges]) >= 0.85


def test_assess_flags_planted_errors(biceps):
    catch = assess_planted(biceps.record, seed=0)
    assert len(catch.flagged) >= 18 and catch.untouched_share <= 0.01


@pytest.mark.parametrize(
    "change", ["Gain -1", "Resampled to 8 kHz", "Resampled to 50 kHz", "50 Hz hum"]
)
def test_the_result_holds_when_the_recording_is_changed(biceps, change):
    accuracy = decompose(CHANGES[change](biceps.record)).score.accuracy
    assert accuracy >= biceps.score.accuracy - 0.02


TARGETS = {"stack03?": 0.98, "stack05?": 0.97, "stack08?": 0.94, "stack12?": 0.88}


@pytest.mark.parametrize("group", TARGETS)
def test_busy_signals(corpus, group):
    accuracies = [trial.score.accuracy for trial in trials(corpus, group)]
    assert len(accuracies) == 3 and np.mean(accuracies) >= TARGETS[group], accuracies


def test_confident_discharges_are_right(corpus):
    rows = [judged(trial) for group in TARGETS for trial in trials(corpus, group)]
    confidence, right = np.concatenate(rows).T
    assert right[confidence >= CONFIDENT].mean() >= 0.99


@pytest.mark.parametrize("name", ["ramps1ch", "ramps1ch_drift", "ramps4ch_drift"])
def test_rests_ramps_and_drift(corpus, name):
    (record,) = Corpus(corpus).records(name)
    score = decompose(record).score
    assert score.accuracy >= 0.95 and score.extra_share <= 0.02, (score.accuracy, score.extra_share)

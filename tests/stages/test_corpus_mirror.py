"""Real records must give the same units when they are played backwards."""

from benchmarks.corpus_tools import Corpus, Record
from benchmarks.measures import Findings, Share, against_mirror


def test_sure_discharges_and_good_units_are_found_again(corpus):
    headers = Corpus(corpus).headers(parts=["mirror"])[::2]
    found = Findings.pooled(against_mirror(Record.read(header)) for header in headers)
    assert found.sure_right().value >= 0.985 and found.sure_right().part >= 8_000
    assert found.good_right.value >= 0.95 and Share.of(found.sound).value >= 0.75

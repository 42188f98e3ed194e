"""Resolve simulated superpositions of real potentials, as in Marateb and McGill 2009, Table I.

    python -m benchmarks.superpositions [--cases N] [--evaluations N] [--corpus FOLDER]

Each case draws 5 of R00108's 8 templates (10 kHz, high-passed at 1 kHz), shifts the first 2 to 5
by up to 1 ms, and sums them with white noise whose SD is 0.05 times the templates' mean
peak-to-peak size. A method is given either the templates that are involved ("known") or all five
("unknown"). Accuracy is right / (involved + wrong): a right potential is found to within 0.1 ms,
and a wrong one is not involved or is more than 0.5 ms off. Each candidate is due, with a
firing prior that makes it about as likely to be there as not. The swarm has no prior.

Departures: the paper has two other sets of templates, and its peel-off shifts by whole samples.
Only the swarm has a mode for known constituents; the others may leave one of those out, and they
fit each potential's size too.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.corpus_tools import Corpus, Record, describe_machine, print_table
from stages.decode.drafts import MARK, peel_off
from stages.decode.problem import CORRELATION, MOST, ROW, Problem
from stages.decode.sweep import Decoder
from stages.errors import InputError
from stages.model.overlaps import CENTRE
from stages.model.templates import LEAD, LENGTH
from stages.revise import superpositions
from stages.revise.swarm import resolve
from stages.signal.band import HighPass
from stages.signal.condition import Conditioner
from stages.signal.sampling import MS, PHASES, RATE_HZ
from tests.stages import cases

CANDIDATES = 5
COUNTS = (2, 3, 4, 5)
HIGHPASS_HZ = 1_000.0
KEPT = (3 * MS, 4 * MS)  # of a median potential, before and after its peak
SHIFT = 1.0 * MS
NOISE_SHARE = 0.05
RIGHT, WRONG = 0.1 * MS, 0.5 * MS
SEARCHED = 48  # samples: the methods look within 2.4 ms, and are not told of the 1 ms limit
WIDTH = 4 * LENGTH  # samples in a case's signal
FIRST = (WIDTH - SEARCHED) // 2
DUE = FIRST + SEARCHED / 2 + 100.0 * MS * np.array([-5, -4, -3, -2, -1, 1])  # its other discharges
EVALUATIONS = 100_000


class Method(NamedTuple):
    solve: Callable[[Decoder, bool], np.ndarray]
    """Is told whether all the units are involved, and returns pulses."""
    decoder: str = "auto"


def templates_of(record: Record) -> np.ndarray:
    """Return each annotated unit's median potential, (units, LENGTH), with its peak at LEAD."""
    wide, _ = Conditioner(record.rate_hz, 1).push(record.samples.astype(np.float64))
    signal = np.pad(HighPass(1, HIGHPASS_HZ).push(wide)[0], WIDTH // 2)
    templates = np.zeros((len(record.truth), LENGTH))
    for template, train in zip(templates, record.truth.values(), strict=True):
        fractions, wholes = np.modf(train * RATE_HZ)
        cuts = np.fft.rfft(signal[wholes.astype(int)[:, None] + np.arange(WIDTH)])
        turns = np.fft.rfftfreq(WIDTH) * fractions[:, None]
        median = np.median(np.fft.irfft(cuts * np.exp(2j * np.pi * turns)), axis=0)
        inner = slice(LEAD - KEPT[0], LEAD + KEPT[1])
        template[inner] = median[np.abs(median).argmax() - LEAD :][inner]
    return templates


def draw_case(
    templates: np.ndarray, count: int, known: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the signal, the candidates, and each candidate's true position or NaN."""
    chosen = templates[rng.permutation(len(templates))[:CANDIDATES], None]
    chosen /= NOISE_SHARE * np.ptp(chosen, axis=2).mean()
    positions = FIRST + SEARCHED / 2 + rng.uniform(-SHIFT, SHIFT, CANDIDATES)
    signal = cases.summed(chosen[:count], positions[:count], WIDTH) + rng.standard_normal(WIDTH)
    positions[count:] = np.nan
    order = rng.permutation(count if known else CANDIDATES)  # so that it gives nothing away
    return signal, chosen[order], positions[order]


def _pose(decoder: Decoder) -> Problem:
    return decoder.pose(decoder.decomposition.zones[0], FIRST, FIRST + SEARCHED)


def by_peel_off(decoder: Decoder, _: bool) -> np.ndarray:
    problem, draft = _pose(decoder), np.zeros(MOST, MARK)
    size = peel_off(problem, draft, 0, MOST, decoder.searcher.tabu.left)
    return cases.pulses_of_draft(problem, draft[:size])


def by_decoder(decoder: Decoder, _: bool) -> np.ndarray:
    return cases.best_of(cases.searched(decoder, [FIRST, FIRST + SEARCHED]))


def by_swarm(decoder: Decoder, known: bool, evaluations: int) -> np.ndarray:
    problem, reach = _pose(decoder), superpositions.LAGS
    count = problem.head["rivals"][0]
    rivals = problem.rivals[:count]
    correlations = problem.tables[CORRELATION, :count, : SEARCHED * PHASES]
    rows = problem.rows[:count, :count, ROW]
    cross = problem.overlaps.rows[rows, CENTRE - reach : CENTRE + reach + 1]
    np.fill_diagonal(cross[..., reach], rivals["energy"])
    steps, _ = resolve(correlations, cross, 0 * correlations, known=known, evaluations=evaluations)
    involved = np.isfinite(steps)
    return cases.pulses(rivals["look"][involved], FIRST + steps[involved] / PHASES)


def accuracy(truth: np.ndarray, found: np.ndarray) -> float:
    """Return the paper's accuracy for one case."""
    errors = np.abs(found["position"] - truth[found["look"]])
    wrong = np.count_nonzero(~(errors <= WRONG))
    return np.count_nonzero(errors <= RIGHT) / (np.count_nonzero(np.isfinite(truth)) + wrong)


def measure(
    method: Method, templates: np.ndarray, count: int, known: bool, repeats: int
) -> tuple[float, float]:
    """Return the mean accuracy and seconds of a method. All methods get the same cases."""
    rng, results = np.random.default_rng([count, known]), []
    for _ in range(repeats + 1):
        signal, candidates, truth = draw_case(templates, count, known, rng)
        own = cases.decomposition_of(signal, candidates, [DUE] * len(candidates))
        decoder = cases.decoder_of(own, method.decoder)
        cases.posed(decoder, FIRST, FIRST + SEARCHED)  # a stream has the templates' overlaps ready
        began = time.perf_counter()
        found = method.solve(decoder, known)
        elapsed_s = time.perf_counter() - began
        results.append((accuracy(truth, found), elapsed_s))
    return tuple(np.mean(results[1:], axis=0))  # the first loads the kernels


def _rows(templates: np.ndarray, repeats: int, evaluations: int) -> Iterator[list[str]]:
    methods = {"Peel-off": Method(by_peel_off)}
    methods |= {f"`{name}`": Method(by_decoder, name) for name in ("viterbi", "tabu", "auto")}
    for work, note in ((superpositions.EVALUATIONS, " (as in a stream)"), (evaluations, "")):
        methods[f"Swarm, {work:,} evaluations{note}"] = Method(partial(by_swarm, evaluations=work))
    for name, method in methods.items():
        results = np.array(
            [
                measure(method, templates, n, known, repeats)
                for known in (True, False)
                for n in COUNTS
            ]
        )
        shares, times_ms = results[:, 0], 1000 * results[:, 1]
        yield [
            name,
            *(f"{share:.1%}" for share in (*shares, shares.mean())),
            f"{times_ms.mean():.2f} / {times_ms.max():.2f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", type=int, metavar="N", default=300, help="in each condition")
    parser.add_argument("--evaluations", type=int, metavar="N", default=EVALUATIONS)
    parser.add_argument("--corpus", type=Path, metavar="FOLDER", default=Corpus.default_folder())
    arguments = parser.parse_args()
    if min(arguments.cases, arguments.evaluations) < 1:
        parser.error("give at least 1 for --cases and --evaluations")
    try:
        (record,) = Corpus(arguments.corpus).records("R00108")
    except InputError as error:
        parser.error(str(error))
    print(describe_machine())
    conditions = [f"{n} {kind}" for kind in ("known", "unknown") for n in COUNTS]
    print_table(
        f"Accuracy by number of potentials, with {arguments.cases} cases in each condition. "
        "Time includes correlating the signal with the templates.",
        ["Method", *conditions, "Mean", "Time a case, mean / slowest condition (ms)"],
        _rows(templates_of(record), arguments.cases, arguments.evaluations),
    )


if __name__ == "__main__":
    main()

"""Resolve simulated superpositions of real potentials, as in Marateb and McGill 2009, Table I.

    python -m benchmarks.superpositions [--cases N] [--evaluations N] [--corpus FOLDER]

Each case draws 5 of R00108's 8 templates (10 kHz, high-passed at 1 kHz), shifts the first 2 to 5
by up to 1 ms, and sums them with white noise whose SD is 0.05 times the templates' mean
peak-to-peak size. A method is given either the templates that are involved ("known") or all five
("unknown"). Accuracy is right / (involved + wrong): a right potential is found to within 0.1 ms,
and a wrong one is not involved or is more than 0.5 ms off. There is no firing prior.

Departures: the paper has two other sets of templates, and its peel-off shifts by whole samples.
Only the swarm has a mode for known constituents; the others may leave one of those out.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.corpus_tools import Corpus, Record, describe_machine, print_table
from stages.decode.model import Model, build_model
from stages.decode.peel import peel_off
from stages.decode.problem import MOST, STEP, STEPS, UNIT, Problem, correlation_scratch, pose
from stages.decode.search import LIVE_STATES, OVERLAP, THOROUGH_TURNS
from stages.decode.shortlist import Shortlist, cheapest, new_shortlist, offer
from stages.decode.tabu import new_tabu_space, tabu_search
from stages.decode.viterbi import new_trellis, viterbi
from stages.errors import InputError
from stages.grid import LEAD, LENGTH, PHASES, RATE_HZ, STEP_HZ, TAPS
from stages.revise import superpositions
from stages.revise.swarm import resolve
from stages.settings import Settings
from stages.signal.condition import Conditioner

CANDIDATES = 5
COUNTS = (2, 3, 4, 5)
SHIFT_S = 0.001
NOISE_SHARE = 0.05
RIGHT_S, WRONG_S = 0.0001, 0.0005
SEARCHED = 48  # samples: the methods look within 2.4 ms, and are not told of the 1 ms limit
WIDTH = 4 * LENGTH  # samples in a case's signal
FIRST = (WIDTH - SEARCHED) // 2
EVALUATIONS = 100_000

Method = Callable[[Problem, bool], np.ndarray]
"""Takes a problem and whether all its units are involved. Returns rows of units and steps."""


def delayed(waves: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Shift each row by its own real number of samples. The decoders interpolate otherwise."""
    turns = np.fft.rfftfreq(waves.shape[1]) * samples[:, None]
    return np.fft.irfft(np.fft.rfft(waves) * np.exp(-2j * np.pi * turns))


def templates_of(record: Record) -> np.ndarray:
    """Return each annotated unit's median potential, (units, LENGTH), with its peak at LEAD."""
    conditioner = Conditioner(record.rate_hz, 1, Settings().highpass_hz)
    signal = np.pad(conditioner.push(record.samples.astype(np.float64))[0][0], WIDTH // 2)
    templates = np.zeros((len(record.truth), LENGTH))
    for template, train in zip(templates, record.truth.values(), strict=True):
        fractions, wholes = np.modf(train * RATE_HZ)
        cuts = signal[wholes.astype(int)[:, None] + np.arange(WIDTH)]
        median = np.median(delayed(cuts, -fractions), axis=0)
        inner = slice(TAPS // 2, LENGTH - TAPS // 2)
        template[inner] = median[np.abs(median).argmax() - LEAD :][inner]
    return templates


def draw_case(
    templates: np.ndarray, count: int, known: bool, rng: np.random.Generator
) -> tuple[Model, np.ndarray, np.ndarray]:
    """Return the candidates' model, the signal, and each candidate's true step or NaN."""
    chosen = templates[rng.permutation(len(templates))[:CANDIDATES]]
    chosen /= NOISE_SHARE * np.ptp(chosen, axis=1).mean()
    places = SEARCHED / 2 + RATE_HZ * rng.uniform(-SHIFT_S, SHIFT_S, CANDIDATES)
    waves = delayed(np.pad(chosen, ((0, 0), (0, WIDTH - LENGTH))), FIRST - LEAD + places)
    signal = waves[:count].sum(axis=0) + rng.standard_normal(WIDTH)
    places[count:] = np.nan
    order = rng.permutation(count if known else CANDIDATES)  # so that it gives nothing away
    model = build_model(chosen[order, None], np.zeros(len(order)))
    return model, signal[None].astype(np.float32), PHASES * places[order]


def _problem(model: Model, signal: np.ndarray) -> Problem:
    tables = np.empty((2, len(model.energy), STEPS), np.float32)
    no_prior = np.empty((0, 2), np.int64), np.empty((0, 3))
    return pose(model, signal, FIRST, FIRST + SEARCHED, *no_prior, tables, correlation_scratch())


def _searched(search: Callable[[Shortlist], None]) -> np.ndarray:
    shortlist = new_shortlist()
    offer(shortlist, np.zeros((2, MOST), np.int32), 0, 0.0)
    search(shortlist)
    best = cheapest(shortlist)
    return shortlist.solutions[best, :, : shortlist.sizes[best]]


def by_peel_off(problem: Problem, _: bool) -> np.ndarray:
    solution = np.zeros((2, MOST), np.int32)
    return solution[:, : peel_off(problem, solution, np.empty(STEPS, np.float32))]


def by_viterbi(problem: Problem, _: bool) -> np.ndarray:
    return _searched(lambda found: viterbi(problem, found, new_trellis(LIVE_STATES), OVERLAP, True))


def by_tabu(problem: Problem, _: bool) -> np.ndarray:
    space = new_tabu_space(len(problem.gain))
    return _searched(lambda found: tabu_search(problem, found, space, THOROUGH_TURNS))


def by_swarm(problem: Problem, known: bool, evaluations: int) -> np.ndarray:
    cross = problem.overlap / 2
    energies = cross[..., cross.shape[2] // 2].diagonal()
    correlations = (problem.gain[:, : problem.steps] + energies[:, None]) / 2
    no_prior = np.zeros_like(correlations)
    steps, _ = resolve(correlations, cross, no_prior, known=known, evaluations=evaluations)
    units = np.flatnonzero(np.isfinite(steps))
    return np.array([units, steps[units]])


def accuracy(truth: np.ndarray, found: np.ndarray) -> float:
    """Return the paper's accuracy for one case."""
    errors_s = np.abs(found[STEP] - truth[found[UNIT].astype(int)]) / STEP_HZ
    wrong = np.count_nonzero(~(errors_s <= WRONG_S))
    return np.count_nonzero(errors_s <= RIGHT_S) / (np.count_nonzero(np.isfinite(truth)) + wrong)


def measure(
    method: Method, templates: np.ndarray, count: int, known: bool, cases: int
) -> tuple[float, float]:
    """Return the mean accuracy and seconds of a method. All methods get the same cases."""
    rng, results = np.random.default_rng([count, known]), []
    for _ in range(cases + 1):
        model, signal, truth = draw_case(templates, count, known, rng)
        began = time.perf_counter()
        found = method(_problem(model, signal), known)
        elapsed_s = time.perf_counter() - began
        results.append((accuracy(truth, found), elapsed_s))
    return tuple(np.mean(results[1:], axis=0))  # the first loads the kernels


def _rows(templates: np.ndarray, cases: int, evaluations: int) -> Iterator[list[str]]:
    methods: dict[str, Method] = {"Peel-off": by_peel_off, "Viterbi": by_viterbi, "Tabu": by_tabu}
    for work, note in ((superpositions.EVALUATIONS, " (as in a stream)"), (evaluations, "")):
        methods[f"Swarm, {work:,} evaluations{note}"] = partial(by_swarm, evaluations=work)
    for name, method in methods.items():
        results = np.array(
            [measure(method, templates, n, known, cases) for known in (True, False) for n in COUNTS]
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
    parser.add_argument("--cases", type=int, metavar="N", default=1_000, help="in each condition")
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

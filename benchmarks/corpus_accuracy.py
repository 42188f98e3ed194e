"""Accuracy, confidence and verdicts: on real, simulated and mirrored records."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from itertools import groupby, pairwise, product
from pathlib import Path

import numpy as np

from benchmarks.corpus_tools import Record, Request, decompose, kind_of, print_table
from benchmarks.measures import (
    EARLY_FROM_S,
    EXACT,
    SURE,
    Findings,
    Outcome,
    Share,
    against_mirror,
    against_truth,
    sure_share,
)
from stages.errors import InputError
from streamer.simulate import SCENARIOS

CONFIDENCE_EDGES = (0.0, 0.5, 0.8, 0.9, 0.95, SURE, 1.0)
LEGEND = (
    f"Early is the accuracy of the provisional calls from {EARLY_FROM_S:g} s on. Sure is a "
    f"confidence of {SURE} or more; sure share is the true discharges that are found so. Good "
    f"share is the units with {EXACT:.0%} accuracy that are rated good."
)
HEADINGS = (
    *("Kind", "Records", "Accuracy", "Worst record", "Extra", "Early"),
    *("Sure right", "In paired units", "Sure share", "Good right", "Good share"),
)
# In a hard record, a few samples more or less can change which units are learned.
TRIMS_MS = ((0, 0), (7, 50), (21, 11), (46, 83), (75, 29), (130, 64))
DIAGNOSES = {"N2001A": "ALS", "N2001C": "Healthy", "N2001M": "Myopathy"}


def _row(kind: str, outcomes: Sequence[Outcome]) -> list[object]:
    accuracies, extras, earlies = np.array([(o.accuracy, o.extra, o.early) for o in outcomes]).T
    means = (accuracies.mean(), accuracies.min(), extras.mean(), earlies.mean())
    findings = Findings.pooled(outcome.findings for outcome in outcomes)
    return [
        kind,
        len(outcomes),
        *(f"{mean:.1%}" for mean in means),
        findings.sure_right().percent(2),
        findings.sure_right(paired_only=True).percent(2),
        sure_share(outcomes).percent(),
        findings.good_right,
        Share.of([mark for outcome in outcomes for mark in outcome.praised]),
    ]


def print_bands(caption: str, finals: np.ndarray) -> None:
    places = np.digitize(finals["confidence"], CONFIDENCE_EDGES[1:-1])
    bands = {edges: finals[places == i] for i, edges in enumerate(pairwise(CONFIDENCE_EDGES))}
    print_table(
        caption,
        ["Stated confidence", "Discharges", "Mean confidence", "Right"],
        (
            [
                f"{low:g} to {high:g}",
                len(band),
                f"{band['confidence'].mean():.3f}" if len(band) else "-",
                Share.of(band["right"]).percent(2),
            ]
            for (low, high), band in bands.items()
        ),
    )


def _print_kinds(
    title: str, kinds: Sequence[str], outcomes: Iterable[Outcome], *, all_labelled: bool
) -> None:
    """Print a row for each kind, and the calibration. Extra units count if all are labelled."""
    whole: list[Outcome] = []

    def rows() -> Iterator[list[object]]:
        for kind, pairs in groupby(zip(kinds, outcomes, strict=True), key=lambda pair: pair[0]):
            some = [outcome for _, outcome in pairs]
            whole.extend(some)
            yield _row(f"`{kind}`", some)
        yield _row("All", whole)

    print_table(f"{title}. {LEGEND}", HEADINGS, rows())
    finals = Findings.pooled(outcome.findings for outcome in whole).finals
    counted = "all units" if all_labelled else "paired units, since small real ones have no labels"
    print_bands(f"{title}: the discharges of {counted}.", finals[finals["paired"] | all_labelled])


def _real(header: Path) -> Outcome:
    return against_truth(decompose(Record.read(header)))


def accuracy(request: Request) -> None:
    """Accuracy, confidence and verdicts on the labelled records and the trials, by kind."""
    for part, some in groupby(request.corpus.headers(), key=lambda header: header.parent.name):
        headers = list(some)
        kinds, outcomes = [kind_of(h.stem) for h in headers], request.map(_real, headers)
        _print_kinds(f"Records in `{part}`", kinds, outcomes, all_labelled=part == "trials")


def _simulated(name: str, seed: int) -> Outcome:
    return against_truth(decompose(Record.scenario(name, seed)))


def simulated(request: Request) -> None:
    """The same on the simulator's scenarios, with --seeds. This needs no corpus."""
    known = [name for name, scenario in SCENARIOS.items() if scenario.decomposable]
    patterns = request.corpus.patterns or ["*"]
    chosen = [name for name in known if any(fnmatch(name, pattern) for pattern in patterns)]
    if not chosen:
        raise InputError(f"No scenario is {' or '.join(patterns)}; use one of {', '.join(known)}.")
    names, seeds = zip(*product(chosen, request.seeds), strict=True)
    title = f"Simulated, with the seeds {', '.join(map(str, request.seeds))}"
    _print_kinds(title, names, request.map(_simulated, names, seeds), all_labelled=True)


def _mirrored(header: Path, trim_ms: tuple[int, int]) -> Findings:
    record = Record.read(header)
    head, tail = (round(ms / 1000 * record.rate_hz) for ms in trim_ms)
    return against_mirror(replace(record, samples=record.samples[head : -tail or None]))


def mirror(request: Request) -> None:
    """How much of what is found in unlabelled clinical records is found again backwards."""
    headers = request.corpus.headers(parts=["mirror"])
    cases = list(product(headers, TRIMS_MS))
    found = dict(zip(cases, request.map(_mirrored, *zip(*cases, strict=True)), strict=True))

    def row(name: str, prefix: str, trims_ms: Sequence[tuple[int, int]]) -> list[object]:
        some = [
            found[h, trim] for h, trim in cases if h.name.startswith(prefix) and trim in trims_ms
        ]
        findings = Findings.pooled(some)
        shares = findings.sure_right(), findings.good_right, Share.of(findings.sound)
        cells = [f"{share.percent()} of {share.whole / len(trims_ms):,.0f}" for share in shares]
        return [name, len(some) // len(trims_ms), *cells]

    groups = {p: n for p, n in DIAGNOSES.items() if any(h.name.startswith(p) for h in headers)}
    print_table(
        "Forwards against backwards. Right means found again, so errors of both directions count. "
        f"The groups are means over {len(TRIMS_MS)} ways to trim the records' ends.",
        ["Subjects", "Records", "Sure right", "Good right", "Units agreed"],
        [
            *(row(name, prefix, TRIMS_MS) for prefix, name in (groups | {"": "All"}).items()),
            *(row(f"All, less {a} and {b} ms", "", [(a, b)]) for a, b in TRIMS_MS),
        ],
    )
    whole = Findings.pooled(found[header, TRIMS_MS[0]] for header in headers)
    print_bands("Mirrored records, untrimmed: all discharges.", whole.finals)

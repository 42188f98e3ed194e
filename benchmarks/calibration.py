"""Fit the weights of `stages.revise.confidence`, and check them on subjects that were held out.

    python -m benchmarks.calibration [--corpus FOLDER]

A discharge is right if the truth has it or, in an unlabelled record, if it is found again with the
record played backwards. Paste the printed weights into that module.
"""

import argparse
import os
import zlib
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.corpus_accuracy import print_bands
from benchmarks.corpus_tools import Corpus, Record, Request, decompose, print_table
from benchmarks.measures import SURE, Share, against_mirror, against_truth
from stages.errors import InputError
from stages.model.decomposition import Decomposition
from stages.revise.confidence import LEAST_LIKELY, SUREST, Rating
from stages.revise.signs import SIGNS, signs_of
from streamer.compiling import CompileProgress, load_kernels

FOLDS = 3
# To be found again, a discharge must be right, and the other direction must find it too. That
# fails in the same places, and more often, since units are missed more often than made up. So its
# probability is the trust to a power, and it counts for less than a label. Both numbers were chosen
# on these records, so that the trials' exact truth is met as stated.
MIRROR_POWER, MIRROR_WEIGHT = 3, 0.5
RIDGE = 0.05
SUBJECT = slice(len("N2001A01"))  # of a clinical record's name
TAG = 1e-7  # the step between the confidences that stand for the rows of signs

CASE = np.dtype(
    [("signs", SIGNS), ("posterior", "f8"), ("right", "?"), ("part", "U8"), ("fold", "i8")]
)


def cases_of(header: Path) -> np.ndarray:
    """Return a `CASE` for each final of a record that is known to be right or wrong."""
    signs, posteriors = [np.zeros(0, SIGNS)], []

    def tag(own: Decomposition, evidence: np.ndarray) -> list[Rating]:
        """Note the signs, and give each discharge a confidence by which it is known again."""
        signs.append(signs_of(own, evidence))
        first = len(posteriors)
        posteriors.extend(evidence["within"][:, 1])
        return [
            Rating((LEAST_LIKELY + row * TAG) * (posteriors[row] > LEAST_LIKELY), "UP")
            for row in range(first, len(posteriors))
        ]

    record, part = Record.read(header), header.parent.name
    # Trust also decides which weak tracks are published, so the fit has to see those that fail.
    ungated = dict.fromkeys(("LEAST_TRUST", "LATE_TRUST", "LASTING_TRUST"), 0.0)
    with (
        patch("stages.stream.hindsight.rate", tag),
        patch.multiple("stages.learn.publication", **ungated),
    ):
        findings = against_truth(decompose(record)).findings if record.truth else None
        finals = (findings or against_mirror(record)).finals
    # The sums of real records hold small units that have no labels.
    finals = finals[(finals["confidence"] > 0) & (finals["paired"] | (part == "trials"))]
    rows = np.round((finals["confidence"] - LEAST_LIKELY) / TAG).astype(int)
    cases = np.zeros(len(rows), CASE)
    cases["signs"], cases["posterior"] = np.concatenate(signs)[rows], np.array(posteriors)[rows]
    subject = header.stem[SUBJECT] if part == "mirror" else header.stem
    cases["right"], cases["part"] = finals["right"], part
    cases["fold"] = zlib.crc32(subject.encode()) % FOLDS
    return cases


def _matrix(cases: np.ndarray) -> np.ndarray:
    return np.column_stack([cases["signs"][name] for name in SIGNS.names or ()])


def fit(cases: np.ndarray) -> np.ndarray:
    """Return the weights under which the outcomes are likeliest."""
    signs, right = _matrix(cases), cases["right"]
    mirrored = cases["part"] == "mirror"
    powers, worth = np.where(mirrored, MIRROR_POWER, 1), np.where(mirrored, MIRROR_WEIGHT, 1)

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        trust = expit(signs @ weights)
        chance = np.maximum(SUREST * cases["posterior"] * trust**powers, 1e-12)
        slopes = np.where(right, 1, chance / (chance - 1)) * powers * (1 - trust) * worth
        surprise = -np.log(np.where(right, chance, 1 - chance)) @ worth
        return surprise + RIDGE * weights @ weights, 2 * RIDGE * weights - slopes @ signs

    return minimize(cost, np.eye(signs.shape[1])[0], jac=True, method="L-BFGS-B").x


def held_out(cases: np.ndarray) -> np.ndarray:
    """Return each case's confidence by the weights of the other folds."""
    confidences = np.zeros(len(cases))
    for fold in np.unique(cases["fold"]):
        inside = cases["fold"] == fold
        confidences[inside] = expit(_matrix(cases[inside]) @ fit(cases[~inside]))
    return confidences * cases["posterior"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--corpus", type=Path, metavar="FOLDER", default=Corpus.default_folder())
    corpus, parts = Corpus(parser.parse_args().corpus), ("labelled", "trials", "mirror")
    try:
        headers = corpus.headers(parts=parts)
    except InputError as error:
        parser.error(str(error))
    load_kernels(CompileProgress())
    request = Request(corpus, (), (), 1, os.cpu_count() or 1)
    cases = np.concatenate(list(request.map(cases_of, headers)))
    print("WEIGHTS = {")
    for name, weight in zip(SIGNS.names or (), fit(cases), strict=True):
        print(f'    "{name}": {weight:.2f},')
    print("}")
    finals = np.rec.fromarrays([held_out(cases), cases["right"]], names=["confidence", "right"])
    sure = {
        p: finals["right"][(cases["part"] == p) & (finals["confidence"] >= SURE)] for p in parts
    }
    print_table(
        f"Each of {FOLDS} folds of the subjects, with the weights of the others.",
        ["Records", "Sure right", "Sure and right"],
        ([f"`{part}`", Share.of(marks).percent(2), marks.sum()] for part, marks in sure.items()),
    )
    print_bands("The same, for the trials.", finals[cases["part"] == "trials"])


if __name__ == "__main__":
    main()

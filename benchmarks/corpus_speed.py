"""The delay of calls, time beside mountainsort5, how cost grows, and start-up time."""

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

import numpy as np

import streamer
from benchmarks.corpus_mountainsort import sort_offline
from benchmarks.corpus_tools import (
    Record,
    Request,
    accuracy_and_extra,
    by_kind,
    decompose,
    peak_mb,
    print_table,
)
from stages.errors import InputError
from streamer.cli import main
from streamer.runs.layout import SUMMARY
from streamer.scoring import score

DELAY_CHUNK_MS = 1.0
PROVISIONAL_FROM_S = 3.0
ARRAY_S = 10.0
LONGER = 10  # times
COST_HEADINGS = (
    *("Accuracy (extra)", "Time (s)", "Times real time"),
    *("Processor (ms) for a second of a channel", "Peak memory (MB)"),
)


def provisional_figures(record: Record) -> tuple[float, float, float]:
    """Return the median and p99 of the calls' `at_s - time_s` in ms, and their accuracy."""
    trial = decompose(record, chunk_ms=DELAY_CHUNK_MS)
    delays_ms = [1000 * (call.at_s - call.time_s) for call in trial.provisionals]
    median_ms, p99_ms = np.percentile(delays_ms or [np.nan], (50, 99))
    return median_ms, p99_ms, trial.provisional_score(PROVISIONAL_FROM_S, merged=False).accuracy


def delay(request: Request) -> None:
    """How much signal a provisional call waits for, and how often it is right."""
    records = request.corpus.records("R00108")
    print_table(
        f"Provisional calls: `at_s - time_s` with {DELAY_CHUNK_MS:g} ms chunks, and their accuracy "
        "under the numbers that they were published with.",
        ["Record", "Median (ms)", "p99 (ms)", f"Accuracy from {PROVISIONAL_FROM_S:g} s"],
        (
            [f"`{record.name}`", *map(format, provisional_figures(record), (".1f", ".1f", ".1%"))]
            for record in records
        ),
    )


def _replay_s(header: Path) -> float:
    """Return the seconds that `emg-streamer replay --out` takes, in a process that has started."""
    with tempfile.TemporaryDirectory() as folder, StringIO() as said:
        began = time.perf_counter()
        with redirect_stdout(said), redirect_stderr(said), suppress(SystemExit):
            main(["replay", str(header), "--channel", "all", "--out", folder])
        elapsed_s = time.perf_counter() - began
        if not (Path(folder) / SUMMARY).exists():
            raise InputError(said.getvalue())
        return elapsed_s


def _spread(values: np.ndarray) -> str:
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


def speed(request: Request) -> None:
    """Time and accuracy beside mountainsort5, in interleaved runs on each kind of record."""
    if find_spec("mountainsort5") is None:
        raise InputError('This table needs mountainsort5: pip install ".[benchmark]"')

    def row(kind: str, headers: list[Path]) -> list[str]:
        times_s, ours, theirs = np.zeros((request.repeats + 1, 3)), [], []
        for header in headers:
            record = Record.read(header)
            for turn in times_s:
                trial, replay_s = decompose(record), _replay_s(header)
                trains, peer_s = sort_offline(record)
                turn += np.array([trial.elapsed_s, replay_s, peer_s]) / len(headers)
            ours.append(trial.score)
            theirs.append(score(record.truth, trains))
        engine_s, replay_s, peer_s = times_s[1:].T  # the first turn has the imports in it
        return [
            f"`{kind}`",
            *map(accuracy_and_extra, (ours, theirs)),
            *(f"{np.median(column):.2f}" for column in (engine_s, replay_s, peer_s)),
            _spread(engine_s / peer_s),
            _spread(replay_s / peer_s),
        ]

    kinds = by_kind(request.corpus.headers("R00108", "ramps*", "stack*"))
    print_table(
        f"Medians of {request.repeats} interleaved runs, with their range, start-up aside. The "
        "engine and mountainsort5 take an array; a replay is the whole command, with `--out`.",
        [
            *("Records", "Accuracy (extra)", "mountainsort5: accuracy (extra)"),
            *("Engine (s)", "Replay (s)", "mountainsort5 (s)"),
            *("Engine / mountainsort5", "Replay / mountainsort5"),
        ],
        map(row, kinds, kinds.values()),
    )


def _cost_here(record: Record) -> list[str]:
    streamer.Decomposer(record.rate_hz)  # loads the kernels
    began_s = time.process_time()
    trial = decompose(record)
    processor_s, memory_mb = time.process_time() - began_s, peak_mb()
    return [
        accuracy_and_extra([trial.score]),
        f"{trial.elapsed_s:.2f}",
        f"{record.duration_s / trial.elapsed_s:.1f}",
        f"{1000 * processor_s / record.duration_s / record.channels:.1f}",
        f"{memory_mb:.0f}",
    ]


def _cost(record: Record) -> list[str]:
    """Return the cells under `COST_HEADINGS`, from a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost_here, record).result()


def channels(request: Request) -> None:
    """Cost on simulated arrays with --channels. This needs no corpus."""
    records = (
        Record.scenario("array", request.seeds[0], channels=count, duration_s=ARRAY_S)
        for count in request.channels
    )
    print_table(
        f"Simulated arrays, {ARRAY_S:g} s at 10 kHz. Memory includes the signal and all events.",
        ["Channels", "Units", *COST_HEADINGS],
        ([record.channels, len(record.truth), *_cost(record)] for record in records),
    )


def length(request: Request) -> None:
    """Cost at ten times the length."""
    records = request.corpus.records("R00108", "ramps1ch")
    print_table(
        f"Records once, and {LONGER} times over. Memory includes the signal and all events.",
        ["Record", "Length (s)", *COST_HEADINGS],
        (
            [f"`{record.name}`", f"{record.duration_s:.0f}", *_cost(record)]
            for record in (once.repeated(times) for once in records for times in (1, LONGER))
        ),
    )


_READY = """
import numpy, streamer
streamer.Decomposer(10_000).push(numpy.zeros(20))
print(flush=True)
"""


def _until_output_s(arguments: list[str], **variables: str) -> float:
    began = time.perf_counter()
    command, environment = [sys.executable, *arguments], os.environ | variables
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        elapsed_s = time.perf_counter() - began
        process.stdout.read()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return elapsed_s


def startup(_: Request) -> None:
    """Time from starting Python to having taken the first samples."""

    def rows() -> Iterator[tuple[str, str]]:
        for name, arguments in (
            ("`emg-streamer --help`", ["-m", "streamer", "--help"]),
            ("Ready for samples, kernels cached", ["-c", _READY]),
        ):
            yield name, f"{statistics.median(_until_output_s(arguments) for _ in range(5)):.2f}"
        with tempfile.TemporaryDirectory() as empty:
            elapsed_s = _until_output_s(["-c", _READY], NUMBA_CACHE_DIR=empty)
        yield "Ready for samples, first time", f"{elapsed_s:.0f}"

    print_table("Start-up, from launching Python.", ["Case", "Time (s)"], rows())

"""What the corpus benchmarks share: records, runs of the engine and Markdown tables."""

import multiprocessing
import os
import platform
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from sinks.roster import Roster
from stages.errors import InputError
from stages.events import Discharge, Event, UnitChange
from stages.settings import Settings
from streamer.annotations import read_annotation
from streamer.readers import open_recording
from streamer.runs import Run
from streamer.scoring import Score, score
from streamer.simulate import Simulation, scenario, simulate
from streamer.sources.file import FULL_SPEED_CHUNK_MS

Trains = dict[str, np.ndarray]
Result = TypeVar("Result")
DEFAULTS = Settings()


def kind_of(name: str) -> str:
    """Return a record's name without the letter that tells it from the others of its kind."""
    return re.sub(r"(?<=^stack\d\d)[a-z]$|_[a-z]$", "", name)


@dataclass(frozen=True)
class Record:
    """A signal of shape (samples, channels), with its truth if that is known."""

    name: str
    samples: np.ndarray
    rate_hz: float
    truth: Trains

    @classmethod
    def read(cls, header: Path) -> Self:
        recording = open_recording(header, channels=["all"])
        labels = [p for p in map(header.with_suffix, (".eaf", ".truth.csv")) if p.exists()]
        samples = recording.read(0, recording.length_samples)
        truth = read_annotation(labels[0]) if labels else {}
        return cls(header.stem, samples, recording.rate_hz, truth)

    @classmethod
    def of(cls, name: str, simulation: Simulation) -> Self:
        return cls(name, simulation.samples, simulation.rate_hz, simulation.trains)

    @classmethod
    def simulated(cls, name: str, **options: Any) -> Self:
        return cls.of(name, simulate(**options))

    @classmethod
    def scenario(cls, name: str, seed: int, **changes: Any) -> Self:
        return cls.of(name, scenario(name, seed, **changes))

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    def repeated(self, times: int) -> "Record":
        """Return the record several times over, end to end."""
        starts_s = self.duration_s * np.arange(times)[:, None]
        truth = {unit: (starts_s + train).ravel() for unit, train in self.truth.items()}
        return replace(self, samples=np.tile(self.samples, (times, 1)), truth=truth)


@dataclass(frozen=True)
class Corpus:
    """The real records, of which a user may have chosen some."""

    folder: Path
    patterns: Sequence[str] = ()

    @classmethod
    def default_folder(cls) -> Path:
        return Path(os.environ.get("EMG_STREAMER_CORPUS") or "corpus")

    def headers(self, *usual: str, parts: Sequence[str] = ("labelled", "trials")) -> list[Path]:
        """Return the records that the user chose, else the ``usual`` ones, else all."""
        patterns = self.patterns or usual or ["*"]
        found = {h for part in parts for p in patterns for h in self.folder.glob(f"{part}/{p}.hea")}
        if not found:
            raise InputError(
                f"{self.folder} has no record {' or '.join(patterns)} in {' or '.join(parts)}. "
                "Name the corpus with --corpus or EMG_STREAMER_CORPUS."
            )
        return sorted(found)

    def records(self, *usual: str) -> list[Record]:
        """Read the labelled records and trials that `headers` finds."""
        return [Record.read(header) for header in self.headers(*usual)]


@dataclass(frozen=True)
class Request:
    """What the command line asks of a table."""

    corpus: Corpus
    seeds: Sequence[int]
    channels: Sequence[int]
    repeats: int
    jobs: int

    def map(self, function: Callable[..., Result], *items: Iterable[Any]) -> Iterator[Result]:
        """Map in several processes, so not for what is timed."""
        with ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn")) as processes:
            yield from processes.map(function, *items)


@dataclass(frozen=True)
class Trial:
    """One decomposition of a record."""

    record: Record
    events: list[Event]
    elapsed_s: float

    @cached_property
    def run(self) -> Run:
        return Run.from_events(self.events)

    @cached_property
    def score(self) -> Score:
        return score(self.record.truth, self.run.trains)

    @property
    def provisionals(self) -> list[Discharge]:
        return [e for e in self.events if isinstance(e, Discharge) and e.state == "provisional"]

    def provisional_score(self, start_s: float, *, merged: bool) -> Score:
        """Score the provisional calls alone: as published, or with the later merges applied."""
        roster, calls = Roster(), defaultdict(list)
        for event in self.events:
            if merged and isinstance(event, UnitChange):
                roster.take(event)
        for call in self.provisionals:
            unit, shift_s = roster.merged.get(call.unit, (call.unit, 0.0))
            calls[str(unit)].append(call.time_s + shift_s)
        return score(self.record.truth, calls, start_s=start_s)


def decompose(
    record: Record, settings: Settings = DEFAULTS, chunk_ms: float = FULL_SPEED_CHUNK_MS
) -> Trial:
    """Stream a record through the engine, with hindsight on a second thread as in a pipeline."""
    from stages.stream.startup import warm_up
    from streamer.decomposer import Decomposer

    warm_up()
    size = round(chunk_ms / 1000 * record.rate_hz)
    events: list[Event] = []
    with ThreadPoolExecutor(1) as executor:
        began = time.perf_counter()
        decomposer = Decomposer(
            record.rate_hz, channels=record.channels, settings=settings, executor=executor
        )
        for start in range(0, len(record.samples), size):
            events += decomposer.push(record.samples[start : start + size])
        events += decomposer.finish()
        return Trial(record, events, time.perf_counter() - began)


def by_kind(headers: Iterable[Path]) -> dict[str, list[Path]]:
    kinds = defaultdict(list)
    for header in headers:
        kinds[kind_of(header.stem)].append(header)
    return kinds


def peak_mb(process: int | str = "self") -> float:
    """Return a process's most resident memory so far; NaN on other systems than Linux."""
    status = Path(f"/proc/{process}/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else np.nan


def accuracy_and_extra(scores: Sequence[Score]) -> str:
    """Return the mean accuracy, and in brackets the mean share in extra units."""
    accuracy, extra = np.mean([(s.accuracy, s.extra_share) for s in scores], axis=0)
    return f"{accuracy:.1%} ({extra:.1%})"


def print_table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n{caption}\n\n| {' | '.join(headings)} |\n|---{'|--:' * (len(headings) - 1)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}."
    )

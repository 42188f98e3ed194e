"""A-posteriori analysis of someone else's annotation (McGill and Marateb 2011).

The signal is taken ten seconds at a time, with templates from the annotation itself (eq. 3.3).
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stages.decode.search import FIRM
from stages.decode.sweep import Discharges
from stages.grid import LEAD, LENGTH, PHASES, RATE_HZ, STEP_HZ, TOLERANCE
from stages.learn.averaging import denoise, update_templates
from stages.learn.snippets import cut_all
from stages.learn.track import Track
from stages.learn.trains import nearest_lags
from stages.revise import a_posteriori
from stages.revise.a_posteriori import COARSE, Posterior
from stages.revise.span import Span
from stages.revise.superpositions import search_by_swarm, search_pairs
from stages.settings import Settings, check_signal
from stages.signal.condition import Conditioner
from stages.window import PAD, Window

INTERVAL = 10 * RATE_HZ
CONTEXT = RATE_HZ  # on each side of an interval
FEWEST = 3  # discharges that make a template; one alone would always fit itself
FARTHEST_PEAK = 80  # samples between an annotated time and its potential's peak


class Row(NamedTuple):
    time_s: float
    unit: str
    confidence: float | None
    rating: str


@dataclass
class Assessment:
    rows: list[Row] = field(default_factory=list)
    """Each annotated discharge, and each likely missed one (``LFN``), in time order."""
    accuracy: dict[str, float] = field(default_factory=dict)
    """For each unit, the share of its true discharges that are surely within 0.5 ms (eq. 6.4)."""
    unexplained: float = 0.0
    """The expected number of anomalous segments and intervals (eq. 6.5)."""


@dataclass
class _Annotated:
    """One unit of the annotation."""

    name: str
    times_s: np.ndarray
    track: Track | None = None
    offset: int = 0
    """Steps from an annotated time to the template's reference."""
    expected: float = 0.0

    def positions(self, window: Window) -> np.ndarray:
        steps = np.rint(self.times_s * STEP_HZ).astype(np.int64)
        return steps + self.offset - window.origin * PHASES


def assess(
    blocks: Iterable[np.ndarray],
    rate_hz: float,
    channels: int,
    trains: Mapping[str, np.ndarray],
    settings: Settings = Settings(),  # noqa: B008 - it is frozen
) -> Assessment:
    """Rate `trains`, each unit's times in seconds, against blocks of (samples, channels)."""
    check_signal(rate_hz, channels)
    units = [_Annotated(name, np.sort(times_s)) for name, times_s in trains.items()]
    window = Window(channels, INTERVAL + 3 * CONTEXT, settings)
    result = Assessment()
    conditioner = Conditioner(rate_hz, channels, settings.highpass_hz)
    for start_s, stop_s in _intervals(window, conditioner, blocks):
        posterior = _analyse(window, units, settings)
        for unit in units:
            result.rows += _rate(unit, window, posterior, start_s, stop_s)
        if posterior:
            first, end = np.clip(np.array([start_s, stop_s]) * RATE_HZ - window.origin, 0, 1e9)
            starts = posterior.span.segments[:, 0]
            result.unexplained += posterior.anomalies[(starts >= first) & (starts < end)].sum()
            result.unexplained += a_posteriori.anomalous_intervals(window, int(first), int(end))
    result.unexplained = float(result.unexplained)
    result.rows.sort(key=lambda row: row[:2])
    for unit in units:
        sure = sum(row.unit == unit.name and (row.confidence or 0) >= 0.99 for row in result.rows)
        if unit.expected:
            result.accuracy[unit.name] = min(sure / float(unit.expected), 1.0)
    return result


def _intervals(
    window: Window, conditioner: Conditioner, blocks: Iterable[np.ndarray]
) -> Iterator[tuple[float, float]]:
    """Move the window along the signal, and yield the times that it is to rate at each stop."""
    start_s, due = -np.inf, INTERVAL + CONTEXT
    for block in blocks:
        samples = np.array(block, np.float64, order="C").reshape(-1, len(window.signal))
        signal, faults = conditioner.push(samples)
        for first in range(0, len(faults), CONTEXT):
            window.extend(signal[:, first : first + CONTEXT], faults[first : first + CONTEXT])
            if window.origin + window.size >= due:
                stop_s = (due - CONTEXT) / RATE_HZ
                yield start_s, stop_s
                start_s, due = stop_s, due + INTERVAL
    yield start_s, np.inf


def _analyse(window: Window, units: list[_Annotated], settings: Settings) -> Posterior | None:
    """Decode the window from the annotation, and return the posterior of its alternatives."""
    window.tracks, window.found = [], window.found.where(slice(0))
    window.decoded = window.size
    window.prepare(window.size)
    for unit in units:
        _estimate(unit, window)
        if unit.track:
            positions = _inside(unit.positions(window), window)
            own = Discharges(np.full(len(positions), len(window.tracks)), positions)
            window.found = window.found.joined(own)
            window.tracks.append(unit.track)
    window.prepare(window.size)
    if not window.tracks or not len(window.segments):
        return None
    annotated = window.found.positions
    for _ in range(2):
        window.decode(window.segments, FIRM)
        update_templates(window, memory_s=np.inf)
    window.resegment(window.size)
    search_pairs(window, window.segments)
    window.resegment(window.size, also=annotated)
    span = Span(window, window.segments)
    if settings.swarm:
        search_by_swarm(span, window.origin + window.size, len(window.segments) // 20)
    return a_posteriori.analyse(span)


def _inside(positions: np.ndarray, window: Window, margin: int = 0) -> np.ndarray:
    low, high = (PAD + margin) * PHASES, (window.size - margin) * PHASES
    return positions[(positions >= low) & (positions < high)]


def _estimate(unit: _Annotated, window: Window) -> None:
    """Make the unit's template the median of its aligned discharges, if it has enough here."""
    positions = _inside(unit.positions(window), window, FARTHEST_PEAK)
    if len(positions) < FEWEST:
        return

    def median(shift: int | np.ndarray) -> np.ndarray:
        return np.median(cut_all(window.scaled, positions + shift), axis=0)

    if unit.track is None:
        wide = np.concatenate([median(side * LENGTH * PHASES // 2) for side in (-1, 1)], axis=1)
        reach = wide[:, LENGTH // 2 + LEAD - FARTHEST_PEAK :][:, : 2 * FARTHEST_PEAK]
        unit.offset = (int(np.square(reach).sum(axis=0).argmax()) - FARTHEST_PEAK) * PHASES
        positions = positions + unit.offset
    template, shifts = median(0), np.arange(-TOLERANCE // 3, TOLERANCE // 3 + 1)
    matches = [(cut_all(window.scaled, positions + s) * template).sum(axis=(1, 2)) for s in shifts]
    template = median(shifts[np.argmax(matches, axis=0)])
    denoise(template, len(positions) / 1.5)
    if template.any():
        template = (template * window.noise[:, None]).astype(np.float32)
        unit.track = Track(0, template, number=1)


def _rate(
    unit: _Annotated, window: Window, posterior: Posterior | None, start_s: float, stop_s: float
) -> list[Row]:
    """Return the unit's rows between two times."""
    asked = (unit.times_s >= start_s) & (unit.times_s < stop_s)
    times_s = unit.times_s[asked].tolist()
    if posterior is None or unit.track is None:
        return [Row(time_s, unit.name, None, "UP") for time_s in times_s]
    index, annotated = window.tracks.index(unit.track), unit.positions(window)
    ratings = posterior.rate(Discharges(np.full(len(times_s), index), annotated[asked]))
    sound = window.sound[np.clip(annotated[asked] // PHASES, 0, window.size)].tolist()
    rows = [
        Row(time_s, unit.name, *rating) if seen else Row(time_s, unit.name, None, "UP")
        for time_s, rating, seen in zip(times_s, ratings, sound, strict=True)
    ]
    held = window.train(index)
    held_s = (held - unit.offset + window.origin * PHASES) / STEP_HZ
    present = posterior.within(Discharges(np.full(len(held), index), held), COARSE)
    counted = (held_s >= start_s) & (held_s < stop_s)
    unit.expected += present[counted].sum()
    missed = counted & (present >= 0.95) & (np.abs(nearest_lags(held, annotated)) > COARSE)
    return rows + [Row(time_s, unit.name, None, "LFN") for time_s in held_s[missed].tolist()]

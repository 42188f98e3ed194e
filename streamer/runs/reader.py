"""A run, rebuilt from its events."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from sinks.roster import Roster
from stages.errors import InputError
from stages.events import Discharge, End, Event, Gap, Start, Status, UnitChange, event_from_dict
from stages.settings import Settings
from stages.unit import Unit
from streamer.runs.layout import EVENTS, check_format
from streamer.runs.table import Row

_KNOWN_TYPES = ("start", "discharge", "unit", "watermark", "gap", "status", "end")


def merged_row(final: Discharge, roster: Roster) -> Row:
    """Return a final discharge, with the merges that `roster` knows of applied."""
    unit, shift_s = roster.merged.get(final.unit, (final.unit, 0.0))
    lsl_time = None if final.lsl_time is None else final.lsl_time + shift_s
    return Row(final.time_s + shift_s, unit, final.confidence, final.rating, lsl_time)


@dataclass(frozen=True, kw_only=True)
class Run:
    """What a run found."""

    start: Start
    units: list[Unit]
    """By number, as last described. Lost units are included, merged ones are not."""
    discharges: list[Row]
    """Final discharges in time order, merges applied."""
    gaps: list[Gap]
    statuses: list[Status]
    duration_s: float
    end_reason: str | None
    """None if the run was killed, or is still going."""

    @property
    def ended(self) -> bool:
        return self.end_reason is not None

    @property
    def rate_hz(self) -> float:
        return self.start.rate_hz

    @property
    def source(self) -> dict[str, Any]:
        """``name``, ``channel_names``, ``amplitude_unit``, ``kind``, and a file's ``path``."""
        return self.start.source

    @property
    def settings(self) -> Settings:
        names = {field.name for field in fields(Settings)}
        return Settings(**{key: v for key, v in self.start.settings.items() if key in names})

    @property
    def trains(self) -> dict[str, np.ndarray]:
        """The discharge times in seconds of each unit that has any."""
        times = defaultdict(list)
        for row in self.discharges:
            times[row.unit].append(row.time_s)
        return {str(unit): np.array(times[unit]) for unit in sorted(times)}

    @classmethod
    def from_events(cls, events: Iterable[Event]) -> Self:
        """Gather a run's events, of which the first is its start."""
        events = iter(events)
        start = last = next(events)
        if not isinstance(start, Start):
            raise ValueError("the first event of a run is its start")
        roster = Roster()
        finals, gaps, statuses = [], [], []
        for last in events:
            if isinstance(last, Discharge):
                if last.state == "final":
                    finals.append(last)
            elif isinstance(last, UnitChange):
                roster.take(last)
            elif isinstance(last, Gap):
                gaps.append(last)
            elif isinstance(last, Status):
                statuses.append(last)
        return cls(
            start=start,
            units=roster.units,
            discharges=sorted((merged_row(f, roster) for f in finals), key=lambda row: row.time_s),
            gaps=gaps,
            statuses=statuses,
            duration_s=last.at_s,
            end_reason=last.reason if isinstance(last, End) else None,
        )


def read_events(folder: Path, *, containing: bytes = b"") -> Iterator[Event]:
    """Yield the start event, then each whose line has `containing` in it.

    A last line that a crash cut short is left out, and so are types from a later release.
    """
    path = folder / EVENTS
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Give a folder that --out wrote.")
    if not path.is_file():
        raise InputError(f"{folder} holds no run: it has no {EVENTS}. Give a folder from --out.")
    started = False
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if (started and containing not in line) or line.isspace():
                continue
            try:
                data = json.loads(line)
                if not started:
                    check_format(data.get("format") if data["type"] == "start" else None, path)
                if data["type"] not in _KNOWN_TYPES:
                    continue
                event = event_from_dict(data)
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                if not line.endswith(b"\n"):
                    break
                raise InputError(
                    f"Line {number} of {path} is damaged. Remove it, or replay the recording."
                ) from None
            started = True
            yield event
    if not started:
        raise InputError(f"{path} holds no events: the run stopped before it began.")


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, also one whose run was killed or is still going."""
    return Run.from_events(read_events(Path(path)))


def recorded_settings(folder: Path) -> Settings | None:
    """Return the settings of the run in `folder`; None if only its signal is left."""
    if not (folder / EVENTS).is_file() or not (folder / EVENTS).stat().st_size:
        return None
    return Run.from_events(islice(read_events(folder), 1)).settings

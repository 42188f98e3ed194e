"""The decoding thread: chunks into a `Decomposer`, batches of events out."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stages.errors import InputError, StreamerError
from stages.events import Discharge, End, Event, Marker, Status, Trace, UnitChange, Watermark
from streamer.pipeline.beside import as_blocks, as_events
from streamer.pipeline.clock import SignalClock
from streamer.pipeline.intake import Backlog
from streamer.pipeline.lanes import KEEPS, Item
from streamer.pipeline.overload import FULL_EFFORT, Governor
from streamer.pipeline.steering import Action, Steering
from streamer.sources.base import AuxChunk, Chunk, SourceInfo

if TYPE_CHECKING:
    from streamer.decomposer import Decomposer

MAX_JOINED_S = 0.1  # waiting chunks are joined, since few long calls catch up faster than many
TRACE_BATCH_S = 0.01  # traces alone wake the event loop no more often than this
AUX_BATCH_S = 0.02  # one frame of a display; each kept channel is an item in the sinks' queues
MAX_TRACE_S = 15.0  # more than the longest chunk: only the traces of a long gap are cut
_EFFORT = (
    "Decoding is behind: revision and learning are off.",
    "Decoding is short of time: revision is off.",
    "Decoding keeps up again: revision and learning are on.",
)


class Driver:
    """Runs one decomposition to its end, on the calling thread."""

    def __init__(
        self,
        decomposer: "Decomposer",
        info: SourceInfo,
        *,
        stop: threading.Event,
        steering: Steering,
        post: Callable[[list[Item]], None],
        traces: bool,
        aux: bool,
    ) -> None:
        self._decomposer, self._info, self._stop, self._post = decomposer, info, stop, post
        self._empty = np.empty((0, len(info.channel_names)), np.float32)
        self._clock, self._steering = SignalClock(), steering
        self._samples = 0
        self._traces: list[Trace] = []
        self._aux: list[AuxChunk] = []
        self._wants_aux, self._begun = aux, False
        self._posted_s = self._aux_due_s = 0.0
        self._taken_at: float | None = None
        self._last_lag_s = self._worst_lag_s = 0.0
        self._failure: StreamerError | None = None
        self.effort = FULL_EFFORT
        if traces:
            decomposer.on_trace = self._keep_trace

    @property
    def at_s(self) -> float:
        return self._samples / self._info.rate_hz

    @property
    def lag_s(self) -> float:
        """The age of the live signal in hand, or of the last one when it was done."""
        taken_at = self._taken_at
        return self._last_lag_s if taken_at is None else time.monotonic() - taken_at

    def worst_lag_s(self) -> float:
        """Return the largest lag since the last call, so that a short one is not overlooked."""
        worst_s, self._worst_lag_s = self._worst_lag_s, 0.0
        return max(worst_s, self.lag_s)

    def _keep_trace(self, trace: Trace) -> None:
        self._traces.append(Trace(trace.time_s, trace.rate_hz, trace.samples.copy()))
        while self._traces[0].time_s < trace.time_s - MAX_TRACE_S:
            del self._traces[0]

    def run_file(self, chunks: Iterator[Chunk], *, paced: bool) -> None:
        """Decode a source that can wait."""
        try:
            self._emit(self._begin())
            for chunk in chunks:
                taken_at = time.monotonic() if paced else KEEPS
                self._emit(self._consume(chunk) + self._serve(), zero_at=taken_at - self.at_s)
                if self._failure:
                    break
        except Exception:
            self._finish("error")
            raise
        self._finish("stopped" if self._stop.is_set() else "finished")

    def run_live(self, backlog: Backlog, *, recorded: bool) -> None:
        """Decode a live source. If the decoder fails, a recording goes on to its end."""
        governor = Governor()
        try:
            while arrival := backlog.take(math.inf if governor.skipping else MAX_JOINED_S):
                now = time.monotonic()
                governor.update(now - arrival.first_at, now)
                taken_at = self._taken_at = arrival.last_at - arrival.chunk.age_s
                events = self._begin() + self._set_effort(governor.effort)
                events += self._consume(arrival.chunk, skip=governor.skipping) + self._serve()
                self._emit(events, zero_at=taken_at - self.at_s)
                self._last_lag_s, self._taken_at = time.monotonic() - taken_at, None
                self._worst_lag_s = max(self._worst_lag_s, self._last_lag_s)
                if self._failure and not recorded:
                    self._stop.set()
        except Exception:
            self._finish("error")
            raise
        self._finish("stopped" if self._stop.is_set() else "finished")

    def _begin(self) -> list[Event]:
        """Return the start and the source's notes, the first time only."""
        if self._begun:
            return []
        self._begun = True
        events = self._decode(lambda: self._decomposer.push(self._empty))
        return [*events, *as_events(self._info.notes, (), 0.0)]

    def _set_effort(self, effort: int) -> list[Event]:
        if effort == self.effort:
            return []
        self._decomposer.effort = self.effort = effort
        data = {"effort": effort, "lag_s": round(self.lag_s, 3)}
        return [Status(at_s=self.at_s, code="overload", message=_EFFORT[effort], data=data)]

    def _consume(self, chunk: Chunk, *, skip: bool = False) -> list[Event]:
        events = []
        first = self._samples + chunk.lost_samples
        if chunk.lsl_time is not None:
            self._clock.anchor(first / self._info.rate_hz, chunk.lsl_time)
        self._samples = first + len(chunk.samples)
        if chunk.lost_samples:
            events += self._skip(chunk.lost_samples, chunk.lost_reason)
        if skip:
            events += self._skip(len(chunk.samples), "overload")
        else:
            events += self._push(chunk.samples, first)
        if self._wants_aux:
            self._aux += chunk.aux
        return [*events, *as_events(chunk.notes, chunk.markers, self.at_s)]

    def _push(self, samples: np.ndarray, first: int) -> list[Event]:
        """Decode samples, pausing wherever a logged action is to be repeated."""
        events = []
        while action := self._steering.due(first + len(samples)):
            count = max(0, action["sample"] - first)
            events += self._decode(partial(self._decomposer.push, samples[:count]))
            samples, first = samples[count:], first + count
            try:
                events += self._steer(action)
            except InputError as error:
                message = f"The operator's {action['action']} was not repeated. {error}"
                at_s = first / self._info.rate_hz
                events.append(
                    Status(at_s=at_s, code="action", message=message, data={"warning": True})
                )
        return events + self._decode(partial(self._decomposer.push, samples))

    def _serve(self, *, last: bool = False) -> list[Event]:
        """Take the actions that the operator has asked for."""
        events = []
        for action, answer in self._steering.take(last=last):
            try:
                events += self._act(action)
                answer.set_result(None)
            except InputError as error:
                answer.set_exception(error)
        return events

    def _act(self, action: Action) -> list[Event]:
        at_s = self.at_s
        if action.get("action") == "marker":
            text = str(action.get("text", ""))
            return [Marker(at_s=at_s, time_s=round(at_s, 6), text=text, source="operator")]
        if action.get("action") == "end":
            data = {"action": "end", "unit": None, "into": None, "sample": self._samples}
            message = "The operator ended the run."
            return [Status(at_s=at_s, code="action", message=message, data=data)]
        return self._steer(action)

    def _steer(self, action: Action) -> list[Event]:
        if self._failure:
            raise InputError("Decoding has failed.")
        name = str(action.get("action"))
        return self._decomposer.steer(name, action.get("unit"), action.get("into"))

    def _skip(self, samples: int, reason: str) -> list[Event]:
        """Let lost samples pass. Of the routine reports in that time, keep only the last.

        They all come at once, and those of an hour would push the finals out of the sinks' queues.
        """
        events = self._decode(lambda: self._decomposer.skip(samples, reason))
        last = {_routine(event): event for event in events}
        return [e for e in events if (kind := _routine(e)) is None or last[kind] is e]

    def _decode(self, step: Callable[[], list[Event]]) -> list[Event]:
        """Return the events of one call to the decomposer, or the news that it has failed."""
        if self._failure:
            return []
        try:
            return step()
        except Exception as error:
            message = f"Decoding failed at {self.at_s:.3f} s with {type(error).__name__}: {error}"
            self._failure = StreamerError(message)
            self._failure.__cause__ = error
            return [Status(at_s=self.at_s, code="error", message=message)]

    def _finish(self, reason: str) -> None:
        events = self._begin() + self._serve(last=True)
        events += self._decode(lambda: self._decomposer.finish(reason))
        self._aux_due_s = 0.0
        if self._failure:
            events.append(End(at_s=self.at_s, reason="error"))
        self._emit(events)
        if self._failure:
            raise self._failure

    def _emit(self, events: list[Event], *, zero_at: float = KEEPS) -> None:
        """Post samples, then events. A call at ``time_s`` was live at ``zero_at + time_s``."""
        items: list[Item] = []
        if self._aux and self.at_s >= self._aux_due_s:
            items += [(block, KEEPS) for block in as_blocks(self._aux)]
            self._aux, self._aux_due_s = [], self.at_s + AUX_BATCH_S
        if not (items or events or (self._traces and self.at_s - self._posted_s >= TRACE_BATCH_S)):
            return
        items += [(trace, KEEPS) for trace in _joined(self._traces)]
        self._traces, self._posted_s = [], self.at_s
        lsl_time = self._clock.lsl_time
        for event in events:
            event.lsl_time = lsl_time(getattr(event, "time_s", event.at_s))
            if isinstance(event, Discharge) and event.state == "provisional":
                items.append((event, zero_at + event.time_s))
            else:
                items.append((event, KEEPS))
        self._post(items)

    def lsl_time(self, time_s: float) -> float | None:
        """Return the LSL time of a signal time, if the source gives any."""
        return self._clock.lsl_time(time_s)


def _routine(event: Event) -> tuple[str, int] | None:
    """Return what a periodic report is about; None for any other event."""
    if isinstance(event, UnitChange) and event.change == "updated":
        return event.type, event.unit
    if isinstance(event, Watermark) or (isinstance(event, Status) and event.code == "signal"):
        return event.type, 0
    return None


def _joined(traces: list[Trace]) -> list[Trace]:
    """Join the traces that follow on from each other."""
    runs: list[list[Trace]] = []
    end_s = -math.inf
    for trace in traces:
        if abs(trace.time_s - end_s) * trace.rate_hz > 0.5:
            runs.append([])
        runs[-1].append(trace)
        end_s = trace.time_s + len(trace.samples) / trace.rate_hz
    return [
        Trace(run[0].time_s, run[0].rate_hz, np.concatenate([trace.samples for trace in run]))
        for run in runs
    ]

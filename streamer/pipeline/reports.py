"""Turns changes in a pipeline's health into `status` events."""

from sinks.base import STALE_S, Health, SinkHealth
from stages.events import Status

REPEAT_LAG_S = 1.0
REPEAT_DROPPED_S = 5.0


class Reporter:
    """Says each thing once, when it changes; a lag or a count of drops, now and then."""

    def __init__(self) -> None:
        self._source_problem: str | None = None
        self._lag_said_at: float | None = None
        self._sinks: dict[int, tuple[SinkHealth, float]] = {}

    def changes(self, health: Health, now: float) -> list[Status]:
        """Return what is new in `health`."""
        return self._source(health) + self._lag(health, now) + self._each_sink(health, now)

    def _source(self, health: Health) -> list[Status]:
        problem = health.source_problem
        if problem == self._source_problem:
            return []
        self._source_problem = problem
        message = f"{health.source}: {problem or 'the signal is back'}."
        return [Status(code="source", message=message, data={"problem": problem})]

    def _lag(self, health: Health, now: float) -> list[Status]:
        if health.lag_s > STALE_S and not health.source_problem:
            if self._lag_said_at is not None and now - self._lag_said_at < REPEAT_LAG_S:
                return []
            self._lag_said_at = now
            message = f"Decoding is {health.lag_s:.1f} s behind the signal."
        elif health.lag_s <= STALE_S and self._lag_said_at is not None:
            self._lag_said_at = None
            message = "Decoding has caught up."
        else:
            return []
        data = {"lag_s": round(health.lag_s, 3), "effort": health.effort}
        return [Status(code="lag", message=message, data=data)]

    def _each_sink(self, health: Health, now: float) -> list[Status]:
        statuses = []
        for index, sink in enumerate(health.sinks):
            said, said_at = self._sinks.get(index, (SinkHealth(name=sink.name), -REPEAT_DROPPED_S))
            failing_changed = (sink.problem is None) != (said.problem is None)
            if failing_changed or (sink != said and now - said_at >= REPEAT_DROPPED_S):
                self._sinks[index] = (sink, now)
                data = {"sink": sink.name, "problem": sink.problem, "dropped": sink.dropped}
                message = describe(sink, recovered=failing_changed)
                statuses.append(Status(code="sink", message=message, data=data))
        return statuses


def describe(sink: SinkHealth, *, recovered: bool = False) -> str:
    """Return one sentence on a sink."""
    parts = [sink.problem or ("working again" if recovered else "")]
    parts.append(f"{sink.dropped} events dropped" if sink.dropped else "")
    return f"{sink.name}: {'; '.join(filter(None, parts))}."

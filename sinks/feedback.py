"""Sinks whose provisional calls do not queue. Not public."""

from sinks.base import Sink
from stages.events import Discharge, Event


class FeedbackSink(Sink):
    """A sink with a way of its own for provisional calls, on which they may overtake other events.

    Finals come in bursts of hundreds from an array. A pipeline therefore takes the two halves of
    `send` apart: it gives a call to `_call` as soon as it is made, and to `_follow` in its turn.
    """

    async def send(self, event: Event) -> None:
        if isinstance(event, Discharge) and event.state == "provisional":
            self._call(event)
        await self._follow(event)

    def _call(self, call: Discharge) -> None:
        """Publish a provisional call, without waiting for anything."""
        raise NotImplementedError

    async def _follow(self, event: Event) -> None:
        """Do all else for the next event, whatever its kind."""
        raise NotImplementedError

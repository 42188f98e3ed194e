"""Events, firing rates and state over MQTT, through a broker that may come and go."""

import asyncio
import os
import ssl
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict
from typing import NamedTuple

import aiomqtt

from sinks.base import STALE_S, Health, event_json, to_json
from sinks.feedback import FeedbackSink
from sinks.mqtt_address import PASSWORD_VARIABLE, Address
from sinks.mqtt_connection import IN_FLIGHT, Connection, Receipt, connect, explain
from sinks.mqtt_outbox import Message, Outbox
from sinks.rates import FiringRates, ticks
from sinks.roster import Roster
from stages.errors import InputError, StreamerError
from stages.events import Discharge, End, Event, Start, Trace, UnitChange

BACKPRESSURE_EVENTS = 500  # a source that can wait is made to, when so many are waiting
# Finals come in bursts. Sent at once they would hold up the provisional calls that follow, so they
# go a few at a time. A pause that ran long is made up for, but not with a flood.
PAUSE_S, LONGEST_PAUSE_S = 0.005, 0.1
AT_A_TIME = 3  # between two turns of the loop; with its acknowledgement, each takes 0.2 ms
RETRY_S = 0.5
FIRST_ATTEMPT_S = 1.0  # how long the start of a run waits for the broker
LAST_ATTEMPT_S = 2.0  # and how long its end does
STATUS_EVERY_S = 1.0
_UNIT_FIELDS = (
    "unit",
    "discharges",
    "rate_hz",
    "interval_cv",
    "snr",
    "accuracy",
    "verdict",
    "reason",
)


class _Sent(NamedTuple):
    message: Message
    receipt: Receipt


class MqttSink(FeedbackSink):
    """Publishes to ``mqtt[s]://[USER@]HOST[:PORT]/TOPIC``, and reconnects by itself.

    The user's password is read from ``EMG_STREAMER_MQTT_PASSWORD``.
    """

    def __init__(self, url: str) -> None:
        self._address = Address.parse(url)
        if os.environ.get(PASSWORD_VARIABLE) and not self._address.user:
            raise InputError(
                f"{PASSWORD_VARIABLE} is set but the MQTT address names no user. "
                "Write mqtt://USER@HOST/TOPIC, or unset it."
            )
        self._connection: Connection | None = None
        self._outbox = Outbox()
        self._due: deque[Message] = deque()  # out of the outbox, and not yet in flight
        self._in_flight: deque[_Sent] = deque()
        self._retained: dict[str, str] = {}  # what has changed since the broker last heard
        self._units_changed = False
        self._finals = 0
        self._work = asyncio.Event()
        self._progress = asyncio.Event()
        self._roster = Roster()
        self._rates = FiringRates()
        self._health = Health(source="")
        self._status_due = 0.0
        self._state = "running"
        self._may_wait = False
        self._closing = False

    @property
    def name(self) -> str:
        return "MQTT"

    async def open(self) -> None:
        if "Proactor" in type(asyncio.get_running_loop()).__name__:
            raise StreamerError(
                "MQTT needs a selector event loop. On Windows, run the pipeline with "
                "asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)."
            )
        self._tls = ssl.create_default_context() if self._address.tls else None
        self._connecting = asyncio.create_task(self._stay_connected())
        self._ticking = asyncio.create_task(self._tick())
        await self._wait_for_progress(FIRST_ATTEMPT_S)

    def _call(self, call: Discharge) -> None:
        sent = self._publish_now("events/discharge/provisional", event_json(call))
        self.dropped += not sent

    async def _follow(self, event: Event) -> None:
        self._rates.take(event)
        topic = f"events/{event.type}"
        if isinstance(event, Discharge):
            if event.state == "provisional":
                return
            topic += f"/{event.state}"
            self._finals += event.state == "final"
        elif isinstance(event, UnitChange):
            self._roster.take(event)
            self._units_changed = True
        elif isinstance(event, Start):
            speed = event.source.get("speed", 1)
            self._may_wait, self._outbox.speed = speed is None, speed or 1
        message = Message(topic, event_json(event))
        self.dropped += self._outbox.add(message, at_s=event.at_s, now_s=time.monotonic())
        self._work.set()
        if isinstance(event, End):
            self._state = "ended"
            self._outbox.seal()
        while (
            self._may_wait
            and self._connection
            and self._outbox.waiting_events > BACKPRESSURE_EVENTS
        ):
            await self._wait_for_progress(RETRY_S)

    async def send_stale(self, event: Event) -> None:
        self.dropped += 1
        self._rates.miss(event)

    def on_trace(self, trace: Trace) -> None:
        self._rates.on_trace(trace)

    def on_health(self, health: Health) -> None:
        self._rates.on_health(health)
        self._health = health
        if time.monotonic() >= self._status_due:
            self._retain_status()

    async def close(self) -> None:
        self._ticking.cancel()
        self._state, self._closing = "ended", True
        self._outbox.close()
        self._retain_units()
        self._retain_status()
        try:
            give_up_at = time.monotonic() + LAST_ATTEMPT_S
            while not self._connecting.done() and time.monotonic() < give_up_at:
                await asyncio.wait([self._connecting], timeout=0.1)
                if self._connection is not None:
                    give_up_at = time.monotonic() + LAST_ATTEMPT_S
        finally:
            self._connecting.cancel()
            self._take_back()
            if self._outbox:
                self.dropped += self._outbox.waiting_events
                self.problem = self.problem or "the broker was too slow to take the last events"

    def _retain_units(self) -> None:
        units = [{name: getattr(u, name) for name in _UNIT_FIELDS} for u in self._roster.followed]
        self._retained["units"] = to_json({"units": units})
        self._units_changed = False
        self._work.set()

    def _retain_status(self) -> None:
        counts = {"run": self._outbox.run, "finals": self._finals, "batches": self._outbox.batches}
        self._retained["status"] = to_json({"state": self._state, **counts, **asdict(self._health)})
        self._status_due = time.monotonic() + STATUS_EVERY_S
        self._work.set()

    async def _wait_for_progress(self, timeout_s: float) -> None:
        self._progress.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._progress.wait()

    def _publish_now(self, topic: str, payload: str) -> bool:
        """Publish at QoS 0, unless the message would arrive late or never."""
        oldest = next((receipt for _, receipt in self._in_flight if not receipt.acknowledged), None)
        congested = oldest is not None and oldest.age_s > STALE_S
        if self._connection is None or (congested and not self._may_wait):
            return False
        return self._connection.publish_now(topic, payload)

    async def _tick(self) -> None:
        """Publish the rates, and queue what has gathered."""
        async for late_s in ticks():
            if self._closing:
                return
            if self._units_changed:  # not for each change: an array's units change all at once
                self._retain_units()
            self._outbox.seal(time.monotonic())
            if self._outbox:
                self._work.set()
            if late_s < STALE_S:
                rates = self._rates.now()
                rounded = rates and {unit: round(rate_hz, 2) for unit, rate_hz in rates.items()}
                message = {"at_s": round(self._rates.at_s, 4), "rates_hz": rounded}
                self._publish_now("rates", to_json(message))

    async def _stay_connected(self) -> None:
        address = self._address
        while True:
            try:
                async with connect(address, self._tls, self._outbox.run) as connection:
                    self._connection, self.problem = connection, None
                    await self._serve(connection)
                return
            except (aiomqtt.MqttError, OSError) as error:
                lost = f"lost the broker at {address.host}:{address.port}; reconnecting"
                self.problem = explain(address, error) if self._connection is None else lost
            finally:
                self._connection = None
                self._take_back()
                self._progress.set()
            await asyncio.sleep(RETRY_S)

    async def _serve(self, connection: Connection) -> None:
        """Deliver until all is done after `close`, or raise when the connection breaks."""
        self._retain_units()
        self._retain_status()
        tasks = [
            asyncio.create_task(job) for job in (self._deliver(connection), connection.watch())
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        for task in done:
            task.result()

    async def _deliver(self, connection: Connection) -> None:
        elapsed_s = PAUSE_S
        while self._outbox or self._retained or self._in_flight or not self._closing:
            self._due += self._outbox.take(elapsed_s, max(0, IN_FLIGHT - len(self._in_flight)))
            if not (self._state == "ended" and self._outbox):  # "ended" comes after all events
                self._due += [Message(*state, retain=True) for state in self._retained.items()]
                self._retained = {}
            began_s = time.monotonic()
            while self._due:
                for _ in range(min(AT_A_TIME, len(self._due))):
                    message = self._due.popleft()
                    self._in_flight.append(_Sent(message, connection.publish(*message)))
                await asyncio.sleep(0)
            self._progress.set()
            if self._in_flight or self._outbox:
                await asyncio.sleep(PAUSE_S)
                elapsed_s = min(time.monotonic() - began_s, LONGEST_PAUSE_S)
            else:
                self._work.clear()
                await self._work.wait()
                elapsed_s = PAUSE_S
            while self._in_flight and self._in_flight[0].receipt.acknowledged:
                self._in_flight.popleft()
            if self._in_flight:
                self._in_flight[0].receipt.check()

    def _take_back(self) -> None:
        """Return to the outbox what is in flight, of which the broker may have had some."""
        self._outbox.put_back(reversed(self._due))
        self._outbox.put_back(sent.message for sent in reversed(self._in_flight))
        self._due.clear()
        self._in_flight.clear()

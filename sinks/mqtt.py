"""Events, firing rates and state over MQTT, through a broker that may come and go."""

import asyncio
import logging
import os
import secrets
import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict

import aiomqtt

from sinks.base import STALE_S, Health, Sink, to_json
from sinks.mqtt_address import PASSWORD_VARIABLE, Address
from sinks.rates import FiringRates, ticks
from sinks.roster import Roster
from stages.errors import InputError, StreamerError
from stages.events import Discharge, End, Event, Start, Trace, UnitChange

MAX_WAITING_BYTES = 32_000_000  # of QoS 1 events that the broker has not taken; the oldest go
IN_FLIGHT = 16  # enough for a distant broker, few enough not to stand in a provisional call's way
# Finals come in bursts. Sent at once they would hold up the provisional calls that follow, so a
# small backlog goes a few at a time.
PACED_BACKLOG, PACED_GROUP, PAUSE_S = 300, 3, 0.005
RETRY_S = 0.5
TIMEOUT_S = 3.0
KEEPALIVE_S = 5  # the broker publishes the last will after one and a half of these
FIRST_ATTEMPT_S = 1.0  # how long the start of a run waits for the broker
LAST_ATTEMPT_S = 2.0  # and how long its end does
STATUS_EVERY_S = 1.0
_UNIT_FIELDS = ("unit", "discharges", "rate_hz", "interval_cv", "snr", "accuracy", "verdict")
_NOT_AUTHORISED = (4, 5, 134, 135)  # in the codes of MQTT 3.1.1 and of MQTT 5

_QUIET = logging.Logger(__name__, logging.CRITICAL)  # trouble is reported as status events


class MqttSink(Sink):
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
        self._client: aiomqtt.Client | None = None
        self._waiting: deque[tuple[str, str]] = deque()
        self._waiting_bytes = 0
        self._retained: dict[str, str] = {}  # what has changed since the broker last heard
        self._unanswered_since: float | None = None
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
        self._ticking = asyncio.create_task(self._publish_rates())
        await self._wait_for_progress(FIRST_ATTEMPT_S)

    async def send(self, event: Event) -> None:
        self._rates.take(event)
        topic, payload = f"events/{event.type}", to_json(event.to_dict())
        if isinstance(event, Discharge):
            topic += f"/{event.state}"
            if event.state == "provisional":
                sent = await self._publish_now(topic, payload)
                self.dropped += not sent
                return
        elif isinstance(event, UnitChange):
            self._roster.take(event)
            self._retain_units()
        elif isinstance(event, Start):
            self._may_wait = event.source.get("speed", 1) is None
        elif isinstance(event, End):
            self._state = "ended"
        self._waiting.append((topic, payload))
        self._waiting_bytes += len(payload)
        self._work.set()
        while self._may_wait and self._client and self._waiting_bytes > MAX_WAITING_BYTES // 2:
            await self._wait_for_progress(TIMEOUT_S)
        while self._waiting and self._waiting_bytes > MAX_WAITING_BYTES:
            self._waiting_bytes -= len(self._waiting.popleft()[1])
            self.dropped += 1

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
        self._retain_status()
        try:
            give_up_at = time.monotonic() + LAST_ATTEMPT_S
            while not self._connecting.done() and time.monotonic() < give_up_at:
                await asyncio.wait([self._connecting], timeout=0.1)
                if self._client is not None:
                    give_up_at = time.monotonic() + LAST_ATTEMPT_S
        finally:
            self._connecting.cancel()
            if self._waiting:
                self.dropped += len(self._waiting)
                self.problem = self.problem or "the broker was too slow to take the last events"

    def _retain_units(self) -> None:
        units = [{name: getattr(u, name) for name in _UNIT_FIELDS} for u in self._roster.followed]
        self._retained["units"] = to_json({"units": units})

    def _retain_status(self) -> None:
        self._retained["status"] = to_json({"state": self._state, **asdict(self._health)})
        self._status_due = time.monotonic() + STATUS_EVERY_S
        self._work.set()

    async def _wait_for_progress(self, timeout_s: float) -> None:
        self._progress.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._progress.wait()

    async def _publish_now(self, topic: str, payload: str) -> bool:
        """Publish at QoS 0, unless the message would arrive late or never."""
        since = self._unanswered_since
        congested = since is not None and time.monotonic() - since > STALE_S
        if self._client is None or (congested and not self._may_wait):
            return False
        try:
            await self._client.publish(f"{self._address.prefix}/{topic}", payload)
        except aiomqtt.MqttError:
            return False
        return True

    async def _publish_rates(self) -> None:
        async for late_s in ticks():
            if self._closing:
                return
            if late_s < STALE_S:
                rates = self._rates.now()
                rounded = rates and {unit: round(rate_hz, 2) for unit, rate_hz in rates.items()}
                message = {"at_s": round(self._rates.at_s, 4), "rates_hz": rounded}
                await self._publish_now("rates", to_json(message))

    def _new_client(self) -> aiomqtt.Client:
        address = self._address
        return aiomqtt.Client(
            address.host,
            address.port,
            username=address.user,
            password=os.environ.get(PASSWORD_VARIABLE) or None,
            identifier=f"emgstreamer{secrets.token_hex(6)}",
            will=aiomqtt.Will(f"{address.prefix}/status", to_json({"state": "lost"}), 1, True),
            tls_context=self._tls,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            logger=_QUIET,
            # Or a short message would wait for the one before to be acknowledged.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _stay_connected(self) -> None:
        while True:
            try:
                async with self._new_client() as client:
                    self._client, self.problem = client, None
                    await self._serve(client)
                return
            except (aiomqtt.MqttError, OSError) as error:
                self.problem = self._explain(error)
            finally:
                self._client = self._unanswered_since = None
                self._progress.set()
            await asyncio.sleep(RETRY_S)

    def _explain(self, error: Exception) -> str:
        broker = f"{self._address.host}:{self._address.port}"
        if self._client is not None:
            return f"lost the broker at {broker}; reconnecting"
        if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _NOT_AUTHORISED:
            return (
                f"the broker at {broker} refuses the login; check the user and {PASSWORD_VARIABLE}"
            )
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return (
                f"the certificate of {broker} is not trusted for that name; "
                "set SSL_CERT_FILE to the file of its authority"
            )
        if self._address.user and "timed out" in str(error):  # some brokers refuse in silence
            return f"no answer to the login at {broker}; check the user and {PASSWORD_VARIABLE}"
        return f"no broker answers at {broker} ({error}); retrying"

    async def _serve(self, client: aiomqtt.Client) -> None:
        """Deliver until all is done after `close`, or raise when the connection breaks."""

        async def notice_loss() -> None:
            async for _ in client.messages:  # nothing is subscribed to: this can only raise
                pass

        self._retain_units()
        self._retain_status()
        tasks = [asyncio.create_task(job) for job in (self._deliver(client), notice_loss())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        for task in done:
            task.result()

    async def _deliver(self, client: aiomqtt.Client) -> None:
        prefix = self._address.prefix
        while self._waiting or self._retained or not self._closing:
            if not (self._waiting or self._retained):
                self._work.clear()
                await self._work.wait()
                continue
            paced = len(self._waiting) < PACED_BACKLOG and not (self._may_wait or self._closing)
            count = min(PACED_GROUP if paced else IN_FLIGHT, len(self._waiting))
            group = [self._waiting.popleft() for _ in range(count)]
            messages = [(topic, payload, False) for topic, payload in group]
            if not (self._state == "ended" and self._waiting):  # "ended" comes after all events
                messages += [(topic, payload, True) for topic, payload in self._retained.items()]
                self._retained = {}
            self._unanswered_since = time.monotonic()
            try:
                await asyncio.gather(
                    *(
                        client.publish(f"{prefix}/{topic}", payload, qos=1, retain=retain)
                        for topic, payload, retain in messages
                    )
                )
            except BaseException:
                self._waiting.extendleft(reversed(group))
                raise
            self._unanswered_since = None
            self._waiting_bytes -= sum(len(payload) for _, payload in group)
            self._progress.set()
            if paced:
                await asyncio.sleep(PAUSE_S)

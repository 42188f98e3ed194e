"""One connection to an MQTT broker: how it opens and closes, and in words why it failed."""

import asyncio
import logging
import os
import re
import socket
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

import aiomqtt

from sinks.base import to_json
from sinks.mqtt_address import PASSWORD_VARIABLE, Address

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessageInfo

TIMEOUT_S = 3.0
KEEPALIVE_S = 5  # the broker publishes the last will after one and a half of these
HANG_UP_S = 0.1  # enough to write a goodbye, to which no answer comes
IN_FLIGHT = 512  # unacknowledged messages: 5,000 a second to a broker that is 0.1 s away
_NOT_AUTHORISED = (4, 5, 134, 135)  # in the codes of MQTT 3.1.1 and of MQTT 5

# Words of OpenSSL's reason for refusing a certificate, and the remedy for each.
_CERTIFICATE_REMEDIES = {
    "self.signed|issuer certificate|first certificate": (
        "set SSL_CERT_FILE to the file of its authority"
    ),
    "mismatch": "use the name that it was issued for",
    "expired|not yet valid": "renew it, or check this computer's clock",
    # Python checks these from 3.13 on, and `openssl req` leaves some out unless it is told.
    "key usage|key identifier|basic constraints": (
        "issue it and its authority's again, with the extensions that RFC 5280 requires"
    ),
}

_QUIET = logging.Logger(__name__, logging.CRITICAL)  # trouble is reported as status events


class Receipt:
    """What became of a message that was published at QoS 1."""

    def __init__(self, info: "MQTTMessageInfo") -> None:
        self._info, self._sent_s = info, time.monotonic()

    @property
    def acknowledged(self) -> bool:
        return not self._info.rc and self._info.is_published()

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._sent_s

    def check(self) -> None:
        """Raise if the broker has taken too long."""
        if self.age_s > TIMEOUT_S and not self.acknowledged:
            raise aiomqtt.MqttError("Operation timed out")


class Connection:
    """Publishes without waiting, through the paho client that a connected aiomqtt one drives.

    aiomqtt's own `publish` takes a task, a timer and four turns of the event loop for each message.
    At an array's thousand messages a second, that is more than the loop has to spare.
    """

    def __init__(self, client: aiomqtt.Client, prefix: str) -> None:
        self._client, self._paho, self._prefix = client, client._client, prefix
        self._loop = asyncio.get_running_loop()
        self._paho.on_publish = None
        self._paho.on_socket_register_write = self._write_soon

    def publish_now(self, topic: str, payload: str) -> bool:
        """Write a message to the socket at QoS 0. Tell whether the connection took it."""
        info = self._paho.publish(f"{self._prefix}/{topic}", payload)
        self._write()
        return not info.rc

    def publish(self, topic: str, payload: str, retain: bool) -> Receipt:
        """Queue a message at QoS 1."""
        return Receipt(self._paho.publish(f"{self._prefix}/{topic}", payload, 1, retain))

    async def watch(self) -> None:
        """Raise when the connection breaks."""
        async for _ in self._client.messages:  # nothing is subscribed to
            pass

    def _write_soon(self, *_: object) -> None:
        self._loop.call_soon(self._write)

    def _write(self) -> None:
        """Write what the socket takes. aiomqtt removes the writer once nothing is left."""
        self._paho.loop_write()
        if self._paho.want_write() and (sock := self._paho.socket()):
            self._loop.add_writer(sock.fileno(), self._write)


@asynccontextmanager
async def connect(
    address: Address, tls: ssl.SSLContext | None, run: str
) -> AsyncIterator[Connection]:
    """Connect, and leave no connection behind whose last will could speak for the run later."""
    client = aiomqtt.Client(
        address.host,
        address.port,
        username=address.user,
        password=os.environ.get(PASSWORD_VARIABLE) or None,
        # The same for all of a run's connections, so that the broker ends an earlier one that it
        # still believes in before it accepts this one.
        identifier=f"emgstreamer{run}",
        will=aiomqtt.Will(f"{address.prefix}/status", to_json({"state": "lost"}), 1, True),
        tls_context=tls,
        timeout=TIMEOUT_S,
        keepalive=KEEPALIVE_S,
        max_inflight_messages=IN_FLIGHT,
        logger=_QUIET,
        # Or a short message would wait for the one before to be acknowledged.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    # A task of its own, because the thread that opens the socket cannot be cancelled.
    entering = asyncio.create_task(client.__aenter__())
    try:
        await asyncio.wait([entering])
        entering.result()
    except BaseException:
        # aiomqtt leaves the socket of a failed attempt open, and a slow broker would accept it.
        await asyncio.gather(entering, return_exceptions=True)
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(HANG_UP_S):
                await client.__aexit__(None, None, None)
        raise
    try:
        yield Connection(client, address.prefix)
    finally:
        await client.__aexit__(None, None, None)


def explain(address: Address, error: Exception) -> str:
    """Say why an attempt to connect failed. aiomqtt keeps only the text of a socket's error."""
    broker, said = f"{address.host}:{address.port}", re.sub(r" \(_ssl\.c:\d+\)", "", str(error))
    if isinstance(error, aiomqtt.MqttCodeError):
        if error.rc in _NOT_AUTHORISED:
            return (
                f"the broker at {broker} refuses the login; check the user and {PASSWORD_VARIABLE}"
            )
        return f"the broker at {broker} refuses the connection ({said}); retrying"
    if refusal := re.search(r"certificate verify failed:? *(.*)", said):
        reason = refusal[1].rstrip(".")
        problem = f"the certificate of {broker} is not trusted ({reason})"
        for words, remedy in _CERTIFICATE_REMEDIES.items():
            if re.search(words, reason, re.IGNORECASE):
                return f"{problem}; {remedy}"
        return problem
    if address.tls and re.search("SSL|EOF|handshake|reset|forcibly closed", said):
        return f"TLS with {broker} failed ({said}); check that the broker has TLS on that port"
    if address.user and "timed out" in said:  # some brokers refuse in silence
        return f"no answer to the login at {broker}; check the user and {PASSWORD_VARIABLE}"
    return f"no broker answers at {broker} ({said}); retrying"

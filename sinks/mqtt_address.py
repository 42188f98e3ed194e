"""The broker and topic prefix that an ``mqtt://`` URL names."""

from dataclasses import dataclass
from typing import Self
from urllib.parse import unquote, urlsplit

from stages.errors import InputError

PASSWORD_VARIABLE = "EMG_STREAMER_MQTT_PASSWORD"
DEFAULT_PREFIX = "emg-streamer"
MAX_PREFIX_CHARACTERS = 1_000
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, kw_only=True)
class Address:
    host: str
    port: int
    tls: bool
    user: str | None
    prefix: str

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read ``mqtt[s]://[USER@]HOST[:PORT][/TOPIC]``. No error repeats it: it may be secret."""
        malformed = InputError(
            "The MQTT address is not of the form mqtt://[USER@]HOST[:PORT]/TOPIC "
            f"(mqtts:// for TLS). A password goes in {PASSWORD_VARIABLE}."
        )
        try:
            parts = urlsplit(url, allow_fragments=False)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise malformed from None
        if parts.password is not None:
            raise InputError(
                "The MQTT address holds a password, which others on this computer could read. "
                f"Take it out, and put it in the environment variable {PASSWORD_VARIABLE}."
            )
        if parts.scheme not in _PORTS or not parts.hostname or port == 0:
            raise malformed
        if parts.query or "@" in parts.path:
            raise malformed
        prefix = unquote(parts.path).strip("/") or DEFAULT_PREFIX
        if (
            {"+", "#"} & set(prefix)
            or prefix.startswith("$")
            or not prefix.isprintable()
            or len(prefix) > MAX_PREFIX_CHARACTERS
        ):
            raise InputError(
                "The MQTT topic cannot be published to. Use short, printable text without + or # "
                "that does not begin with $, such as lab/emg."
            )
        return cls(
            host=parts.hostname,
            port=port or _PORTS[parts.scheme],
            tls=parts.scheme == "mqtts",
            user=unquote(parts.username) if parts.username else None,
            prefix=prefix,
        )

"""What everything that speaks LSL needs: the library, and the description of a stream."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

from stages.errors import InputError, StreamerError


def load_pylsl() -> ModuleType:
    """Import pylsl, which loads liblsl, or say how to get that library."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise StreamerError(
            "The LSL library, liblsl, could not be loaded. Install it with `conda install -c "
            "conda-forge liblsl` or from github.com/sccn/liblsl/releases, and if it is still not "
            f"found, set PYLSL_LIB to its path. ({str(error).strip().splitlines()[0]})"
        ) from None
    return pylsl


def check_name(name: str) -> None:
    """Raise `InputError` unless a stream can have this name, and consumers can ask for it."""
    if not name.strip() or not name.isprintable() or "'" in name:
        raise InputError(
            f"{name!r} cannot name an LSL stream. Use printable text without an apostrophe."
        )


def open_outlet(
    name: str,
    kind: str,
    channels: Sequence[tuple[str, str]],
    *,
    rate_hz: float,
    channel_format: str,
) -> Any:
    """Publish a stream whose channels are these (label, unit) pairs.

    Its ``source_id`` follows from its name, so consumers find it again after a restart.
    """
    pylsl = load_pylsl()
    source_id = f"emg-streamer:{name}"
    info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, channel_format, source_id)
    described = info.desc().append_child("channels")
    for label, unit in channels:
        channel = described.append_child("channel")
        for key, value in (("label", label), ("unit", unit), ("type", kind)):
            channel.append_child_value(key, value)
    try:
        return pylsl.StreamOutlet(info)
    except RuntimeError:
        raise StreamerError(
            f"LSL could not publish {name}. Check that the network is up and has ports free."
        ) from None

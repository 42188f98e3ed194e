"""`emg-streamer play`."""

import sys
import threading
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sinks.liblsl import check_name, load_pylsl, open_outlet
from sinks.text import printable
from streamer.cli.options import Channels, ChunkMs, Dtype, Rate
from streamer.cli.signals import stopping_on_signals
from streamer.sources.file import FileSource

LINGER_S = 2.0  # an outlet that closes takes with it what consumers have not yet pulled


def play(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, or the folder of a live run.")
    ],
    name: Annotated[str, Option(metavar="N", help="The name to give the stream.")],
    wait: Annotated[bool, Option("--wait", help="Begin once a consumer has connected.")] = False,
    channel: Channels = None,
    chunk_ms: ChunkMs = None,
    rate: Rate = None,
    dtype: Dtype = None,
) -> None:
    """Play a recording as an LSL stream, to try `live` without an amplifier."""
    check_name(name)
    source = FileSource(
        file, speed=1.0, chunk_ms=chunk_ms, channels=channel or (), rate_hz=rate, dtype=dtype
    )
    info = source.open()
    channels = [(label, info.amplitude_unit) for label in info.channel_names]
    stop, running = threading.Event(), threading.Event()
    running.set()
    with stopping_on_signals(stop.set, running):
        outlet = open_outlet(name, "EMG", channels, rate_hz=info.rate_hz, channel_format="float32")
        if wait:
            _say(f"Waiting for a consumer of {name}, such as: emg-streamer live --name {name}")
            while not outlet.wait_for_consumers(0.1):
                if stop.is_set():
                    return
        _say(f"Playing {info.name} as {name}: {info.duration_s:g} s at {info.rate_hz:g} Hz.")
        origin, sent = load_pylsl().local_clock(), 0
        for chunk in source.chunks(stop):
            sent += len(chunk.samples)
            outlet.push_chunk(chunk.samples, origin + (sent - 1) / info.rate_hz)
        leave_at = time.monotonic() + LINGER_S
        while outlet.have_consumers() and time.monotonic() < leave_at and not stop.is_set():
            time.sleep(0.05)


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)

"""Spike2 .smr files, through neo."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from stages.errors import InputError
from streamer.extras import import_extra
from streamer.files import quietly
from streamer.limits import check_channel_count
from streamer.readers.channels import Channel
from streamer.readers.frames import read_bytes, with_gaps

_SIGNATURE = b"(C) CED"
_CHANNEL_COUNT = struct.Struct("<30xh")


def read_spike2(path: Path) -> list[Channel]:
    """Return the waveform channels. Pauses in the recording become gaps."""
    if path.suffix.lower() == ".smrx":
        raise InputError(
            f"{path} is a 64-bit Spike2 file, which only CED's own library can read. "
            "Export it from Spike2 as .smr or .mat."
        )
    rawio = import_extra("neo.rawio", extra="formats", purpose=f"Reading {path}")
    header = read_bytes(path, 0, _CHANNEL_COUNT.size)
    if _SIGNATURE not in header:
        raise ValueError("it does not begin as one")
    check_channel_count(path, _CHANNEL_COUNT.unpack(header)[0])
    file = rawio.Spike2RawIO(str(path), ced_units=False, try_signal_grouping=False)
    with quietly():
        file.parse_header()
    return [_channel(path, file, index) for index in range(file.signal_streams_count())]


def _channel(path: Path, file: Any, stream: int) -> Channel:
    header = file.header["signal_channels"][stream]
    rate_hz = round(float(header["sampling_rate"]), 6)
    segments = range(file.segment_count(0))
    bounds = np.cumsum([0] + [file.get_signal_size(0, part, stream) for part in segments])
    starts_s = np.array([file.get_signal_t_start(0, part, stream) for part in segments])

    def read(start: int, stop: int) -> np.ndarray:
        parts = []
        for part in segments:
            low, high = np.clip((start, stop), bounds[part], bounds[part + 1]) - bounds[part]
            if low < high:
                parts.append(file.get_analogsignal_chunk(0, part, low, high, stream)[:, 0])
        return np.concatenate(parts) * float(header["gain"]) + float(header["offset"])

    read(int(bounds[-1]) - 1, int(bounds[-1]))  # fails if the file was cut short
    channel = Channel(
        name=str(header["name"]),
        rate_hz=rate_hz,
        unit=str(header["units"]).strip(),
        length_samples=int(bounds[-1]),
        read=read,
    )
    late = np.round((starts_s - starts_s[0]) * rate_hz) - bounds[:-1]
    return with_gaps(path, channel, bounds[1:-1], np.diff(late))

"""XDF, as LabRecorder writes it, through pyxdf."""

import logging
import os
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stages.errors import InputError
from streamer.extras import import_extra
from streamer.files import quietly
from streamer.limits import MAX_HEADER_BYTES, check_channel_count
from streamer.readers.channels import Channel
from streamer.readers.frames import slices_of, with_gaps

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _STREAM_FOOTER = 1, 2, 3, 6
_ENTITY = re.compile(rb"<\0*!\0*E\0*N\0*T")  # in any encoding that XML allows
_SETTLE_S = 0.5  # lost samples delay all later stamps; jitter has caught up by then

logging.getLogger("pyxdf").addHandler(logging.NullHandler())


class _Complaints(logging.Handler):
    """pyxdf logs damage and skips ahead, to parts of the file that have not been checked."""

    def emit(self, record: logging.LogRecord) -> None:
        raise ValueError("it is damaged")


def read_xdf(path: Path) -> list[Channel]:
    """Return the channels of every numeric stream that has a regular rate and any samples."""
    pyxdf = import_extra("pyxdf", extra="formats", purpose=f"Reading {path}")
    with path.open("rb") as file:
        _check_chunks(path, file)
    regular = [
        info
        for info in pyxdf.resolve_streams(path)
        if info["channel_format"] != "string" and info["nominal_srate"] > 0
    ]
    check_channel_count(path, sum(abs(info["channel_count"]) for info in regular))
    if not regular:
        raise InputError(
            f"{path} holds only markers or irregular streams, and no sampled signal. "
            "Check that the amplifier's stream was recorded."
        )
    logger, complaints = logging.getLogger("pyxdf"), _Complaints(logging.ERROR)
    logger.addHandler(complaints)
    try:
        with quietly():
            streams, _ = pyxdf.load_xdf(
                path, [info["stream_id"] for info in regular], dejitter_timestamps=False
            )
    finally:
        logger.removeHandler(complaints)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    return [c for stream in streams for c in _channels(path, stream, len(streams) > 1)]


def _check_chunks(path: Path, file: BinaryIO) -> None:
    """Refuse what pyxdf would act on unchecked: XML entities, and impossible sizes."""
    size = os.fstat(file.fileno()).st_size
    if file.read(4) != b"XDF:":
        raise ValueError("it does not begin as one")
    while file.tell() < size:
        length = _count(file)
        end = file.tell() + length
        if end > size:
            raise InputError(
                f"{path} is truncated: its last chunk is cut short. Copy it again, or, if the "
                "recorder crashed, load it with pyxdf and save the signal in another format."
            )
        tag = int.from_bytes(file.read(2), "little")
        if length < 2 or (tag == _SAMPLES and (not file.read(4) or _count(file) > length)):
            raise ValueError("a chunk has an impossible size")
        # A footer lists a clock offset for every five seconds, so it may be long.
        if tag in (_FILE_HEADER, _STREAM_HEADER) and length > MAX_HEADER_BYTES:
            raise InputError(
                f"{path} has a header of {length / 2**20:.1f} MB, and the limit is "
                f"{MAX_HEADER_BYTES // 2**20} MB. Record the EMG stream alone."
            )
        is_xml = tag in (_FILE_HEADER, _STREAM_HEADER, _STREAM_FOOTER)
        if is_xml and _ENTITY.search(file.read(length - 2)):
            raise InputError(
                f"{path} declares XML entities, which are never expanded. No recorder writes "
                "them: check where the file came from."
            )
        file.seek(end)


def _count(file: BinaryIO) -> int:
    width = int.from_bytes(file.read(1))
    if width not in (1, 4, 8):
        raise ValueError("a chunk has no valid length")
    return int.from_bytes(file.read(width), "little")


def _child(node: Any, *tags: str) -> Any:
    """Follow tags through pyxdf's form of XML. The result is None where one is absent."""
    for tag in tags:
        node = (node.get(tag) or [None])[0] if isinstance(node, dict) else None
    return node


def _channels(path: Path, stream: dict[str, Any], among_others: bool) -> list[Channel]:
    info, samples = stream["info"], stream["time_series"]
    rate_hz = float(_child(info, "nominal_srate"))
    described = (_child(info, "desc", "channels") or {}).get("channel", [])
    lost = _lost_samples(stream["time_stamps"], rate_hz)
    channels = []
    for index in range(samples.shape[1]):
        entry = described[index] if index < len(described) else None
        name = _child(entry, "label") or ""
        if among_others:
            name = f"{_child(info, 'name')}/{name or index}"
        channel = Channel(
            name=name,
            rate_hz=rate_hz,
            unit=_child(entry, "unit") or "",
            kind=_child(entry, "type") or _child(info, "type") or "",
            clock=info["stream_id"],
            length_samples=len(samples),
            read=slices_of(samples[:, index]),
        )
        channels.append(with_gaps(path, channel, *lost))
    return channels


def _lost_samples(stamps_s: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples before which others were lost, and how many.

    Jitter moves time stamps both ways and does not last. A loss moves them forward for good.
    """
    late = (stamps_s - stamps_s[0]) * rate_hz - np.arange(len(stamps_s))
    jumps = np.diff(late)
    jitter = -float(np.quantile(jumps[jumps < 0], 0.01)) if (jumps < -0.5).any() else 0.0
    before = np.flatnonzero(jumps > 0.5 + 2 * jitter) + 1
    bounds = [0, *before, len(late)]
    span = max(1, round(_SETTLE_S * rate_hz))
    shifts = [
        np.median(late[at : min(at + span, stop)]) - np.median(late[max(at - span, start) : at])
        for start, at, stop in zip(bounds, bounds[1:], bounds[2:], strict=False)
    ]
    missing = np.round(shifts)
    return before, np.where(missing > jitter, missing, 0)

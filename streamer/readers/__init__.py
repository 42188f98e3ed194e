"""Open a recording in any of the formats that labs have."""

import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from stages.errors import InputError
from streamer.files import check_file, reading, shown, text_encoding
from streamer.limits import check_channel_count
from streamer.readers.arrays import read_npy, read_raw, read_wav
from streamer.readers.channels import Channel, Read, choose_channels, pick_channels
from streamer.readers.clock import SAME_RATE
from streamer.readers.edf import read_edf
from streamer.readers.frames import column_of
from streamer.readers.matlab import read_matlab
from streamer.readers.spike2 import read_spike2
from streamer.readers.text import read_delimited
from streamer.readers.wfdb import header_of, read_wfdb
from streamer.readers.xdf import read_xdf
from streamer.recording import Recording
from streamer.runs import open_raw

__all__ = ["SUFFIXES", "FileRecording", "RateConflict", "open_recording", "pick_channels"]

Reader = Callable[[Path], list[Channel]]

_FORMATS: dict[str, tuple[str, Reader]] = {
    ".hea": ("a WFDB record", read_wfdb),
    ".edf": ("an EDF file", read_edf),
    ".bdf": ("a BDF file", read_edf),
    ".xdf": ("an XDF file", read_xdf),
    ".smr": ("a Spike2 file", read_spike2),
    ".smrx": ("a Spike2 file", read_spike2),
    ".wav": ("a WAV file", read_wav),
}
SUFFIXES = (*_FORMATS, ".mat", ".npy")
"""Those that mark a file as a recording. Text may be anything."""
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
_WFDB_SUFFIXES = (".dat", ".bin")  # their samples can look like text
_PAGE_SAMPLES = 16_384  # read ahead, so that millisecond chunks do not each go to the disk


class RateConflict(InputError):
    """The file states a rate, and another was given."""


@dataclass(frozen=True, kw_only=True)
class FileRecording(Recording):
    """A recording that knows where in its file it came from."""

    channel_indices: tuple[int, ...]


def open_recording(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str | int] = (),
    rate_hz: float | None = None,
    dtype: str | None = None,
) -> FileRecording:
    """Open a file or a run folder. Samples are read on demand where the format allows.

    ``channels`` are names, or indices from 0; without any, the one plausible EMG channel is used.
    ``rate_hz`` is for files that state no rate. ``dtype`` marks the file as raw binary and
    describes it: ``int16``, ``float32be``, or ``int16x4`` for four interleaved channels.
    """
    path = Path(path)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate is {rate_hz:g}. Give the sampling rate in Hz, such as 10000.")
    with reading(path, "a recording"):
        if path.is_dir():
            kind, found = "a run folder", _read_run(path)
            channels = channels or range(len(found))
        else:
            check_file(path)
            kind, reader = _format_of(path, rate_hz, dtype)
            with reading(path, kind):
                found = reader(path)
    if not found:
        raise InputError(f"{path} holds no sampled signal. Check that it is the right file.")
    check_channel_count(path, len(found))
    wanted = [channels] if isinstance(channels, str) else channels
    picked = choose_channels(found, wanted, str(path))
    for index in picked:
        if flaw := found[index].flaw:
            raise flaw
    # A run keeps these names, so each must find its channel again.
    names = Counter(channel.name for channel in found)
    chosen = [
        found[i] if found[i].name and names[found[i].name] == 1 else replace(found[i], name=str(i))
        for i in picked
    ]
    units = {channel.unit for channel in chosen}
    return FileRecording(
        name=path.name,
        rate_hz=_agreed_rate_hz(path, chosen[0].rate_hz, rate_hz),
        channel_names=tuple(channel.name for channel in chosen),
        channel_indices=tuple(picked),
        amplitude_unit=units.pop() if len(units) == 1 else "",
        length_samples=max(channel.length_samples for channel in chosen),
        read=_side_by_side(path, kind, chosen),
    )


def _format_of(path: Path, rate_hz: float | None, dtype: str | None) -> tuple[str, Reader]:
    suffix = path.suffix.lower()
    if dtype is not None and suffix not in (*SUFFIXES, *_TEXT_SUFFIXES):
        return "raw binary", partial(read_raw, layout=dtype)
    if suffix in _FORMATS:
        return _FORMATS[suffix]
    if suffix == ".mat":
        return "a MATLAB file", partial(read_matlab, rate_hz=rate_hz)
    if suffix == ".npy":
        return "a NumPy file", partial(read_npy, rate_hz=rate_hz)
    if suffix == ".eaf":
        raise InputError(f"{path} is an annotation. Give the recording that it belongs to.")
    is_text = text_encoding(path) is not None
    if suffix in _TEXT_SUFFIXES or (is_text and suffix not in _WFDB_SUFFIXES):
        return "delimited text", partial(read_delimited, rate_hz=rate_hz)
    if header := header_of(path):
        return "a WFDB record", lambda _: read_wfdb(header)
    if is_text:
        return "delimited text", partial(read_delimited, rate_hz=rate_hz)
    if suffix in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path} is a workbook. Save the sheet with the signal as CSV.")
    raise InputError(
        f"{path} is in no known format, and has no WFDB header {path.stem}.hea beside it. "
        "If it is raw binary, describe it, as in --dtype int16 --rate 10000. Otherwise export it "
        "as EDF, BDF, XDF, Spike2 .smr, .mat, WAV, .npy or delimited text."
    )


def _read_run(path: Path) -> list[Channel]:
    raw = open_raw(path)
    frames = lru_cache(maxsize=1)(raw.read)
    return [
        Channel(
            name=name,
            rate_hz=raw.rate_hz,
            unit=raw.amplitude_unit,
            length_samples=raw.length_samples,
            read=column_of(frames, index),
        )
        for index, name in enumerate(raw.channel_names)
    ]


def _agreed_rate_hz(path: Path, stated_hz: float | None, given_hz: float | None) -> float:
    if stated_hz is None or not 0 < stated_hz < math.inf:
        if given_hz is None:
            raise InputError(f"{path} does not state its sampling rate. Give it in Hz with --rate.")
        return float(given_hz)
    if given_hz is not None and not math.isclose(stated_hz, given_hz, rel_tol=SAME_RATE):
        raise RateConflict(
            f"{path} is sampled at {stated_hz:g} Hz by its own account, but --rate is "
            f"{given_hz:g}. Leave out --rate, or correct the file."
        )
    return float(stated_hz)


def _side_by_side(path: Path, kind: str, channels: list[Channel]) -> Read:
    """Return a function that reads all the channels. One that ends early goes on as NaN."""
    length = max(channel.length_samples for channel in channels)
    if not length:
        raise InputError(
            f"Channel {shown(channels[0].name)} of {path} holds no samples. "
            "Check that it is the right file."
        )

    @lru_cache(maxsize=2)
    def page(number: int) -> np.ndarray:
        start = number * _PAGE_SAMPLES
        samples = np.full((min(_PAGE_SAMPLES, length - start), len(channels)), np.nan, np.float32)
        with reading(path, kind), np.errstate(all="ignore"):
            for index, channel in enumerate(channels):
                if (count := min(len(samples), channel.length_samples - start)) > 0:
                    samples[:count, index] = channel.read(start, start + count)
        samples[np.isinf(samples)] = np.nan
        return samples

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.full((max(0, stop - start), len(channels)), np.nan, np.float32)
        at, end = max(start, 0), min(stop, length)
        while at < end:
            number, skip = divmod(at, _PAGE_SAMPLES)
            part = page(number)[skip : skip + end - at]
            samples[at - start : at - start + len(part)] = part
            at += len(part)
        return samples

    page(0)  # a file that cannot be read should say so now, before a run folder is made
    return read

"""Read samples on demand: from interleaved binary files, and across pauses in a recording."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from stages.errors import InputError
from streamer.limits import MAX_GAP_S
from streamer.readers.channels import Channel, Read


def read_bytes(path: Path, offset: int, count: int) -> bytes:
    """Read part of a file. A memory map would be simpler, but every page read stays resident."""
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read(count)
    if len(data) < count:
        raise InputError(
            f"{path} is truncated: it ends at byte {offset + len(data)}. Copy it again."
        )
    return data


def frame_reader(path: Path, dtype: np.dtype, width: int, offset: int = 0) -> Read:
    """Return a function that reads rows of ``width`` values, once for all of their columns."""
    frame_bytes = width * dtype.itemsize

    @lru_cache(maxsize=1)
    def read(start: int, stop: int) -> np.ndarray:
        data = read_bytes(path, offset + start * frame_bytes, (stop - start) * frame_bytes)
        return np.frombuffer(data, dtype).reshape(-1, width)

    return read


def column_of(frames: Read, index: int) -> Read:
    """Return a function that reads one column of ``frames``."""
    return lambda start, stop: frames(start, stop)[:, index]


def slices_of(values: np.ndarray) -> Read:
    """Return a function that reads from anything that can be sliced."""
    return lambda start, stop: values[start:stop]


def truncated(path: Path, held: float, stated: float, what: str) -> InputError:
    """Return the error for a file that is shorter than its header says."""
    return InputError(
        f"{path} is truncated: it holds {held:.12g} of the {stated:.12g} {what} that its header "
        "states. Copy or export it again."
    )


def with_gaps(path: Path, channel: Channel, before: np.ndarray, missing: np.ndarray) -> Channel:
    """Return ``channel`` with ``missing[i]`` NaN put in before stored sample ``before[i]``."""
    before, missing = before[missing > 0], missing[missing > 0]
    if not len(before):
        return channel
    # Without a rate there is no limit to check, but such a channel is refused before it is read.
    if channel.rate_hz and (total_s := missing.sum() / channel.rate_hz) > MAX_GAP_S:
        raise InputError(
            f"The time stamps of {path} skip {total_s:g} s, and the limit is {MAX_GAP_S:g} s. "
            "Correct them, or save each stretch of signal as a file of its own."
        )
    stored = np.concatenate([[0], before, [channel.length_samples]]).astype(np.int64)
    shifts = np.concatenate([[0], np.cumsum(missing)]).astype(np.int64)
    starts = stored[:-1] + shifts

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.full(stop - start, np.nan)
        for run in range(np.searchsorted(starts, start, "right") - 1, len(starts)):
            if starts[run] >= stop:
                break
            shift = int(shifts[run])
            low, high = max(start, int(starts[run])), min(stop, int(stored[run + 1]) + shift)
            if low < high:
                samples[low - start : high - start] = channel.read(low - shift, high - shift)
        return samples

    return replace(channel, length_samples=channel.length_samples + int(shifts[-1]), read=read)

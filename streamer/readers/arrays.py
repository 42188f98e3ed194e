"""Files that are little more than an array of samples: raw binary, NumPy and WAV."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np

from stages.errors import InputError
from streamer.extras import import_extra
from streamer.files import quietly, shown
from streamer.limits import check_channel_count
from streamer.readers.channels import Channel, Read
from streamer.readers.clock import timed_by_first
from streamer.readers.frames import column_of, frame_reader, read_bytes, truncated

_RAW_TYPE = re.compile(r"(u?int(?:8|16|32)|float(?:32|64))(le|be)?(?:x([1-9]\d{0,8}))?")
_UNKNOWN_WAV_SIZE = 0xFFFF_FFFF  # a recorder that streams, or RF64


def read_raw(path: Path, layout: str) -> list[Channel]:
    """Return the channels of a headerless file with a ``layout`` such as ``int16bex4``."""
    match = _RAW_TYPE.fullmatch(layout.strip().lower())
    if not match:
        raise InputError(
            f"--dtype is '{shown(layout)}'. Use int8, int16, int32, their uint forms, float32 or "
            "float64; add be for big-endian, and xN for N interleaved channels, as in int16bex4."
        )
    dtype = np.dtype(match[1]).newbyteorder(">" if match[2] == "be" else "<")
    width = int(match[3] or 1)
    check_channel_count(path, width)
    length, spare = divmod(path.stat().st_size, width * dtype.itemsize)
    if spare:
        raise InputError(
            f"{path} is not a whole number of {layout} samples. Check --dtype; if that is right, "
            "the file is truncated."
        )
    return _columns(frame_reader(path, dtype, width), width, length)


def read_npy(path: Path, rate_hz: float | None = None) -> list[Channel]:
    """Return the channels of a NumPy vector or matrix. Time is the longer axis."""
    npy = np.lib.format
    with path.open("rb") as file, quietly():
        read_header = {1: npy.read_array_header_1_0}.get(
            npy.read_magic(file)[0], npy.read_array_header_2_0
        )
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded. "
            "Save the signal as a plain array of numbers."
        )
    if dtype.kind not in "iuf" or not 1 <= len(shape) <= 2 or min(shape) < 1:
        raise InputError(
            f"{path} holds an array of {shown(str(dtype))} with shape {shape}. "
            "Save real numbers, with shape (samples,) or (samples, channels)."
        )
    held = (path.stat().st_size - offset) // dtype.itemsize
    if held < math.prod(shape):
        raise truncated(path, held, math.prod(shape), "values")
    length = max(shape)
    width = math.prod(shape) // length
    check_channel_count(path, width)
    if (shape[0] == length) != fortran_order:
        columns = _columns(frame_reader(path, dtype, width, offset), width, length)
    else:
        starts = [offset + index * length * dtype.itemsize for index in range(width)]
        columns = [_columns(frame_reader(path, dtype, 1, at), 1, length)[0] for at in starts]
    return timed_by_first(path, columns, rate_hz)


def read_wav(path: Path) -> list[Channel]:
    """Return the channels of a WAV file, with full scale as 1."""
    from scipy.io import wavfile

    head = read_bytes(path, 0, 12)
    if head[8:] != b"WAVE":
        raise ValueError("it does not begin as one")
    stated = int.from_bytes(head[4:8], "big" if head.startswith(b"RIFX") else "little")
    if stated != _UNKNOWN_WAV_SIZE and path.stat().st_size < stated:
        raise truncated(path, path.stat().st_size, stated + 8, "bytes")
    if not stated:
        raise InputError(
            f"{path} was never closed by its recorder, so its header gives no length. "
            "Repair it with an audio editor, or export it again."
        )
    try:
        with quietly():
            rate_hz, mapped = wavfile.read(path, mmap=True)
    except ValueError:  # SciPy cannot map 24-bit or compressed samples
        return _read_other_wav(path)
    width, dtype = mapped[0].size if len(mapped) else 1, mapped.dtype
    check_channel_count(path, width)
    stored = frame_reader(path, dtype, width, mapped.offset if len(mapped) else 0)
    full_scale = 1.0 if dtype.kind == "f" else 2.0 ** (8 * dtype.itemsize - 1)
    zero = full_scale if dtype.kind == "u" else 0.0
    return _columns(
        _shared(lambda start, stop: (stored(start, stop) - zero) / full_scale),
        width,
        len(mapped),
        rate_hz,
    )


def _read_other_wav(path: Path) -> list[Channel]:
    soundfile = import_extra("soundfile", extra="formats", purpose=f"The sample format of {path}")
    info = soundfile.info(path)
    frames = _shared(
        lambda start, stop: soundfile.read(path, start=start, stop=stop, always_2d=True)[0]
    )
    return _columns(frames, info.channels, info.frames, info.samplerate)


_shared: Callable[[Read], Read] = lru_cache(maxsize=1)


def _columns(frames: Read, width: int, length: int, rate_hz: float | None = None) -> list[Channel]:
    return [
        Channel(name="", rate_hz=rate_hz, length_samples=length, read=column_of(frames, index))
        for index in range(width)
    ]

"""The signal that a live run records: bare samples beside a small header.

The header holds no length, so it never has to be rewritten and a crash cannot spoil it.
"""

import math
import os
from pathlib import Path

import numpy as np

from stages.errors import InputError
from streamer.recording import Recording
from streamer.runs.layout import RAW_HEADER, RAW_SAMPLES, read_json, write_json
from streamer.sources.base import SourceInfo

RAW_DTYPE = np.dtype("<f4")


def write_raw_header(folder: Path, info: SourceInfo) -> None:
    """Describe the samples that will follow."""
    header = {
        "name": info.name,
        "rate_hz": info.rate_hz,
        "channel_names": list(info.channel_names),
        "amplitude_unit": info.amplitude_unit,
        "dtype": RAW_DTYPE.str,
    }
    write_json(folder / RAW_HEADER, header)


def open_raw(path: str | os.PathLike[str]) -> Recording:
    """Open all channels of the signal in a run folder. Lost samples are NaN."""
    folder = Path(path)
    samples = folder / RAW_SAMPLES
    if not (samples.is_file() and (folder / RAW_HEADER).is_file()):
        raise InputError(
            f"{folder} holds no recorded signal: only `live --out` records one. "
            "Give the recording's own file."
        )
    header = read_json(folder / RAW_HEADER)
    names, rate_hz = header.get("channel_names"), header.get("rate_hz")
    if not (
        isinstance(names, list)
        and names
        and isinstance(rate_hz, int | float)
        and 0 < rate_hz < math.inf
    ):
        raise InputError(f"{folder / RAW_HEADER} is damaged: it needs rate_hz and channel_names.")
    width = len(names)
    frame_bytes = width * RAW_DTYPE.itemsize

    def read(start: int, stop: int) -> np.ndarray:
        flat = np.fromfile(samples, RAW_DTYPE, (stop - start) * width, offset=start * frame_bytes)
        return flat.reshape(-1, width).astype(np.float32, copy=False)

    return Recording(
        name=str(header.get("name", folder.name)),
        rate_hz=float(rate_hz),
        channel_names=tuple(map(str, names)),
        amplitude_unit=str(header.get("amplitude_unit", "")),
        length_samples=samples.stat().st_size // frame_bytes,
        read=read,
    )

"""EDF, EDF+ and BDF, through edfio.

edfio loads a BDF whole, and maps an EDF so that every page read stays resident. So it is
handed the header and a few data records at a time, as if those were the file.
"""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from stages.errors import InputError
from streamer.extras import import_extra
from streamer.files import quietly
from streamer.limits import check_channel_count
from streamer.readers.channels import Channel, Read
from streamer.readers.frames import read_bytes, truncated, with_gaps

_FIXED_BYTES = 256  # of the header's first part, and of its entry for each signal
_HEADER_SIZE = slice(184, 192)
_VARIANT = slice(192, 197)
_RECORDS = slice(236, 244)
_SIGNALS = slice(252, 256)
_LABEL_BYTES = 16
_BYTES_BEFORE_COUNTS = 216  # for each signal, before the field "samples in a data record"
_ONSET = re.compile(rb"[+-][0-9.]+(?=\x14)")


def read_edf(path: Path) -> list[Channel]:
    """Return the signals of an EDF or BDF file."""
    edfio = import_extra("edfio", extra="formats", purpose=f"Reading {path}")
    fixed = read_bytes(path, 0, _FIXED_BYTES)
    if not fixed.startswith((b"0 ", b"\xffBIOSEMI")):
        raise ValueError("it does not begin as one")
    count = int(fixed[_SIGNALS])
    check_channel_count(path, count)
    if count < 1 or int(fixed[_HEADER_SIZE]) != _FIXED_BYTES * (count + 1):
        raise ValueError("its header contradicts itself")
    header = read_bytes(path, 0, _FIXED_BYTES * (count + 1))
    parse, sample_bytes = (edfio.read_bdf, 3) if fixed[0] == 0xFF else (edfio.read_edf, 2)
    counts = _field(header, _BYTES_BEFORE_COUNTS * count, 8, count)
    ends = np.cumsum([0] + [int(samples) * sample_bytes for samples in counts])
    record_bytes = int(ends[-1])
    if record_bytes <= 0 or (np.diff(ends) < 0).any():
        raise ValueError("its data records have no size")
    held = (path.stat().st_size - len(header)) // record_bytes
    stated = int(fixed[_RECORDS])  # -1 if the recorder never closed the file
    if held < max(stated, 1):
        raise truncated(path, held, max(stated, 1), "data records")
    records = stated if stated > 0 else held

    @lru_cache(maxsize=1)
    def load(first: int, stop: int) -> Any:
        data = read_bytes(path, len(header) + first * record_bytes, (stop - first) * record_bytes)
        with quietly():  # the header counts more records than this
            return parse(header + data, header_encoding="latin-1")

    def reader(index: int, per_record: int) -> Read:
        @lru_cache(maxsize=1)
        def calibrated(first: int, stop: int) -> np.ndarray:
            with quietly():
                return load(first, stop).signals[index].data

        def read(start: int, stop: int) -> np.ndarray:
            first, skip = divmod(start, per_record)
            return calibrated(first, -(-stop // per_record))[skip : skip + stop - start]

        return read

    edf = load(0, 1)
    late_s = None
    if fixed[_VARIANT].endswith(b"+D"):
        labels = [label.strip()[4:] for label in _field(header, 0, _LABEL_BYTES, count)]
        first_onset = len(header) + int(ends[labels.index(b"Annotations")])
        onsets_s = _onsets_s(path, first_onset, record_bytes, records)
        late_s = onsets_s - onsets_s[0] - np.arange(records) * edf.data_record_duration
    channels = []
    for index, signal in enumerate(edf.signals):
        per_record = signal.samples_per_data_record
        channel = Channel(
            name=signal.label,
            rate_hz=round(signal.sampling_frequency, 6),
            unit=signal.physical_dimension,
            kind=signal.transducer_type,
            length_samples=records * per_record,
            read=reader(index, per_record),
        )
        if late_s is not None:
            missing = np.diff(np.round(late_s * signal.sampling_frequency))
            channel = with_gaps(path, channel, np.arange(1, records) * per_record, missing)
        channels.append(channel)
    return channels


def _field(header: bytes, offset: int, size: int, count: int) -> list[bytes]:
    """Return one field of the header for each signal."""
    start = _FIXED_BYTES + offset
    return [header[start + size * index : start + size * (index + 1)] for index in range(count)]


def _onsets_s(path: Path, offset: int, record_bytes: int, records: int) -> np.ndarray:
    """Return when each data record of a discontinuous file begins."""
    onsets_s = np.empty(records)
    with path.open("rb") as file:
        for record in range(records):
            file.seek(offset + record * record_bytes)
            onset = _ONSET.match(file.read(64))
            if not onset or not math.isfinite(float(onset[0])):
                raise InputError(
                    f"Data record {record + 1} of {path} has no time, which a discontinuous "
                    "file needs. Export it again."
                )
            onsets_s[record] = float(onset[0])
    return onsets_s

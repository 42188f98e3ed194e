"""MATLAB .mat files: version 7.3 through h5py, earlier ones through SciPy."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stages.errors import InputError
from streamer.extras import import_extra
from streamer.files import quietly, shown
from streamer.limits import check_channel_count
from streamer.readers.channels import Channel, Read
from streamer.readers.clock import SAME_RATE, Clock, read_clock, timed_by_first
from streamer.readers.frames import slices_of
from streamer.table import time_unit

_RATE = re.compile(r"(emg)?(fs|sr|srate|rate|fsamp|sfreq|sampl(e|ing)(rate|freq(uency)?))(hz|emg)?")
_INTERVAL = re.compile(r"interval|dt")  # in seconds; the first is what Spike2 exports
_LABCHART = {"data", "datastart", "dataend", "samplerate", "titles"}
_MIN_SAMPLES = 16  # a shorter vector is a list of parameters
_MAX_DEPTH = 4

Variables = dict[str, Any]
"""By dotted name: text, or an array of real numbers (which may still be on disk)."""


def read_matlab(path: Path, rate_hz: float | None = None) -> list[Channel]:
    """Return every long numeric vector, and each line of every matrix, also within structs."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3" or (file.seek(0), file.read(4))[1] == b"\x89HDF"
    variables = dict(_hdf5_variables(path) if is_hdf5 else _classic_variables(path))
    if variables.keys() >= _LABCHART:
        return _labchart_channels(variables)
    arrays = {
        name: value
        for name, value in variables.items()
        if not isinstance(value, str | list)
        and value.ndim in (1, 2)
        and max(value.shape) >= _MIN_SAMPLES
    }
    times = {
        name: value
        for name, value in arrays.items()
        if value.size == max(value.shape) and time_unit(_leaf(name)) is not None
    }
    signals = {name: value for name, value in arrays.items() if name not in times}
    check_channel_count(path, sum(value.size // max(value.shape) for value in signals.values()))
    channels = []
    for name, value in signals.items():
        length = max(value.shape)
        clock = _clock(path, name, length, variables, times, rate_hz)
        title, unit = (variables.get(_beside(name, field)) for field in ("title", "units"))
        label = title if isinstance(title, str) and _leaf(name) == "values" else name
        width = value.size // length
        columns = [
            Channel(
                name=f"{label}[{index}]" if width > 1 else label,
                rate_hz=None,
                unit=unit.strip() if isinstance(unit, str) else "",
                length_samples=length,
                read=_line_of(value, index),
            )
            for index in range(width)
        ]
        if clock.rate_hz is None and len(timed := timed_by_first(path, columns, rate_hz)) < width:
            channels += timed
        else:
            channels += [clock.applied(path, column) for column in columns]
    return channels


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _beside(name: str, field: str) -> str:
    return name.removesuffix(_leaf(name)) + field


def _line_of(array: Any, index: int) -> Read:
    if array.ndim == 1:
        return slices_of(array)
    if array.shape[0] >= array.shape[1]:
        return lambda start, stop: array[start:stop, index]
    return lambda start, stop: array[index, start:stop]


def _clock(
    path: Path,
    name: str,
    length: int,
    variables: Variables,
    times: Variables,
    given_hz: float | None,
) -> Clock:
    """Find a signal's rate in its own struct, else at the top level, else in any other struct."""
    own = _beside(name, "")
    for scope in (own, "", None):
        rates = {}
        for other, value in variables.items():
            in_scope = _beside(other, "") == scope if scope is not None else not own
            if in_scope and getattr(value, "size", 0) == 1:
                key, number = _leaf(other).lower().replace("_", ""), float(np.ravel(value)[0])
                if number > 0 and (_RATE.fullmatch(key) or _INTERVAL.fullmatch(key)):
                    rates[other] = round(number if _RATE.fullmatch(key) else 1 / number, 6)
        if len(set(rates.values())) == 1:
            rate_hz = next(iter(rates.values()))
            # A bare number has no unit: it may be kilohertz, or an interval in milliseconds.
            in_khz = given_hz and math.isclose(1_000 * rate_hz, given_hz, rel_tol=SAME_RATE)
            return Clock(given_hz if in_khz else rate_hz)
        if rates and given_hz is None:
            listed = ", ".join(f"{shown(key)}: {rate:g} Hz" for key, rate in rates.items())
            raise InputError(f"{path} has several rates ({listed}). Give the EMG's with --rate.")
        if rates:
            return Clock(None)
        for other, value in times.items():
            if _beside(other, "") == scope and value.size == length:
                return read_clock(
                    path,
                    np.ravel(value).astype(float),
                    name=other,
                    unit=time_unit(_leaf(other)) or "",
                    given_hz=given_hz,
                    place=lambda row: f"sample {row + 1}",
                )
    return Clock(None)


def _labchart_channels(variables: Variables) -> list[Channel]:
    """LabChart's export strings all channels and blocks together in one vector."""
    data, titles = np.ravel(variables["data"]), variables["titles"]
    titles = [titles] if isinstance(titles, str) else titles
    starts, ends, rates_hz = (
        np.reshape(variables[name], (len(titles), -1))
        for name in ("datastart", "dataend", "samplerate")
    )
    channels = []
    for index, block in zip(*np.nonzero(starts > 0), strict=True):
        samples = data[int(starts[index, block]) - 1 : int(ends[index, block])]
        channel = Channel(
            name=titles[index].strip(),
            rate_hz=float(rates_hz[index, block]),
            clock=block,
            length_samples=len(samples),
            read=slices_of(samples),
        )
        several = starts.shape[1] > 1
        channels.append(
            replace(channel, name=f"{channel.name} block {block + 1}") if several else channel
        )
    return channels


def _classic_variables(path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    def walk(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
        if not isinstance(value, np.ndarray) or not value.size or depth > _MAX_DEPTH:
            return
        if value.dtype.kind in "iuf":
            yield name, value
        elif value.dtype.kind == "U":
            yield name, str(value.item()) if value.size == 1 else value.ravel().tolist()
        elif value.dtype.names or value.dtype.hasobject:
            for index, item in enumerate(value.ravel()):
                label = name if value.size == 1 else f"{name}({index + 1})"
                for field in value.dtype.names or ():
                    yield from walk(f"{label}.{field}", item[field], depth + 1)
                if value.dtype.kind == "O":
                    yield from walk(label, item, depth + 1)

    with quietly(), path.open("rb") as file:
        loaded = loadmat(file)
    for name, value in loaded.items():
        if not name.startswith("__"):
            yield from walk(name, value, 0)


def _hdf5_variables(path: Path) -> Iterator[tuple[str, Any]]:
    h5py = import_extra("h5py", extra="formats", purpose=f"Reading {path} (MATLAB 7.3)")

    def walk(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        for key in group:
            # Links and external storage could lead to any other file on the computer.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item = group[key]
            if isinstance(item, h5py.Group):
                if depth < _MAX_DEPTH and "MATLAB_sparse" not in item.attrs:
                    yield from walk(item, f"{prefix}{key}.", depth + 1)
            elif item.dtype.kind in "iuf" and item.size and not (item.external or item.is_virtual):
                if item.attrs.get("MATLAB_class") in (b"char", "char"):
                    rows = ["".join(map(chr, row)) for row in np.atleast_2d(item[()].T)]
                    yield prefix + key, rows[0] if len(rows) == 1 else rows
                elif not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs):
                    small = item.size < _MIN_SAMPLES or key in _LABCHART - {"data"}
                    yield prefix + key, np.asarray(item[()]).T if small else item

    yield from walk(h5py.File(path, "r"), "", 0)

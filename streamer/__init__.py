"""Motor-unit discharges from an intramuscular EMG signal, as they happen.

`Decomposer` takes blocks of samples and returns events. `Pipeline` runs one on a `Source`
and hands the events to sinks and to ``async for``. The names below are the whole public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stages.errors import InputError, StreamerError
from stages.events import Discharge, End, Event, Gap, Marker, Start, Status, UnitChange, Watermark
from stages.settings import Settings
from stages.unit import Unit

if TYPE_CHECKING:
    from sinks.base import Sink
    from sinks.lsl import LslSink
    from sinks.monitor import MonitorSink
    from sinks.mqtt import MqttSink
    from streamer.decomposer import Decomposer
    from streamer.pipeline import Pipeline
    from streamer.runs import read_run, read_units
    from streamer.sources.base import Chunk, Source, SourceInfo
    from streamer.sources.file import FileSource
    from streamer.sources.lsl import LslSource

__all__ = [
    "Chunk",
    "Decomposer",
    "Discharge",
    "End",
    "Event",
    "FileSource",
    "Gap",
    "InputError",
    "LslSink",
    "LslSource",
    "Marker",
    "MonitorSink",
    "MqttSink",
    "Pipeline",
    "Settings",
    "Sink",
    "Source",
    "SourceInfo",
    "Start",
    "Status",
    "StreamerError",
    "Unit",
    "UnitChange",
    "Watermark",
    "read_run",
    "read_units",
]

# Imported on first use, so that a command that needs no numba does not wait for it.
_LAZY = {
    "Chunk": "streamer.sources.base",
    "Decomposer": "streamer.decomposer",
    "FileSource": "streamer.sources.file",
    "LslSink": "sinks.lsl",
    "LslSource": "streamer.sources.lsl",
    "MonitorSink": "sinks.monitor",
    "MqttSink": "sinks.mqtt",
    "Pipeline": "streamer.pipeline",
    "Sink": "sinks.base",
    "Source": "streamer.sources.base",
    "SourceInfo": "streamer.sources.base",
    "read_run": "streamer.runs",
    "read_units": "streamer.runs",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_LAZY[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__

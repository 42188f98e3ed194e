"""The live monitor: one web page, fed over a WebSocket."""

from sinks.monitor.sink import MonitorSink

__all__ = ["MonitorSink"]

"""Decompose samples from standard input, and count each unit's final discharges.

Usage: my-amplifier | python own_source_and_sink.py
"""

import asyncio
import sys
from collections import Counter

import numpy as np

import streamer


class StdinSource(streamer.Source):
    def open(self):
        return streamer.SourceInfo(name="stdin", rate_hz=10_000, channel_names=("needle",))

    def chunks(self, stop):
        while not stop.is_set() and (data := sys.stdin.buffer.read(80)):  # 2 ms of float32
            yield streamer.Chunk(np.frombuffer(data, "<f4"))


class Tally(streamer.Sink):
    async def open(self):
        self.counts = Counter()

    async def send(self, event):
        if event.type == "discharge" and event.state == "final":
            self.counts[event.unit] += 1

    async def close(self):
        for unit, count in sorted(self.counts.items()):
            print(f"unit {unit}: {count} discharges")


asyncio.run(streamer.Pipeline(StdinSource(), sinks=[Tally()]).run())

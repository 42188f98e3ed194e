"""Both ends of real LSL streams."""

import gc
import time
import uuid

import pylsl

from tests.lab.waiting import PATIENCE_S, until


def unique_name():
    return f"test-{uuid.uuid4().hex[:10]}"


class Amplifier:
    """An outlet with a sample clock of its own, whose faults are methods."""

    def __init__(self, name=None, *, rate_hz=10_000, labels=("",), channel_format="float32"):
        self.name = name or unique_name()
        self.rate_hz, self._labels, self._format = rate_hz, labels, channel_format
        self.origin = None
        self._count = 0
        gc.collect()  # frees the ports of what earlier tests left
        self.switch_on()

    def switch_on(self):
        """Publish, under a new source id each time, as most senders do."""
        width, source_id = len(self._labels), unique_name()
        info = pylsl.StreamInfo(self.name, "EMG", width, self.rate_hz, self._format, source_id)
        if any(self._labels):
            info.set_channel_labels(list(self._labels))
        self.outlet = pylsl.StreamOutlet(info)

    def switch_off(self):
        self.outlet = None

    def lose(self, count):
        self._count += count

    def push(self, samples, *, speed=20.0, chunk=100, jitter_s=lambda: 0.0):
        """Send to a consumer, at `speed` times the pace that the stamps claim."""
        assert self.outlet.wait_for_consumers(5 * PATIENCE_S)
        self.origin = self.origin or pylsl.local_clock()
        began = time.perf_counter()
        for start in range(0, len(samples), chunk):
            part = samples[start : start + chunk]
            due = began + (start + len(part)) / self.rate_hz / speed
            time.sleep(max(0.0, due - time.perf_counter()))
            self._count += len(part)
            self.outlet.push_chunk(
                part, self.origin + (self._count - 1) / self.rate_hz + jitter_s()
            )


class Consumer:
    """An inlet that keeps all that it has pulled."""

    def __init__(self, name):
        (found,) = until(lambda: pylsl.resolve_byprop("name", name, timeout=2))
        self.inlet = pylsl.StreamInlet(found)
        self.info = self.inlet.info(PATIENCE_S)
        self.inlet.open_stream(PATIENCE_S)
        self.samples, self.stamps = [], []

    def pull(self):
        while (pulled := self.inlet.pull_chunk())[1]:
            self.samples += pulled[0]
            self.stamps += pulled[1]
        return self.samples

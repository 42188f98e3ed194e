"""End-to-end latency of provisional calls, for LSL and for MQTT.

    python -m benchmarks.latency [RECORDING] [--seconds 30] [--tabs 5]

This process is the amplifier: it pushes 2 ms chunks in real time to `emg-streamer live --out`,
which has its default settings. A third process subscribes. A call's latency runs from just before
the push of the chunk that holds its `time_s` to its arrival there. The "signal" columns are
`at_s - time_s`, the part spent waiting for more signal. Everything stays on loopback.
"""

import argparse
import json
import multiprocessing
import os
import shutil
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).parents[1] / "tests" / "lsl_api.cfg")

import numpy as np
import paho.mqtt.client as paho
from pylsl import local_clock

from streamer.readers import open_recording
from streamer.simulate import simulate
from tests.lab.commands import spawn, stored_events
from tests.lab.lsl import Amplifier, Consumer
from tests.lab.mqtt import Broker, find_mosquitto, free_port
from tests.lab.signals import of

CHUNK_S = 0.002
TARGETS_MS = {50: 10.0, 99: 30.0}


def subscribe_lsl(name: str, _: int, pipe: Connection) -> None:
    """Send back (time_s, arrival) of each provisional call, when asked to."""
    inlet, calls = Consumer(f"{name}-provisional").inlet, []
    pipe.send("ready")
    while True:
        sample, _ = inlet.pull_sample(timeout=0.2)
        if sample:
            calls.append((sample[1], local_clock()))
        elif pipe.poll():
            return pipe.send(calls)


def subscribe_mqtt(name: str, port: int, pipe: Connection) -> None:
    """As `subscribe_lsl`."""
    client, calls = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_connect = lambda *_: client.subscribe(f"{name}/events/discharge/provisional")
    client.on_subscribe = lambda *_: pipe.send("ready")
    client.on_message = lambda _, __, message: calls.append(
        (json.loads(message.payload)["time_s"], local_clock())
    )
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    pipe.recv()
    pipe.send(calls)


@contextmanager
def open_tabs(url: str, count: int) -> Iterator[None]:
    """Keep the monitor open in this many pages of a real browser, all of them drawing."""
    from playwright.sync_api import sync_playwright

    from tests.sinks.monitor.browser import FLAGS

    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("chromium-browser")
        if path is None:
            raise SystemExit("--tabs needs chromium on PATH; on Debian: apt-get install chromium")
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        context = browser.new_context(viewport={"width": 1366, "height": 768})
        for _ in range(count):
            page = context.new_page()
            with page.expect_websocket():
                page.goto(url)
        yield
        browser.close()


def push_in_real_time(amplifier: Amplifier, samples: np.ndarray, size: int) -> np.ndarray:
    """Return the time at which each chunk was pushed."""
    pushed_at, origin = [], local_clock()
    for stop in range(size, len(samples) + 1, size):
        taken_at = origin + stop / amplifier.rate_hz
        time.sleep(max(0.0, taken_at - local_clock()))
        pushed_at.append(local_clock())
        amplifier.outlet.push_chunk(samples[stop - size : stop], taken_at)
    return np.array(pushed_at)


def measure(output: str, samples: np.ndarray, rate_hz: float, tabs: int, mosquitto: bool) -> None:
    """Run one output and print its line."""
    amplifier = Amplifier(rate_hz=rate_hz, labels=("",) * samples.shape[1])
    size, name = round(CHUNK_S * rate_hz), f"{amplifier.name}-out"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        options, port, subscribe = ["--lsl-out", name], 0, subscribe_lsl
        if output == "mqtt":
            broker = stack.enter_context(Broker(folder, mosquitto=mosquitto))
            broker.start()
            port, subscribe = broker.port, subscribe_mqtt
            options = ["--mqtt", f"mqtt://127.0.0.1:{port}/{name}"]
        if tabs:
            options += ["--monitor-port", str(monitor_port := free_port())]
        command = ["live", "--name", amplifier.name, "--out", folder / "run", *options]
        live = stack.enter_context(spawn(*command))
        while not amplifier.outlet.wait_for_consumers(0.5):
            if live.poll() is not None:
                raise SystemExit(live.stderr.read())
        pipe, other_end = multiprocessing.Pipe()
        subscriber = multiprocessing.get_context("spawn").Process(
            target=subscribe, args=(name, port, other_end), daemon=True
        )
        subscriber.start()
        stack.callback(subscriber.kill)
        pipe.recv()
        if tabs:
            stack.enter_context(open_tabs(f"http://127.0.0.1:{monitor_port}/", tabs))
        pushed_at = push_in_real_time(amplifier, samples, size)
        time.sleep(0.3)
        pipe.send("done")
        calls = np.array(pipe.recv()).reshape(-1, 2)
        live.send_signal(signal.SIGINT)
        live.communicate()
        events = stored_events(folder / "run")

    # A call that never arrived counts as infinitely late.
    made = of(events, "discharge", state="provisional")
    if not made:
        raise SystemExit("No provisional call was made. Give more --seconds.")
    chunks = (calls[:, 0] * rate_hz // size).astype(int).clip(0, len(pushed_at) - 1)
    latency_ms = np.r_[
        1000 * (calls[:, 1] - pushed_at[chunks]), [np.inf] * (len(made) - len(calls))
    ]
    found = {q: np.percentile(latency_ms, q, method="higher") for q in TARGETS_MS}
    waited_ms = np.percentile([1000 * (e.at_s - e.time_s) for e in made], [50, 99])
    verdict = "met" if all(found[q] <= TARGETS_MS[q] for q in found) else "MISSED"
    label = "LSL" if output == "lsl" else f"MQTT ({'Mosquitto' if mosquitto else 'amqtt'})"
    print(
        f"{label:<18}{len(made):>6}{len(made) - len(calls):>6}{found[50]:>11.1f}{found[99]:>8.1f}"
        f"{waited_ms[0]:>15.1f}{waited_ms[1]:>12.1f}"
        f"{len(of(events, 'status', code='overload')):>11}  {verdict}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", help="looped; default: 8 simulated units")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument(
        "--tabs", type=int, default=0, help="monitor pages to hold open in Chromium"
    )
    parser.add_argument("--output", choices=["lsl", "mqtt"], help="default: each in turn")
    parser.add_argument("--amqtt", action="store_true", help="even if Mosquitto is installed")
    args = parser.parse_args()
    if args.recording:
        recording = open_recording(args.recording)
    else:
        recording = simulate(seed=1, duration_s=args.seconds, units=8).recording()
    whole = recording.read(0, recording.length_samples)
    samples = whole[np.arange(round(args.seconds * recording.rate_hz)) % len(whole)]
    mosquitto = bool(find_mosquitto()) and not args.amqtt
    print(f"{recording.name}, {args.seconds:g} s, {args.tabs} monitor tabs")
    print(
        "output             calls  lost  median ms  p99 ms"
        "  signal median  signal p99  overloads  target"
    )
    for output in [args.output] if args.output else ["lsl", "mqtt"]:
        measure(output, samples, recording.rate_hz, args.tabs, mosquitto)


if __name__ == "__main__":
    main()

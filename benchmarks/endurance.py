"""One hour of signal at full speed: do memory and cost stay as they are at minute 5?

    python -m benchmarks.endurance [RECORDING] [--minutes 60]

The whole pipeline runs, with a run folder. The signal is looped, so that the stretches compared
hold the same work. Cost is the processor time of all threads for each second of signal.
"""

import argparse
import asyncio
import tempfile
import time
from dataclasses import replace

import numpy as np
import psutil

import streamer
from streamer.readers import open_recording
from streamer.recording import Recording
from streamer.simulate import simulate

EARLY_MINUTE = 5
SPAN_MINUTES = 3  # one minute alone is a second or so of work, and too noisy
ALLOWED_GROWTH = 0.10


def looped(recording: Recording, duration_s: float) -> Recording:
    """Return `recording` over and over."""
    whole = recording.read(0, recording.length_samples)
    return replace(
        recording,
        length_samples=round(duration_s * recording.rate_hz),
        read=lambda start, stop: whole.take(np.arange(start, stop), axis=0, mode="wrap"),
    )


async def run(recording: Recording) -> list[tuple[float, float]]:
    """Return processor seconds and resident MB at the start and after each minute of signal."""
    marks: list[tuple[float, float]] = []
    process, units = psutil.Process(), 0
    print("minute  cost ms/s  memory MB  units")
    with tempfile.TemporaryDirectory() as folder:
        async with streamer.Pipeline(streamer.FileSource(recording), out=folder) as pipeline:
            async for event in pipeline:
                if isinstance(event, streamer.UnitChange):
                    units += {"new": 1, "updated": 0}.get(event.change, -1)
                if event.at_s >= 60 * len(marks):
                    marks.append((time.process_time(), process.memory_info().rss / 1e6))
                    if (minute := len(marks) - 1) and minute % 5 == 0:
                        cost_ms = (marks[-1][0] - marks[-2][0]) / 60 * 1000
                        print(f"{minute:>6}{cost_ms:>11.1f}{marks[-1][1]:>11.1f}{units:>7}")
    return marks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", nargs="?", help="default: a minute of 8 simulated units")
    parser.add_argument("--minutes", type=int, default=60)
    args = parser.parse_args()
    early_end = EARLY_MINUTE + SPAN_MINUTES // 2
    if args.minutes < early_end + SPAN_MINUTES:
        parser.error(f"--minutes must be {early_end + SPAN_MINUTES} or more")
    if args.recording:
        recording = open_recording(args.recording)
    else:
        recording = simulate(seed=1, duration_s=60, units=8).recording()
    marks = asyncio.run(run(looped(recording, 60 * args.minutes)))

    def cost_ms(minute: int) -> float:
        return (marks[minute][0] - marks[minute - SPAN_MINUTES][0]) / (60 * SPAN_MINUTES) * 1000

    for label, early, late in (
        ("cost, ms a second", cost_ms(early_end), cost_ms(args.minutes)),
        ("memory, MB", marks[EARLY_MINUTE][1], marks[args.minutes][1]),
    ):
        growth = late / early - 1
        print(
            f"{label}: {early:.1f} at minute {EARLY_MINUTE}, {late:.1f} at minute {args.minutes} "
            f"({growth:+.1%}): {'met' if growth <= ALLOWED_GROWTH else 'MISSED'}"
        )


if __name__ == "__main__":
    main()

"""How long `emg-streamer review` takes to open a long run of an array, and to pan in it.

    python -m benchmarks.review_opening [--minutes 60] [--repeats 5] [--keep DIR]

Ten simulated seconds of 48 units on 32 channels are decomposed. The signal and its events are then
repeated, and the events go through the writer that `--out` uses. An hour takes 3 GB of disk.

Opening runs from launching the command, with Chromium already open, to the first unit's card, and
to the first signal. A pan runs from a press of an arrow key to the next frame: what it shows has
been fetched ahead. A jump runs from a click on the strip of the whole run to the frame after that
place's signal has come. Both begin at once, while the editor still loads and examines the run.
"""

import argparse
import asyncio
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.async_api import Browser, Page

from benchmarks.corpus_tools import Record, describe_machine, print_table
from stages.events import Discharge, Event, Start
from streamer.runs.layout import SUMMARY, read_json
from streamer.runs.writer import RunWriter
from streamer.sources.base import SourceInfo
from tests.lab.commands import spawn, stored_events
from tests.sinks.monitor.browser import chromium, new_page

SEED, PIECE_S, DTYPE = 101, 10.0, "int16x32"
PANS, JUMPS = 10, 3  # for each opening
PAN_EVERY_S, JUMP_EVERY_S = 0.3, 1.5  # by the second, all that is fetched ahead has come
_DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def _repeated(events: list[Event], pieces: int) -> Iterator[Event]:
    start, *body, end = events
    assert isinstance(start, Start)
    yield replace(start, source=start.source | {"duration_s": pieces * PIECE_S})
    yield from body
    discharges = [event for event in body if isinstance(event, Discharge)]
    for piece in range(1, pieces):
        shift_s, first_id = piece * PIECE_S, piece * len(events)
        for e in discharges:
            at_s, time_s = round(e.at_s + shift_s, 4), round(e.time_s + shift_s, 6)
            yield replace(e, id=e.id + first_id, at_s=at_s, time_s=time_s)
    yield replace(end, at_s=pieces * PIECE_S)


async def build(folder: Path, pieces: int) -> None:
    """Write a recording of this many pieces, and its run as `folder`/run."""
    record = Record.scenario("array", SEED, duration_s=PIECE_S)
    piece = (record.samples / np.abs(record.samples).max() * 20_000).astype("<i2")
    path, short = folder / "signal.i16", folder / "short"
    piece.tofile(path)
    options = ("--dtype", DTYPE, "--rate", record.rate_hz, "--channel", "all", "--out", short)
    with spawn("replay", path, *options) as process:
        _, errors = process.communicate()
        if process.returncode:
            raise SystemExit(errors)
    with path.open("ab") as file:
        for _ in range(1, pieces):
            piece.tofile(file)
    info = SourceInfo(name=path.name, rate_hz=record.rate_hz, channel_names=("",) * record.channels)
    writer = RunWriter(folder / "run", info, live=False, overwrite=False, units=())
    await writer.open()
    for seq, event in enumerate(_repeated(stored_events(short), pieces)):
        event.seq = seq
        await writer.send(event)
    await writer.close()


async def _signal_drawn(page: Page) -> None:
    await page.wait_for_event("requestfinished", lambda request: "api/signal" in request.url)
    await page.evaluate(_DRAWN)


async def visit(browser: Browser, run: Path, times_s: dict[str, list[float]]) -> None:
    """Open the run once, move about in it, and add to `times_s`."""

    def note(name: str) -> None:
        times_s[name].append(time.perf_counter() - began)

    async with new_page(browser) as page:
        signal, began = asyncio.create_task(_signal_drawn(page)), time.perf_counter()
        signal.add_done_callback(lambda _: note("Opening, to the signal"))
        with spawn("review", run, "--dtype", DTYPE, "--monitor-port", 0, "--no-browser") as process:
            if not (url := re.search(r"http://\S+", process.stdout.readline())):
                raise SystemExit(process.stderr.read())
            await page.goto(url[0], wait_until="commit")
            await page.wait_for_function("() => document.querySelector('.card')")
            note("Opening, to the first card")
            await signal
            for _ in range(PANS):
                await asyncio.sleep(PAN_EVERY_S)
                began = time.perf_counter()
                await page.keyboard.press("ArrowRight")
                await page.evaluate(_DRAWN)
                note("Pan")
            strip = await page.locator("#overview .u-over").bounding_box()
            assert strip is not None
            for share in np.linspace(0.2, 0.8, JUMPS):
                await asyncio.sleep(JUMP_EVERY_S)
                signal, began = asyncio.create_task(_signal_drawn(page)), time.perf_counter()
                await page.mouse.click(strip["x"] + share * strip["width"], strip["y"] + 5)
                await signal
                note("Jump")


async def measure(folder: Path, minutes: float, repeats: int) -> None:
    if not (folder / "run").exists():
        folder.mkdir(parents=True, exist_ok=True)
        await build(folder, max(1, round(60 * minutes / PIECE_S)))
    times_s: dict[str, list[float]] = defaultdict(list)
    async with chromium() as browser:
        for _ in range(repeats):
            await visit(browser, folder / "run", times_s)
    totals = read_json(folder / "run" / SUMMARY)["totals"]
    print_table(
        f"Review of {totals['duration_s'] / 60:g} minutes on 32 channels, with {totals['units']} "
        f"units and {totals['final']:,} discharges.",
        ("Step", "Median (s)", "Range (s)", "First (s)"),
        (
            [
                name,
                f"{np.median(each):.2f}",
                f"{min(each):.2f} to {max(each):.2f}",
                f"{each[0]:.2f}",
            ]
            for name, each in times_s.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--minutes", type=float, default=60.0)
    add("--repeats", type=int, default=5, help="openings")
    add("--keep", type=Path, metavar="DIR", help="build the run here, or use the one that is")
    args = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(measure(args.keep or Path(scratch), args.minutes, args.repeats))


if __name__ == "__main__":
    main()

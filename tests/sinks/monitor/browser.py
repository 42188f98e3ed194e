"""Headless Chromium, and reading what a page has drawn."""

import shutil
import time
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from tests.lab.waiting import PATIENCE_S

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

# The [width, height] of each run of columns that holds a colour, solid or faint.
_BLOBS = """([selector, colour]) => {
  const canvas = document.querySelector(`${selector} canvas`);
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const rgb = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  const left = document.querySelector(`${selector} .u-over`)?.offsetLeft ?? 0;
  const blobs = [];
  let open = false;
  for (let x = left; x < width; x++) {
    const rows = [];
    for (let y = 0; y < height; y++) {
      const at = 4 * (y * width + x);
      const near = (value, i) => Math.abs(data[at + i] - value) < 20;
      if (data[at + 3] > 100 && rgb.every(near)) rows.push(y);
    }
    if (rows.length) {
      if (!open) blobs.push([0, 0]);
      const blob = blobs.at(-1);
      blob[0] += 1;
      blob[1] = Math.max(blob[1], rows.at(-1) - rows[0] + 1);
    }
    open = rows.length > 0;
  }
  return blobs;
}"""


@asynccontextmanager
async def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        pytest.skip("no chromium on PATH; on Debian: apt-get install chromium")
    expect.set_options(timeout=1000 * PATIENCE_S)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        await browser.close()


@asynccontextmanager
async def new_page(browser):
    """A laptop's window, in which no script may fail and nothing may be blocked."""
    page = await browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(1000 * PATIENCE_S)
    problems = []
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and problems.append(line.text))
    yield page
    await page.close()
    assert problems == []


async def blobs(page, selector, colour, where=lambda found: True):
    """Wait until the marks of this colour in a chart are as `where` wants, and return them."""
    deadline = time.monotonic() + PATIENCE_S
    while not where(found := await page.evaluate(_BLOBS, [selector, colour])):
        assert time.monotonic() < deadline, f"{selector} holds these marks in {colour}: {found}"
        await page.wait_for_timeout(50)
    return found

"""One browser tab, and what keeps a slow one from costing time or memory."""

import asyncio
import json
from collections import deque
from collections.abc import Callable

from aiohttp import WSMsgType, web

from sinks.monitor.wire import Frame, beat_frame

MAX_UNANSWERED_BEATS = 6  # 3 s: further behind, a tab would pass off old data as live
MAX_QUEUED_BYTES = 16_000_000  # a few times the largest snapshot


class Tab:
    """Feeds one WebSocket with frames that all tabs share.

    The page echoes each beat once it has read that far. When it falls behind, its backlog is
    dropped and it is sent nothing more; once it answers again, it starts over from a snapshot.
    """

    def __init__(self, socket: web.WebSocketResponse, snapshot: Callable[[], list[Frame]]) -> None:
        self.audible_unit: int | None = None
        """The unit whose discharges this tab plays as clicks."""
        self.visible = False
        self._watchers = 1
        self._socket = socket
        self._snapshot = snapshot
        self._queue: deque[Frame] = deque()
        self._queued_bytes = 0
        self._ready = asyncio.Event()
        self._beat = 0
        self._answered = 0
        self._paused = False
        self._closing = False
        self._start_over()

    def offer(self, frame: Frame) -> None:
        """Queue a frame, unless the tab has fallen behind."""
        if self._queued_bytes > MAX_QUEUED_BYTES:
            self._pause()
        if not self._paused:
            self._put(frame)

    def beat(self, watchers: int) -> None:
        """Ask the page for a sign of life, and tell it how many tabs are visible."""
        self._watchers = watchers
        if self._paused:
            return
        if self._beat - self._answered >= MAX_UNANSWERED_BEATS:
            self._pause()
        else:
            self._put_beat()

    def close(self) -> None:
        """Hang up once the queue has been sent."""
        self._closing = True
        self._ready.set()

    async def serve(self) -> None:
        """Talk to the page until either side hangs up."""
        writer = asyncio.create_task(self._write())
        try:
            async for message in self._socket:
                if message.type is WSMsgType.TEXT:
                    self._hear(message.data)
            if self._closing:
                await writer
        finally:
            writer.cancel()

    async def _write(self) -> None:
        try:
            while self._queue or not self._closing:
                if not self._queue:
                    self._ready.clear()
                    await self._ready.wait()
                    continue
                frame = self._queue.popleft()
                self._queued_bytes -= len(frame)
                await self._socket.send_bytes(frame)
                await asyncio.sleep(0)  # a send seldom yields, and a snapshot is many sends
            await self._socket.close()
        except ConnectionError:
            pass  # the tab was closed; `serve` is about to notice

    def _hear(self, text: str) -> None:
        try:
            reply = json.loads(text)
            self._answered = int(reply["beat"])
            self.audible_unit = None if reply["audible"] is None else int(reply["audible"])
            self.visible = bool(reply.get("visible"))
        except (ValueError, TypeError, KeyError, OverflowError):
            return
        if self._paused and self._answered == self._beat:
            self._start_over()

    def _pause(self) -> None:
        self._paused = True
        self._queue.clear()
        self._queued_bytes = 0
        self._put_beat()

    def _start_over(self) -> None:
        for frame in self._snapshot():
            self._put(frame)
        self._paused = False

    def _put_beat(self) -> None:
        self._beat += 1
        self._put(beat_frame(self._beat, self._watchers))

    def _put(self, frame: Frame) -> None:
        self._queue.append(frame)
        self._queued_bytes += len(frame)
        self._ready.set()

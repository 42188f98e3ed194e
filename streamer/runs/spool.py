"""A file that grows at its end, and outlasts a full disk."""

import os
import threading
from collections import deque
from io import FileIO
from pathlib import Path

MAX_WAITING_BYTES = 64_000_000  # 25 minutes of one channel at 10 kHz: time to make room
_WRITE_BYTES = 1 << 20


class Spool:
    """Takes data from any thread without waiting; `flush` puts it on the disk.

    Data that the disk refuses waits in memory. Past a bound it is lost, and `filler`, if there
    is one, later takes its place, so that what follows keeps its position.
    """

    def __init__(self, path: Path, *, filler: bytes = b"") -> None:
        self._path = path
        self._file: FileIO | None = None
        self._filler = filler
        self._lock = threading.Lock()
        self._waiting: deque[bytearray | int] = deque()  # data, or a count of filler bytes
        self._waiting_bytes = 0
        self._in_hand = memoryview(b"")
        self.lost_bytes = 0

    def append(self, data: bytes) -> None:
        """Add data, which is kept or lost as a whole."""
        with self._lock:
            if self._waiting_bytes + len(data) > MAX_WAITING_BYTES:
                self.lost_bytes += len(data)
                self._add_filler(len(data))
                return
            self._waiting_bytes += len(data)
            if self._waiting and isinstance(last := self._waiting[-1], bytearray):
                last.extend(data)
            elif data:
                self._waiting.append(bytearray(data))

    def pad(self, size_bytes: int) -> None:
        """Add this many bytes of filler."""
        with self._lock:
            self._add_filler(size_bytes)

    def _add_filler(self, size_bytes: int) -> None:
        if self._filler and size_bytes:
            if self._waiting and isinstance(last := self._waiting[-1], int):
                self._waiting[-1] = last + size_bytes
            else:
                self._waiting.append(size_bytes)

    def _next(self) -> bytes | bytearray:
        with self._lock:
            if not self._waiting:
                return b""
            item = self._waiting.popleft()
            if isinstance(item, bytearray):
                self._waiting_bytes -= len(item)
                return item
            if item > _WRITE_BYTES:
                self._waiting.appendleft(item - _WRITE_BYTES)
            return self._filler * (min(item, _WRITE_BYTES) // len(self._filler))

    def flush(self) -> None:
        """Write what is waiting. After an `OSError`, the next call goes on where this one was.

        The first call makes the file, which must not exist.
        """
        self._file = self._file or self._path.open("xb", buffering=0)
        while data := self._in_hand or memoryview(self._next()):
            self._in_hand = data
            self._in_hand = data[self._file.write(data) :]

    def sync(self) -> None:
        """Make what is written survive a power cut."""
        if self._file is not None:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

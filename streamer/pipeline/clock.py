"""Remembers which LSL time each stretch of the signal has."""

from bisect import bisect_right

MAX_ERROR_S = 20e-6  # a fifth of a sample at 10 kHz
MAX_ANCHORS = 20_000  # far more than one horizon holds, even with an anchor for each chunk


class SignalClock:
    """Maps signal time to LSL time. A past time always maps to the same LSL time."""

    def __init__(self) -> None:
        self._from_s: list[float] = []
        self._offsets_s: list[float] = []

    def anchor(self, time_s: float, lsl_time: float) -> None:
        """Say that the signal at `time_s`, later than any before, has this LSL time."""
        offset_s = lsl_time - time_s
        if not self._offsets_s or abs(offset_s - self._offsets_s[-1]) > MAX_ERROR_S:
            self._from_s.append(time_s)
            self._offsets_s.append(offset_s)
            if len(self._from_s) > MAX_ANCHORS:
                del self._from_s[: MAX_ANCHORS // 4], self._offsets_s[: MAX_ANCHORS // 4]

    def lsl_time(self, time_s: float) -> float | None:
        """Return the LSL time of `time_s`, or None if the source gives none."""
        if not self._offsets_s:
            return None
        return round(time_s + self._offsets_s[max(0, bisect_right(self._from_s, time_s) - 1)], 6)

"""The last few seconds of signal, with a noise level and a usable-mask for each channel."""

import numpy as np

from stages.compiled.kernel import kernel
from stages.signal.band import HighPass
from stages.signal.noise import SPAN
from stages.signal.sampling import RATE_HZ

MARGIN = SPAN  # samples at each end of the arrays that only give templates room
# A fault is seen on the input, which runs ahead of the resampler. It spoils these many samples...
SPOILED_BEFORE, SPOILED_AFTER = 4, 12
RINGING_CYCLES = 2.0  # ...and so many periods of the high-pass corner after them
LEAST_NOISE = np.finfo(np.float32).tiny


class Signal:
    """Arrays of shape (channels, samples), whose first column is the stream's sample `origin`."""

    def __init__(self, channels: int, length: int, corner_hz: float, *, hindsight: bool) -> None:
        """With `hindsight`, a later sample may change what is held of an earlier one."""
        self.origin, self.end = -MARGIN, 0
        self.filtered = np.zeros((channels, length + 2 * MARGIN), np.float32)
        """In the input's own unit."""
        self.usable = np.zeros(self.filtered.shape, np.bool_)
        self.wide = np.zeros_like(self.filtered) if hindsight else None
        """The same before the high-pass, kept while the band may still change."""
        self.noise = np.zeros(channels, np.float32)
        """Each channel's noise level; 0 until it has shown any. `set_noise` changes it."""
        self.scale = np.zeros(channels, np.float32)
        """What turns each channel into noise levels; 0 for one that is left out."""
        self.highpass = HighPass(channels, corner_hz)
        self._spoiled = np.zeros(channels, np.int64)
        self._before = SPOILED_BEFORE if hindsight else 0

    @property
    def size(self) -> int:
        """The columns that are filled."""
        return self.end - self.origin

    def set_noise(self, noise: np.ndarray) -> None:
        """Take new noise levels."""
        self.noise[:] = noise
        np.divide(self.noise > 0, np.maximum(self.noise, LEAST_NOISE), out=self.scale)

    def append(self, wide: np.ndarray, faults: np.ndarray) -> None:
        """Add resampled samples and their fault codes."""
        columns = slice(self.size, self.size + wide.shape[1])
        self.filtered[:, columns] = self.highpass.push(wide)
        if self.wide is not None:
            self.wide[:, columns] = wide
        after = SPOILED_AFTER + round(RINGING_CYCLES * RATE_HZ / self.highpass.corner_hz)
        _mark(
            np.ascontiguousarray(faults),
            self._spoiled,
            (self._before, after),
            self.usable,
            self.size,
        )
        self.end += wide.shape[1]

    def forget(self, samples: int) -> None:
        """Drop the oldest samples."""
        for array in (self.filtered, self.usable, self.wide):
            if array is not None:
                shift_left(array, samples, self.size, 0)
        self.origin += samples

    def retune(self, corner_hz: float) -> None:
        """Filter all again with another corner. The noise levels are then unknown."""
        assert self.wide is not None
        self.highpass.corner_hz = corner_hz
        self.highpass.settle(self.wide[:, 0])
        self.filtered[:, : self.size] = self.highpass.push(self.wide[:, : self.size])
        self.set_noise(np.zeros_like(self.noise))


def shift_left(array: np.ndarray, columns: int, filled: int, blank: float) -> None:
    """Drop the first columns of an array that has `filled` in use, and blank those set free."""
    for row in array:  # numpy copies a whole array aside when the two ends overlap, but not a row
        row[: filled - columns] = row[columns:filled]
    array[:, filled - columns : filled] = blank


@kernel
def _mark(
    faults: np.ndarray, spoiled: np.ndarray, reach: tuple[int, int], usable: np.ndarray, first: int
) -> None:
    for c in range(len(faults)):
        left, worst, marks = spoiled[c], np.uint8(0), usable[c, first : first + faults.shape[1]]
        for i in range(len(marks)):
            marks[i], worst = True, np.uint8(worst | faults[c, i])
        for i in range(len(marks) if worst or left > 0 else 0):
            if faults[c, i]:
                for j in range(1, reach[0] + 1 if left <= 0 else 0):
                    usable[c, first + i - j] = False
                left = reach[1]
            marks[i] = left <= 0
            left -= 1
        spoiled[c] = left

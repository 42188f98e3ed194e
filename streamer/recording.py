"""What every file reader returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The chosen channels of a file, read on demand."""

    name: str
    rate_hz: float
    channel_names: tuple[str, ...]
    amplitude_unit: str
    """As the file states it; empty if it does not."""
    length_samples: int
    read: Callable[[int, int], np.ndarray]
    """``read(start, stop)`` gives float32 of shape (samples, channels); NaN where there is none."""

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        """Yield the whole recording, ``size`` samples at a time."""
        for start in range(0, self.length_samples, size):
            yield self.read(start, min(start + size, self.length_samples))

"""What the tests of the readers have in common."""

import numpy as np
import pytest

from stages.errors import InputError
from streamer.readers import open_recording


def noise(length=10_000, *width):
    return np.random.default_rng(0).integers(-2_000, 2_000, (length, *width)).astype(np.int16)


def read_all(path, **options):
    recording = open_recording(path, **options)
    return recording.read(0, recording.length_samples).squeeze()


def refusal(path, **options):
    """The message with which a file is refused."""
    with pytest.raises(InputError) as caught:
        open_recording(path, **options)
    return str(caught.value)


def with_gap(samples, at, length):
    return np.insert(samples.astype(float), at, np.full(length, np.nan))

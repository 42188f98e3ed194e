"""The engine as users make it."""

from collections.abc import Sequence
from concurrent.futures import Executor

from stages.settings import Settings, check_signal
from stages.stream.engine import Engine
from stages.unit import Unit
from streamer.compiling import CompileProgress, load_kernels


class Decomposer(Engine):
    """Decomposes a stream of intramuscular EMG into motor-unit discharges.

    The first one in a process loads the numerical code, or after installation compiles it, with
    a progress bar on standard error.

    Args:
        rate_hz: The sampling rate.
        channels: How many channels are decoded jointly.
        settings: What to change about the decomposition.
        units: Units of an earlier run to start from. They keep their numbers.
        executor: Where learning and revision run; by default within `push`, which uses a second
            thread for a block of seconds. The events are the same either way, but with an executor
            a provisional call need not wait for them.
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        channels: int = 1,
        settings: Settings = Settings(),  # noqa: B008 - it is frozen
        units: Sequence[Unit] = (),
        executor: Executor | None = None,
    ) -> None:
        check_signal(rate_hz, channels)
        load_kernels(CompileProgress())
        super().__init__(rate_hz, channels, settings, units, executor)

"""Run a source with the shared options, for `demo`, `replay` and `live`."""

from collections.abc import Callable

from stages.events import Event
from stages.settings import Settings
from streamer.cli.options import RunOptions
from streamer.sources.base import Source


def run_source(
    source: Source,
    options: RunOptions,
    *,
    default_settings: Settings | None = None,
    on_event: Callable[[Event], None] | None = None,
) -> None:
    """Decompose `source` to its end or to Ctrl-C, showing progress and then the units.

    `on_event` gets every event; `Run.from_events` turns them into trains.
    """
    raise NotImplementedError

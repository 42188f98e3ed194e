"""What Ctrl-C, SIGTERM and a closed terminal do."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

DOUBLE_PRESS_S = 1.0  # a bouncing key, or a wrapper that passes the signal on, is one request
_SHOW_CURSOR = "\x1b[?25h\n"


@contextmanager
def stopping_on_signals(stop: Callable[[], None], running: threading.Event) -> Iterator[None]:
    """Call `stop` on a signal. One before `running` is set, or a later Ctrl-C, quits at once."""
    first_at: float | None = None

    def handle(number: int, _: object) -> None:
        nonlocal first_at
        if not running.is_set():
            _quit("Stopped before any signal was read.")
        if first_at is None:
            first_at = time.monotonic()
            # Not from here: the code that was interrupted may hold a lock that `stop` needs.
            threading.Thread(target=stop, name="stop").start()
        elif number == signal.SIGINT and time.monotonic() > first_at + DOUBLE_PRESS_S:
            _quit("Quit before the run was closed.")

    numbers = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGBREAK"):  # unless told to ignore them, as by nohup
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            numbers.append(number)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _quit(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"{_SHOW_CURSOR if os.isatty(2) else ''}{message}\n".encode())
    os._exit(1)  # an ordinary exit would wait for a compilation, or crash in the middle of one

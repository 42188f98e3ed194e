"""The command line, in this process or in another."""

import json
import subprocess
import sys
from contextlib import contextmanager

import pytest

from stages.events import event_from_dict
from streamer.cli import main


def call(*args):
    """Run a command here, and return its exit status."""
    with pytest.raises(SystemExit) as stopped:
        main([str(arg) for arg in args])
    return stopped.value.code


@contextmanager
def python(*args):
    """Run Python in a process that does not outlive the block."""
    command = [sys.executable, "-u", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def spawn(*args):
    return python("-m", "streamer", *args)


def stored_events(folder):
    """The whole lines that a run folder holds by now."""
    path = folder / "events.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [event_from_dict(json.loads(line)) for line in lines]

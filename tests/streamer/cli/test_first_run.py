"""What a user sees and a program is told while the kernels compile."""

import sys

import pytest

from streamer import Decomposer
from streamer.compiling import NOTICE, CompileProgress, load_kernels
from tests.lab.signals import ArraySource, collect, samples

SHARES = [0.0, 0.1, 0.25, 0.3, 0.9]


@pytest.fixture
def first_run(monkeypatch):
    """Loading reports progress, as it does when nothing is cached."""

    def warm_up(on_progress, *_):
        for share in SHARES:
            on_progress(share)

    monkeypatch.setattr("stages.stream.startup.warm_up", warm_up)


async def test_a_pipeline_calls_the_first_releases_hook_once_and_reports_shares(first_run):
    told = []
    hooks = {"on_compile": lambda: told.append("begun"), "on_compile_progress": told.append}
    await collect(ArraySource(samples(0, 0.1)), **hooks)
    assert told == ["begun", *SHARES, 1.0]


def test_a_log_gets_a_few_plain_lines(first_run, capsys):
    load_kernels(CompileProgress())
    lines = [NOTICE, "Compiled 20%.", "Compiled 80%.", "Compiled 100%.", ""]
    assert capsys.readouterr().err.split("\n") == lines


def test_a_terminal_gets_a_bar_that_is_wiped_at_the_end(first_run, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    load_kernels(CompileProgress())
    notice, *bars, wipe, rest = capsys.readouterr().err.split("\r")
    assert notice == NOTICE + "\n"
    assert [bar.count("#") for bar in bars] == [0, 3, 7, 9, 27]
    assert (wipe, rest) == (" " * len(bars[-1]), "")


def test_nothing_is_shown_once_the_kernels_are_there(capsys):
    load_kernels(lambda share: None)
    load_kernels(CompileProgress())
    assert capsys.readouterr().err == ""


def test_a_bare_decomposer_does_not_compile_in_silence(first_run, capsys):
    Decomposer(10_000)
    assert NOTICE in capsys.readouterr().err

"""Loading every kernel before the signal comes, by decomposing a second of a made-up one."""

from collections.abc import Callable
from threading import Event, RLock

import numpy as np

from stages.decode.model import correlate
from stages.decode.problem import correlation_scratch
from stages.decomposer import Decomposer
from stages.grid import LENGTH, PHASES, RATE_HZ
from stages.kernel import announcing_compilation
from stages.learn.snippets import cut_all
from stages.learn.trains import clashes
from stages.revise.swarm import resolve

_LOCK, _BEGUN = RLock(), Event()


def warm_up(on_compile: Callable[[], None] | None = None) -> None:
    """Load the kernels. If they have to be compiled, as on a first run, call `on_compile` first."""
    with _LOCK:
        if not _BEGUN.is_set():
            _BEGUN.set()
            with announcing_compilation(on_compile):
                _rehearse()


def _rehearse() -> None:
    random = np.random.default_rng(0)
    signal = random.standard_normal(3 * RATE_HZ // 2)
    for first in range(200, len(signal) - 600, 500):
        signal[first + random.integers(100) :][:4] += (20, 60, -60, -20)
    decomposer = Decomposer(RATE_HZ)
    decomposer.push(signal)
    decomposer.finish()
    resolve(np.zeros((1, 8)), np.ones((1, 1, 3)), np.zeros((1, 8)), evaluations=1)
    # Kernels that only a harder signal would reach.
    pieces, train = np.zeros((1, 2 * LENGTH), np.float32), np.array([LENGTH * PHASES])
    correlate(pieces, LENGTH, 1, pieces[:, :LENGTH].copy(), correlation_scratch(), pieces[0])
    cut_all(pieces, train)
    clashes(train, train)

import subprocess
import sys
from pathlib import Path

from stages.stream.startup import warm_up

SCRIPT = """
from stages.compiled.kernel import KERNELS
from stages.stream.startup import warm_up

def loaded():
    return {(name, types) for name, kernel in KERNELS.items() for types in kernel.entry.signatures}

warm_up()
before = loaded()
assert len(before) == len(dict(before)), "A kernel is called with two kinds of array."

from stages.settings import Settings
from tests.stages.streams import scenario, simulated, stream
stream(simulated(units=12, variability=2.5, duration_s=6))
stream(simulated(channels=3, rate_hz=20_000, duration_s=2), size=7)
stream(scenario("array", channels=8, duration_s=3), settings=Settings(decoder="viterbi"))
stream(scenario("stimuli", duration_s=6, jumps_s=(3.0,), satellites=1, stretch=2))
assert loaded() == before, loaded() - before

reached = [KERNELS[name].function for name, _ in before]
for function in reached:
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    called = [getattr(value, "function", None) or getattr(value, "py_func", None) for value in used]
    reached += [other for other in called if other and other not in reached]
missed = [name for name, kernel in KERNELS.items() if kernel.function not in reached]
assert not missed, missed
"""

LIGHT = """
import sys
from streamer.decomposer import Decomposer
Decomposer(30_000, channels=2)
assert not {"scipy.signal", "scipy.stats"} & set(sys.modules)
"""


def run(script):
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[3], check=True)


def test_no_kernel_is_left_to_compile_in_the_middle_of_a_stream():
    run(SCRIPT)


def test_a_start_from_the_cache_does_without_the_slow_imports():
    warm_up()
    run(LIGHT)

"""How numba kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

NEVER = 1e12
"""The cost of what must not happen. Kernels assume finite numbers, so that loops vectorise."""

_FAST_MATH = {"nnan", "nsz", "contract", "reassoc", "arcp"}


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=True)


def hot_kernel(function: Function) -> Function:
    """Compile a function that neither allocates nor returns arrays: it counts no references."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=False)


def strict_kernel(function: Function) -> Function:
    """Compile a function that has to see NaN, or to round alike for any block length."""
    return _compile(function, fastmath=False, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to, so every process compiles for itself
        compiled = numba.njit(**options)(function)
    # Numba drops a cached kernel when its own file changes, but not when a kernel that it calls
    # does. After an upgrade that would run a mix of old and new code.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _fingerprint(function.__module__)
    if hasattr(compiled, "get_call_template"):
        compiled.get_call_template = _as_annotated(function, compiled.get_call_template)
    return cast(Function, compiled)


def _as_annotated(function: Callable[..., Any], resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Make kernels pass scalars as annotated, or each literal and width compiles a new copy."""
    scalars = {int: numba.int64, float: numba.float64, bool: numba.boolean}
    wanted = [scalars.get(kind) for kind in function.__annotations__.values()]
    return lambda found, keywords: resolve(
        tuple(kind or given for kind, given in zip(wanted, found, strict=False)), keywords
    )


@cache
def _fingerprint(module: str) -> str:
    """Hash the source of a module and of all the stages that it imports."""
    source = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    imported = re.findall(rb"^from (stages\.[\w.]+) import", source, re.MULTILINE)
    nested = "".join(_fingerprint(name.decode()) for name in imported)
    return hashlib.sha256(source + nested.encode()).hexdigest()


@contextmanager
def announcing_compilation(on_compile: Callable[[], None] | None) -> Iterator[None]:
    """Call `on_compile` once, just before the first kernel that is not cached is compiled."""

    class Announcer(event.Listener):
        pending = on_compile is not None

        def on_start(self, _: object) -> None:
            if self.pending and on_compile:
                self.pending = False
                on_compile()

        def on_end(self, _: object) -> None:
            """Numba requires this."""

    with event.install_listener("numba:compile", Announcer()):
        yield

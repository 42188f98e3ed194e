"""How numba kernels are compiled and cached.

Two of numba's internals are used here where they exist: the switch for reference counting, and the
way a call's types are resolved. Without them the kernels compute the same, more slowly.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.core import cpu
from numba.extending import intrinsic

from stages.compiled.caching import enable_cache
from stages.compiled.linking import entry_compiler, part_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

NEVER = 1e12
"""The cost of what must not happen. Kernels assume finite numbers, so that loops vectorise."""

KERNELS: dict[str, "Kernel"] = {}
"""All that have been defined, by module and name."""

_njit: Callable[..., Any] = numba.njit  # its annotations leave out some options
_FAST_MATH = {"nnan", "nsz", "contract", "reassoc", "arcp"}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
if hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt"):
    _OPTIONS["_nrt"] = False
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}


def kernel(function: Function) -> Function:
    """Compile a function that neither allocates nor returns arrays: it counts no references."""
    return cast(Function, Kernel(function, _FAST_MATH, long=False))


def long_kernel(function: Function) -> Function:
    """Compile one that lets other threads run meanwhile. For a brief one that costs too much."""
    return cast(Function, Kernel(function, _FAST_MATH, long=True))


def strict_kernel(function: Function) -> Function:
    """Compile a long one that has to see NaN, or to round alike for any block length."""
    return cast(Function, Kernel(function, False, long=True))


def view(function: Function) -> Function:
    """Compile into its callers a function that returns a part of an array, as a kernel cannot."""
    return cast(Function, numba.njit(inline="always")(function))


def constant(make: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
    """Make a table when a kernel that reads it is compiled, and cache it in that kernel's code.

    Later starts then need not import what made it. Only kernels can call the result.
    """

    def define(_: Any) -> Any:
        table = np.ascontiguousarray(make())
        kind = numba.typeof(table).copy(readonly=True)
        return kind(), lambda context, builder, *_: context.make_constant_array(
            builder, kind, table
        )

    return cast(Callable[[], np.ndarray], intrinsic(define))


class Kernel:
    """A function that is compiled when Python or another kernel first calls it.

    Both pass scalars as they are annotated, or each literal and width would compile a new copy.
    """

    def __init__(
        self, function: Callable[..., Any], fastmath: set[str] | bool, *, long: bool
    ) -> None:
        update_wrapper(self, function)
        # Numba drops a cached kernel when its own file changes, but not when a kernel that it calls
        # does. It files the cache by the function's name, so the name carries what it depends on.
        function.__qualname__ += f"_{_fingerprint(function.__module__)[:12]}"
        self.function, self._jit = (
            function,
            partial(_njit, fastmath=fastmath, nogil=long, **_OPTIONS),
        )
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        self._kinds = [function.__annotations__.get(name) for name in names]
        self._scalars = [(at, kind) for at, kind in enumerate(self._kinds) if kind in _SCALARS]
        KERNELS[f"{function.__module__}.{function.__name__}"] = self

    def __call__(self, *arguments: Any) -> Any:
        if not self._scalars:
            return self.entry(*arguments)
        given = list(arguments)
        for at, kind in self._scalars:
            given[at] = kind(given[at])
        return self.entry(*given)

    @cached_property
    def entry(self) -> Any:
        """Numba's dispatcher for calls from Python."""
        entry = self._jit(self.function, pipeline_class=entry_compiler)
        with suppress(RuntimeError):  # every process then compiles for itself
            enable_cache(entry)
        return entry

    @cached_property
    def part(self) -> Any:
        """Numba's dispatcher for calls from kernels."""
        part = self._jit(self.function, pipeline_class=part_compiler, no_cpython_wrapper=True)
        wanted = [_scalar_type(kind) for kind in self._kinds]
        if resolve := getattr(part, "get_call_template", None):
            part.get_call_template = lambda found, keywords: resolve(
                tuple(kind or given for kind, given in zip(wanted, found, strict=False)), keywords
            )
        return part

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.part)


def can_cache() -> bool:
    """Tell whether what this process compiles is kept for others."""
    return all(kernel.entry.stats.cache_path for kernel in KERNELS.values())


def _scalar_type(annotation: Any) -> Any:
    """Return numba's type for a scalar or a plain tuple of them; None for anything else."""
    if get_origin(annotation) is tuple:
        parts = [_scalar_type(part) for part in get_args(annotation)]
        return None if None in parts else numba.types.BaseTuple.from_types(parts)
    return _SCALARS.get(annotation)


@cache
def _fingerprint(module: str) -> str:
    """Hash the source of a module and of all the stages that it imports."""
    source = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    imported = re.findall(rb"^from (stages\.\w+\.\w+) import", source, re.MULTILINE)
    nested = "".join(_fingerprint(name.decode()) for name in imported)
    return hashlib.sha256(source + nested.encode()).hexdigest()

"""Compiling each kernel's code once, where numba would do so again for every level of callers.

Numba gives each function machine code of its own, with all its callees linked in and optimised
anew. Here a kernel that is called by kernels stays a *part*, in LLVM's language. Only an *entry*,
which Python calls, gathers the parts under it and becomes machine code.

This rests on numba's internals. So it is first tried on two small functions, and if that fails,
numba compiles in its own way: to the same effect, in about twice the time.
"""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba.core import codegen
from numba.core.compiler import Compiler

_Base: Any = getattr(codegen, "JITCodeLibrary", object)


class _Library(_Base):
    def _optimize_functions(self, _: Any) -> None:
        """Leave that until the whole is linked."""


class _Part(_Library):
    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Library):
    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        for library in libraries:  # which grows, until it has all that is called
            if isinstance(library, _Part):
                called = dict.fromkeys(library._linking_libraries)
                libraries += [other for other in called if other not in libraries]
        exported = {symbol.name for symbol in _definitions(module)}
        for library in libraries:
            module.link_in(library._final_module, preserve=True)
        for symbol in _definitions(module):
            if symbol.name not in exported:
                symbol.linkage = "linkonce_odr"  # "internal" inlines so much that time triples
        self._optimise()
        module.verify()
        self._finalize_final_module()
        # Numba caches this module for callers to link in. An entry has none, so its names will do.
        self._shared_module = binding.parse_assembly(
            "\n".join(f'define void @"{name}"() {{ ret void }}' for name in exported)
        )

    def _optimise(self) -> None:
        """Leave out numba's first round, which is for reference counts, where llvmlite allows."""
        if not hasattr(binding, "create_pass_builder"):
            return self._optimize_final_module()
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        # Loops here are short. Tuned for some processors, LLVM unrolls them all, at a loss.
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(features=self.codegen._tm_features, opt=3)
        builder = binding.create_pass_builder(machine, tuning)
        return builder.getModulePassManager().run(self._final_module, builder)


def _definitions(module: Any) -> list[Any]:
    """Return the functions and variables that a module has to keep, even if it never uses them."""
    kept = (binding.Linkage.external, binding.Linkage.common)
    symbols = (*module.functions, *module.global_variables)
    return [symbol for symbol in symbols if not symbol.is_declaration and symbol.linkage in kept]


class _Typing:
    """Numba's typing context, but it works out each use of an operator once."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        resolve, key = self._context.resolve_function_type, (function, *arguments)
        if getattr(getattr(function, "typing_key", None), "__module__", None) != "_operator":
            return resolve(function, arguments, keywords)
        if self._known.get(key) is None:
            self._known[key] = resolve(function, arguments, keywords)
        return self._known[key]


class _PartCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        state.typingctx, state.flags.no_compile = _Typing(state.typingctx), True
        result = super().compile_extra(function)
        name = object().__sizeof__  # numba files code under a built-in function; any new one does
        state.targetctx.insert_user_function(name, result.fndesc, [result.library])
        return result._replace(entry_point=name)


class _EntryCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.typingctx = _Typing(self.state.typingctx)
        collecting = gc.isenabled()
        gc.disable()  # the collector would take a tenth of the time, and find little
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


@cache
def is_possible() -> bool:
    """Tell whether this version of numba can be made to compile parts and entries."""
    try:
        options: dict[str, Any] = {"pipeline_class": _PartCompiler, "no_cpython_wrapper": True}
        part = numba.njit(**options)(lambda x: x + 1)
        return numba.njit(pipeline_class=_EntryCompiler)(lambda x: 2 * part(x))(1) == 4
    except Exception:  # whatever has changed
        return False


def part_compiler(*arguments: Any) -> Compiler:
    """Return numba's pipeline for a kernel that a kernel calls."""
    return (_PartCompiler if is_possible() else Compiler)(*arguments)


def entry_compiler(*arguments: Any) -> Compiler:
    """Return numba's pipeline for a kernel that Python calls."""
    return (_EntryCompiler if is_possible() else Compiler)(*arguments)

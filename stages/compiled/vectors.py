"""Eight float32 values as one number inside kernels, so that loops are sure to use SIMD.

Potentials are a few dozen samples long, and at that length the compiler's own vector loops spend
most of their time in checks and scalar remainders. Vectors take ``+ - * /`` with each other and
with scalars. `load` and `store` check no bounds: arrays are padded to whole vectors instead.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
CACHE_LINE = 64  # bytes

intrinsic: Callable[..., Any] = extending.intrinsic  # whose own annotation misleads mypy

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros whose vectors do not straddle cache lines, as half of numpy's would."""
    room = np.zeros(math.prod(shape) + CACHE_LINE, np.float32)
    return room[-room.ctypes.data % CACHE_LINE // room.itemsize :][: math.prod(shape)].reshape(
        shape
    )


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x8")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(_INTEGERS, order))


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments of a call, with each scalar repeated in all lanes."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _VECTOR:
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
            value = _shuffled(builder, first, [0] * LANES)
        vectors.append(value)
    return vectors


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: build(
        builder, *_as_vectors(context, builder, signature, values)
    )


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))
    for kinds in (_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR):
        lower_builtin(operation, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    several = isinstance(index_type, types.BaseTuple)
    parts = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    kinds = list(index_type) if several else [index_type]
    index = [context.cast(builder, p, k, types.intp) for p, k in zip(parts, kinds, strict=True)]
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the eight values from ``array[index]`` on, along the last axis."""
    if array.dtype != types.float32:
        return None
    return _VECTOR(array, index), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight values from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, index, _VECTOR), generate) if array.dtype == types.float32 else None


@intrinsic
def two_vectors(_: Any) -> Any:
    """Return a float32 array of two vectors, unfilled, that lasts until the kernel returns."""
    kind = types.float32[::1]

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), cgutils.intp_t(4)
        data = cgutils.alloca_once(builder, ir.FloatType(), 2 * LANES)
        layout = {"shape": [cgutils.intp_t(2 * LANES)], "strides": [size], "itemsize": size}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return kind(), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Return a scalar in all lanes."""
    return _VECTOR(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def counting(_: Any) -> Any:
    """Return the vector 0, 1, ... 7."""
    return _VECTOR(), lambda *call: ir.Constant(_FLOATS, [float(i) for i in range(LANES)])


def _select(builder: Any, a: Any, b: Any, greater: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), greater, otherwise)


@intrinsic
def if_greater(_: Any, a: Any, b: Any, greater: Any, otherwise: Any) -> Any:
    """Return ``greater if a > b else otherwise`` in each lane."""
    return _VECTOR(a, b, greater, otherwise), _lanewise(_select)


def _extreme(name: str) -> Callable[..., Any]:
    """As a comparison, it could become a masked store, which is very slow on some processors."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS, _FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, [a, b], fastmath=("nnan", "nsz"))

    return build


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """Return the larger in each lane."""
    return _VECTOR(a, b), _lanewise(_extreme("maxnum"))


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    """Return the smaller in each lane."""
    return _VECTOR(a, b), _lanewise(_extreme("minnum"))


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def reduce(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            partners = _shuffled(builder, vector, [lane ^ distance for lane in range(LANES)])
            vector = combine(builder, vector, partners)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return _lanewise(reduce)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""
    return types.float32(vector), _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """Return the largest lane."""
    return types.float32(vector), _reduction(_extreme("maxnum"))


@intrinsic
def rough_log2(_: Any, vector: Any) -> Any:
    """Return the base-2 logarithm of positive values to within 0.008, and exactly 0 for 1."""

    def build(builder: Any, x: Any) -> Any:
        def constant(value: float) -> Any:
            return ir.Constant(_FLOATS, [value] * LANES)

        bits = builder.bitcast(x, _INTEGERS)
        mantissa = builder.and_(bits, ir.Constant(_INTEGERS, [2**23 - 1] * LANES))
        above_one = builder.sub(bits, ir.Constant(_INTEGERS, [127 << 23] * LANES))
        line, part = (
            builder.fmul(builder.sitofp(whole, _FLOATS), constant(2.0**-23))
            for whole in (above_one, mantissa)
        )
        bow = builder.fmul(part, builder.fsub(constant(1.0), part))
        return builder.fadd(line, builder.fmul(bow, constant(0.34375)))

    return _VECTOR(vector), _lanewise(build)

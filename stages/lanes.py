"""Sixteen float32 values at a time, for kernels.

The decoders scan rows of a few hundred values, millions of times. Numba's own vectorised loops
spend most of so short a row on their set-up and their scalar tail; these have neither. LLVM maps
them to whatever vector instructions the machine has. They cannot be called from plain Python.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16

intrinsic: Any = extending.intrinsic  # whose own annotation keeps the context argument

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(cgutils.gep(builder, data, start), _VECTOR.as_pointer())


def _is_row(kind: Any) -> bool:
    return kind.dtype == types.float32 and kind.layout == "C"


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read from a flat index of a contiguous array. Nothing checks that it is inside."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_LANES(array, types.int64), code) if _is_row(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write at a flat index of a contiguous array."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return (types.void(array, types.int64, _LANES), code) if _is_row(array) else None


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """Return one value in all lanes."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _LANES(types.float32), code


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """Return the largest value."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        best = values[0]
        for width in (8, 4, 2, 1):
            partners = _INDICES([lane ^ width for lane in range(LANES)])
            best = _larger(builder, best, builder.shuffle_vector(best, best, partners))
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float32(_LANES), code


def _lane_by_lane(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return operation(builder, *values)

    return intrinsic(lambda _, one, other: (_LANES(_LANES, _LANES), code))


plus = _lane_by_lane(lambda builder, one, other: builder.fadd(one, other))
minus = _lane_by_lane(lambda builder, one, other: builder.fsub(one, other))
times = _lane_by_lane(lambda builder, one, other: builder.fmul(one, other))
larger = _lane_by_lane(_larger)

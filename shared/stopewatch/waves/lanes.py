"""Eight float32 values as one number, for numba.

The stencils read some thirty rows of one array and write others. numba's own loops cannot prove that these do not
overlap, and test each index for wrap-around. These operations are LLVM vector instructions, which suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
# Ahead of a wave the fields fade through the denormal numbers, on which many processors are a hundred times slower.
NEGLIGIBLE = 1e-20

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_instruction: Any = intrinsic  # numba's annotation keeps the first argument, which callers do not pass


class _Lanes(types.Type):
    pass


_lanes = _Lanes("float32_lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@_instruction
def address(_: Any, array: Any) -> Any:
    """A pointer to a contiguous array's first value. Unlike the array, it is passed on without reference counting."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(types.float32)(array), generate


@_instruction
def load(_: Any, pointer: Any, index: Any) -> Any:
    """pointer[index : index + LANES]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_at(builder, *values), align=4, typ=_VECTOR)

    return _lanes(pointer, types.intp), generate


@_instruction
def store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    """pointer[index : index + LANES] = value, with zero for what is negligible."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, index, value = values
        bits = ir.VectorType(ir.IntType(32), LANES)
        size = builder.bitcast(builder.and_(builder.bitcast(value, bits), bits([0x7FFFFFFF] * LANES)), _VECTOR)
        small = builder.fcmp_ordered("<", size, _VECTOR([NEGLIGIBLE] * LANES))
        builder.store(builder.select(small, _VECTOR(None), value), _at(builder, pointer, index), align=4)

    return types.none(pointer, types.intp, value), generate


@_instruction
def spread(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float32), generate


def _define(operation: Callable, instruction: str) -> None:
    @_instruction
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return _lanes(left, right), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

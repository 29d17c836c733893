"""The two innermost operations of the scan, on 32 origin times at once.

They are written as LLVM vector instructions, which suit any processor. numba's own loops widen every byte to 64 bits
and check for overlap on each of these short runs, and took ten times as long.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 32
GROUP = 8  # this many scores of at most 31 add up within a byte
NODE_BITS = 21  # the other 11 bits of a best stack hold its height


def _lanes(bits: int) -> ir.VectorType:
    return ir.VectorType(ir.IntType(bits), LANES)


def _data(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _load(builder: Any, pointer: Any, bits: int) -> Any:
    return builder.load(builder.bitcast(pointer, _lanes(bits).as_pointer()), align=1, typ=_lanes(bits))


def _store(builder: Any, value: Any, pointer: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


@intrinsic
def add_group(_: Any, total: Any, scores: Any, offsets: Any, first: Any, time: Any) -> Any:
    """total[:LANES] += the sum of scores[offset + time :][:LANES] for offset in offsets[first : first + GROUP]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        total, scores, offsets, first, time = values
        kinds = signature.args
        starts, base = (
            _data(context, builder, kinds[2], offsets, first),
            _data(context, builder, kinds[1], scores, time),
        )
        group = ir.Constant(_lanes(8), None)
        for row in range(GROUP):
            start = builder.zext(builder.load(builder.gep(starts, [first.type(row)])), first.type)
            group = builder.add(group, _load(builder, builder.gep(base, [start]), 8))
        into = _data(context, builder, kinds[0], total, first.type(0))
        _store(builder, builder.add(_load(builder, into, 16), builder.zext(group, _lanes(16))), into)

    return types.none(total, scores, offsets, types.intp, types.intp), generate


@intrinsic
def keep_best(_: Any, best: Any, time: Any, total: Any, node: Any) -> Any:
    """best[time :][:LANES] = the greater of itself and total[:LANES] << NODE_BITS | node."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        best, time, total, node = values
        heights = _load(builder, _data(context, builder, signature.args[2], total, time.type(0)), 16)
        highest = ir.Constant(_lanes(16), [2 ** (32 - NODE_BITS) - 1] * LANES)
        heights = builder.select(builder.icmp_unsigned("<", heights, highest), heights, highest)
        zeros = ir.Constant(_lanes(32), None)
        nodes = builder.shuffle_vector(builder.insert_element(zeros, node, node.type(0)), zeros, zeros)
        shifted = builder.shl(builder.zext(heights, _lanes(32)), ir.Constant(_lanes(32), [NODE_BITS] * LANES))
        into = _data(context, builder, signature.args[0], best, time)
        new, old = builder.or_(shifted, nodes), _load(builder, into, 32)
        _store(builder, builder.select(builder.icmp_unsigned(">", new, old), new, old), into)

    return types.none(best, types.intp, total, types.uint32), generate

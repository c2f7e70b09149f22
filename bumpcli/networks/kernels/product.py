"""A matrix product for operands that are already in the cache, and padded to whole registers.

BLAS would copy both into its own layout first, which for a layer of 128 neurons costs 40% of the speed.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from bumpcli.networks.kernels.compiler import intrinsic
from bumpcli.networks.kernels.lanes import Lanes, Tape

LINE = 64  # bytes in a cache line, and in the widest register: a row's length is a multiple of it
ROWS = 8  # the number of rows is a multiple of this
# The block of the result that stays in registers is this many rows of two: half of all there are.
_FEATURES = get_host_cpu_features()
REGISTER, HELD_ROWS = (64, 8) if "+avx512f" in _FEATURES else (32, 4) if "+avx" in _FEATURES else (16, 4)


@intrinsic
def product(context: Any, out: Any, a: Any, b: Any, sizes: Any, strides: Any, add: Any) -> Any:
    """out[i, j] = Σₖ a[i, k] b[k, j], or with `add`, += that. The arrays are flat.

    `sizes` counts i, j and k. `strides` are those of out in i, of a in i and k, and of b in k.
    """

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[:3], values, strict=False)
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        sizes, strides = (cgutils.unpack_tuple(builder, value) for value in values[3:5])
        bits, start = signature.args[0].dtype.bitwidth, cgutils.intp_t(0)
        for width in (16 * REGISTER // bits, 8 * REGISTER // bits):  # two registers; one, for what is left
            stop = builder.and_(sizes[1], cgutils.intp_t(-width))
            with cgutils.for_range_slice(builder, start, stop, cgutils.intp_t(width)) as (j, _):
                _columns(Tape(builder, bits, width), pointers, j, sizes, strides, values[5])
            start = stop
        return context.get_dummy_value()

    whole = types.UniTuple(types.intp, 3), types.UniTuple(types.intp, 4)
    return types.none(out, a, b, *whole, types.boolean), codegen


def _columns(tape: Tape, pointers: list[Any], j: Any, sizes: Any, strides: Any, add: Any) -> None:
    """One vector's width of the result, from column j on."""
    builder, (out, a, b), (out_i, a_i, a_k, b_k) = tape.builder, pointers, strides

    def at(array: Any, row: Any, stride: Any, column: Any) -> Any:
        return builder.gep(array, [builder.add(builder.mul(row, stride), column)])

    def vector(pointer: Any) -> Any:
        return builder.bitcast(pointer, tape.vector.as_pointer())

    totals = [cgutils.alloca_once(builder, tape.vector) for _ in range(HELD_ROWS)]
    with cgutils.for_range_slice(builder, cgutils.intp_t(0), sizes[0], cgutils.intp_t(HELD_ROWS)) as (i, _):
        rows = [builder.add(i, cgutils.intp_t(r)) for r in range(HELD_ROWS)]
        places = [vector(at(out, row, out_i, j)) for row in rows]
        for total in totals:
            builder.store(ir.Constant(tape.vector, None), total)
        with cgutils.for_range(builder, sizes[2]) as k:
            right = Lanes(tape, builder.load(vector(at(b, k.index, b_k, j)), align=4), True)
            for row, total in zip(rows, totals, strict=True):
                left = tape.splat(builder.load(at(a, row, a_i, builder.mul(k.index, a_k))))
                more = right * Lanes(tape, left, True) + Lanes(tape, builder.load(total), True)
                builder.store(more.value, total)
        with builder.if_then(add):
            for total, place in zip(totals, places, strict=True):
                builder.store(builder.fadd(builder.load(total), builder.load(place, align=4)), total)
        for total, place in zip(totals, places, strict=True):
            builder.store(builder.load(total), place, align=4)

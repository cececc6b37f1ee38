"""Loads and products for kernels that read each matrix once, and so must fetch ahead or wait for memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .dense import plus_scaled
from .jit import WIDTH, inlined
from .lanes import LANES, VECTOR, splat
from .matrix import Matrix

_LINE_BYTES = 64


@intrinsic
def _prefetch(_: Any, matrix: Any, line: Any) -> Any:
    """Ask for a cache line, counted from the start of the matrix. One past its end does no harm."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, flag = builder.bitcast(builder.extract_value(args[0], 0), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        address = builder.gep(start, [builder.mul(args[1], args[1].type(_LINE_BYTES))])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(2), flag(1)])  # read, to the second level, data
        return context.get_dummy_value()

    return types.none(matrix, types.int64), codegen


@intrinsic
def gather(_: Any, array: Any, indices: Any, first: Any, offset: Any) -> Any:
    """array[indices.flat[first + lane] + offset] in each lane, for contiguous arrays."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, places = (context.make_array(signature.args[i])(context, builder, args[i]).data for i in range(2))
        values, start = VECTOR(None), builder.gep(data, [args[3]])
        for lane in range(WIDTH):
            place = builder.load(builder.gep(places, [builder.add(args[2], args[2].type(lane))]))
            values = builder.insert_element(values, builder.load(builder.gep(start, [place])), ir.IntType(32)(lane))
        return values

    return LANES(array, indices, types.intp, types.intp), codegen


@inlined
def product(C: Matrix, A: Matrix, B: Matrix, ahead: Matrix, also_ahead: Matrix) -> None:
    """C (m, n) = A (m, p) B (p, n) for a small n, while fetching one line of each matrix ahead for each 12 terms."""
    m, n, zero, line = C.rows, C.columns, splat(0.0), 0
    for i in range(0, m, 4):
        i1, i2, i3 = min(i + 1, m - 1), min(i + 2, m - 1), min(i + 3, m - 1)
        for j in range(0, n, 3):
            j1, j2 = min(j + 1, n - 1), min(j + 2, n - 1)
            c0 = c1 = c2 = c3 = (zero, zero, zero)
            for p in range(A.columns):
                _prefetch(ahead, line + p)
                _prefetch(also_ahead, line + p)
                b = B[p, j], B[p, j1], B[p, j2]
                c0, c1 = plus_scaled(c0, A[i, p], b), plus_scaled(c1, A[i1, p], b)
                c2, c3 = plus_scaled(c2, A[i2, p], b), plus_scaled(c3, A[i3, p], b)
            line += A.columns
            C[i, j], C[i, j1], C[i, j2] = c0
            C[i1, j], C[i1, j1], C[i1, j2] = c1
            C[i2, j], C[i2, j1], C[i2, j2] = c2
            C[i3, j], C[i3, j1], C[i3, j2] = c3

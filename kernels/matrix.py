"""A Numba type for a strided matrix of lanes: a view that owns nothing and checks no index.

    A[i, j]        lanes               A.rows, A.columns, A.T
    A[i]           A[i, 0]             A[i:j, k:l] a view (no steps, no negative bounds)
    A[i, j, lane]  one number

NumPy arrays of lanes would do, but their negative indices and slicing cost run time and much compile time.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model

from .jit import inlined, inner
from .lanes import LANES, VECTOR, widen

Matrix: TypeAlias = Any

_INT = ir.IntType(64)
_FIELDS = ("rows", "columns", "row_stride", "column_stride")


class MatrixType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"matrix_of_{LANES}")


MATRIX = MatrixType()


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        members = [("data", types.CPointer(LANES)), *((name, types.int64) for name in _FIELDS)]
        super().__init__(manager, numba_type, members)


def _pack(context: Any, builder: Any, *members: Any) -> Any:
    value = context.get_constant_undef(MATRIX)
    for position, member in enumerate(members):
        value = builder.insert_value(value, member, position)
    return value


def _address(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    data, _, _, row_stride, column_stride = cgutils.unpack_tuple(builder, matrix, 5)
    return builder.gep(data, [builder.add(builder.mul(row, row_stride), builder.mul(column, column_stride))])


def _entry_type(index: Any) -> Any:
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if all(isinstance(part, types.Integer) for part in parts):
        return types.float64 if len(parts) == 3 else LANES
    return MATRIX if [isinstance(part, types.SliceType) for part in parts] == [True, True] else None


def _entry_address(context: Any, builder: Any, matrix: Any, index: Any, index_type: Any) -> Any:
    if not isinstance(index_type, types.BaseTuple):
        return _address(builder, matrix, context.cast(builder, index, index_type, types.int64), _INT(0))
    parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    row, column, *lane = (context.cast(builder, part, kind, types.int64) for part, kind in parts)
    address = _address(builder, matrix, row, column)
    return builder.gep(builder.bitcast(address, ir.DoubleType().as_pointer()), lane) if lane else address


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        return entry(*args) if args[0] == MATRIX and (entry := _entry_type(args[1])) else None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        entry = _entry_type(args[1]) if args[0] == MATRIX else None
        if entry == LANES:
            return types.none(*args)
        return types.none(*args[:2], entry) if entry == types.float64 else None


@lower_builtin(operator.getitem, MatrixType, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    if signature.return_type != MATRIX:
        return builder.load(_entry_address(context, builder, args[0], args[1], signature.args[1]), align=8)
    _, *shape, row_stride, column_stride = cgutils.unpack_tuple(builder, args[0], 5)
    starts, lengths = [], []
    for bounds, length in zip(cgutils.unpack_tuple(builder, args[1]), shape, strict=True):
        start, stop = builder.extract_value(bounds, 0), builder.extract_value(bounds, 1)
        starts.append(start)
        lengths.append(builder.sub(builder.select(builder.icmp_signed("<", stop, length), stop, length), start))
    return _pack(context, builder, _address(builder, args[0], *starts), *lengths, row_stride, column_stride)


@lower_builtin(operator.setitem, MatrixType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    _, index_type, value_type = signature.args
    value = widen(context, builder, args[2], value_type) if _entry_type(index_type) == LANES else args[2]
    builder.store(value, _entry_address(context, builder, args[0], args[1], index_type), align=8)
    return context.get_dummy_value()


@infer_getattr
class _Attributes(AttributeTemplate):
    key = MATRIX

    def generic_resolve(self, _: Any, name: str) -> Any:
        return MATRIX if name == "T" else types.int64 if name in _FIELDS else None


@lower_getattr_generic(MatrixType)
def _attribute(context: Any, builder: Any, _: Any, matrix: Any, name: str) -> Any:
    if name != "T":
        return builder.extract_value(matrix, 1 + _FIELDS.index(name))
    data, rows, columns, row_stride, column_stride = cgutils.unpack_tuple(builder, matrix, 5)
    return _pack(context, builder, data, columns, rows, column_stride, row_stride)


@intrinsic
def strided(_: Any, matrix: Any, offset: Any, rows: Any, columns: Any, row_stride: Any, column_stride: Any) -> Any:
    """Any view of the memory of `matrix`, starting `offset` entries after its first."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(context, builder, builder.gep(builder.extract_value(args[0], 0), [args[1]]), *args[2:])

    return MATRIX(MATRIX, *[types.int64] * 5), codegen


@intrinsic
def block(_: Any, array: Any, index: Any) -> Any:
    """array[index] as a matrix, for a contiguous array of shape (blocks, rows, columns, WIDTH)."""
    if (array.ndim, array.layout, array.dtype) != (4, "C", types.float64):
        return None

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        _, rows, columns, _ = cgutils.unpack_tuple(builder, view.shape)
        offset = builder.mul(args[1], builder.mul(rows, columns))
        data = builder.gep(builder.bitcast(view.data, VECTOR.as_pointer()), [offset])
        return _pack(context, builder, data, rows, columns, columns, _INT(1))

    return MATRIX(array, types.int64), codegen


@inlined
def take(pool: Matrix, rows: int, columns: int) -> tuple[Matrix, Matrix]:
    """An uninitialised matrix cut from a column of scratch, and the rest of the scratch."""
    size = rows * columns
    if size > pool.rows:
        raise MemoryError("a kernel ran out of scratch")
    return strided(pool, 0, rows, columns, columns, 1), strided(pool, size, pool.rows - size, 1, 1, 1)


@inner
def reversed_columns(A: Matrix) -> Matrix:
    return strided(A, (A.columns - 1) * A.column_stride, A.rows, A.columns, A.row_stride, -A.column_stride)


@inner
def every_nth_row(A: Matrix, first: int, step: int) -> Matrix:
    """A[first::step]."""
    rows = (A.rows - first + step - 1) // step
    return strided(A, first * A.row_stride, rows, A.columns, step * A.row_stride, A.column_stride)

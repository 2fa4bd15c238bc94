"""Two operations that Numba has no words for. LLVM fits them to any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 12


@intrinsic
def multiply_rows(_: Any, table: Any, rows: Any, column: Any, out: Any) -> Any:
    """``out[c] = table[rows, c].prod()`` for `LANES` columns ``c`` from ``column`` on.

    This product is most of an allocation scan, and LLVM would vectorise no loop as short as the
    number of classes. ``table`` and ``out`` are C-contiguous float64, ``rows`` is uint32.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        table, rows, out = (
            context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 1, 3)
        )
        column, width = values[2], builder.extract_value(table.shape, 1)
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def lanes_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        product = cgutils.alloca_once_value(builder, ir.Constant(vector, [1.0] * LANES))
        with cgutils.for_range(builder, builder.extract_value(rows.shape, 0)) as loop:
            row = builder.zext(builder.load(builder.gep(rows.data, [loop.index])), width.type)
            offset = builder.add(builder.mul(row, width), column)
            factor = builder.load(lanes_at(table, offset), align=8)
            builder.store(builder.fmul(builder.load(product), factor), product)
        builder.store(builder.load(product), lanes_at(out, column), align=8)

    expected = (types.float64[:, ::1], types.uint32[::1], types.intp, types.float64[::1])
    return types.void(*expected), generate


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start to load ``array.flat[position]`` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, keep_close, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, to_read, keep_close, as_data])

    return types.void(array, types.intp), generate

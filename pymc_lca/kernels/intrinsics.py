"""Two operations that Numba has no words for. LLVM fits them to any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 12
# LLVM takes a vector whose length is no power of two apart into scalars between loop turns.
_VECTOR = 4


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
        vector, starts = ir.VectorType(ir.DoubleType(), _VECTOR), range(0, LANES, _VECTOR)

        def lanes_at(array: Any, offset: Any, start: int) -> Any:
            place = builder.gep(array.data, [builder.add(offset, offset.type(start))])
            return builder.bitcast(place, vector.as_pointer())

        ones = ir.Constant(vector, [1.0] * _VECTOR)
        products = {start: cgutils.alloca_once_value(builder, ones) for start in starts}
        with cgutils.for_range(builder, builder.extract_value(rows.shape, 0)) as loop:
            row = builder.zext(builder.load(builder.gep(rows.data, [loop.index])), width.type)
            offset = builder.add(builder.mul(row, width), column)
            for start, product in products.items():
                factor = builder.load(lanes_at(table, offset, start), align=8)
                builder.store(builder.fmul(builder.load(product), factor), product)
        for start, product in products.items():
            builder.store(builder.load(product), lanes_at(out, column, start), align=8)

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

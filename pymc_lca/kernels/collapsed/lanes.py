"""Multiply rows of a table in vector registers.

LLVM vectorises no loop as short as the number of classes, and this product is most of the work
of an allocation scan, so it is written as vector instructions. LLVM fits them to any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 12


@intrinsic
def multiply_rows(_: Any, table: Any, rows: Any, column: Any, out: Any) -> Any:
    """``out[c] = table[rows, c].prod()`` for `LANES` columns ``c`` from ``column`` on.

    ``table`` and ``out`` are C-contiguous float64, and ``rows`` is C-contiguous uint32.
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

"""Several numbers as one value, for loops that LLVM would not vectorise by itself.

A value is a row of a table: `WIDTH` doubles, or `SINGLE_WIDTH` singles. Values combine with each
other and with numbers by ``+ - * /``. LLVM fits them to any processor.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

WIDTH, SINGLE_WIDTH = 8, 32


class _Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"lanes({dtype})")

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.dtype == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.width)

    @property
    def suffix(self) -> str:
        return f"v{self.width}f{self.dtype.bitwidth}"


_DOUBLES, _SINGLES = _Lanes(types.float64, WIDTH), _Lanes(types.float32, SINGLE_WIDTH)
_OF = {lanes.dtype: lanes for lanes in (_DOUBLES, _SINGLES)}


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _row(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(builder.bitcast(table.data, vector.as_pointer()), [values[1]])


def _repeat(builder: Any, number: Any, width: int) -> Any:
    first = builder.insert_element(
        ir.VectorType(number.type, width)(None), number, cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, width)(None))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    return _repeat(builder, context.cast(builder, value, kind, lanes.dtype), lanes.width)


def _call(builder: Any, name: str, result: Any, *values: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, **flags)


def _larger(builder: Any, left: Any, right: Any, order: str = ">") -> Any:
    return builder.select(builder.fcmp_ordered(order, left, right), left, right)


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """A row of a C-contiguous table."""
    lanes = _OF[table.dtype]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values, lanes.vector), align=4)

    return lanes(table, types.intp), generate


@intrinsic
def store(_: Any, table: Any, row: Any, value: Any) -> Any:
    """Write a value, or a number to every lane."""
    lanes = _OF[table.dtype]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_lanes(context, builder, values[2], value, lanes)
        builder.store(vector, _row(context, builder, signature, values, lanes.vector), align=4)

    return types.void(table, types.intp, value), generate


@intrinsic
def matches(_: Any, codes: Any, row: Any, code: Any) -> Any:
    """Singles that are 1 where a row of a table of bytes holds ``code``, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bytes_ = ir.VectorType(cgutils.int8_t, SINGLE_WIDTH)
        held = builder.load(_row(context, builder, signature, values, bytes_), align=1)
        wanted = _repeat(builder, builder.trunc(values[2], cgutils.int8_t), SINGLE_WIDTH)
        ones, zeros = _SINGLES.vector([1.0] * SINGLE_WIDTH), _SINGLES.vector(None)
        return builder.select(builder.icmp_signed("==", held, wanted), ones, zeros)

    return _SINGLES(codes, types.intp, types.intp), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _larger(builder, *values)

    return left(left, right), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.{value.suffix}", value.vector.element(-0.0)
        result = _call(builder, name, zero.type, zero, values[0], fastmath=("reassoc",))
        return context.cast(builder, result, value.dtype, types.float64)

    return types.float64(value), generate


@intrinsic
def rough_exp(_: Any, value: Any) -> Any:
    """exp of singles to about 1e-5, and kept between 2^-30 and 2^30."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def all_of(number: float) -> Any:
            return _SINGLES.vector([number] * SINGLE_WIDTH)

        x = builder.fmul(values[0], all_of(1 / math.log(2)))
        x = _larger(builder, _larger(builder, x, all_of(-30.0)), all_of(30.0), "<")
        whole = _call(builder, f"llvm.rint.{_SINGLES.suffix}", x.type, x)
        rest, series = builder.fsub(x, whole), all_of(math.log(2) ** 5 / 120)
        for power in range(4, -1, -1):
            term = all_of(math.log(2) ** power / math.factorial(power))
            series = builder.fadd(builder.fmul(series, rest), term)
        integers = ir.VectorType(cgutils.int32_t, SINGLE_WIDTH)
        exponent = builder.shl(builder.fptosi(whole, integers), integers([23] * SINGLE_WIDTH))
        return builder.bitcast(builder.add(builder.bitcast(series, integers), exponent), x.type)

    return _SINGLES(_SINGLES), generate


def _define(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            lanes = {kind for kind in kinds if not isinstance(kind, types.Number)}
            is_ours = len(kinds) == 2 and len(lanes) == 1 and lanes <= {_DOUBLES, _SINGLES}
            return lanes.pop()(*kinds) if is_ours else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, lanes = zip(values, signature.args, strict=True), signature.return_type
        operands = [_as_lanes(context, builder, value, kind, lanes) for value, kind in pairs]
        return getattr(builder, instruction)(*operands)

    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

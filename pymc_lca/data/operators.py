"""The operators inside a term such as ``I(age ** 2)``.

They mean what they mean in formulaic, which applies them to pandas columns. Numbers are floats
here, so that a power of whole numbers cannot overflow without a word.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.data.notices import warn

Operate = Callable[..., Any]  # takes the class of an operator's node, and its operands

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_BITWISE: dict[type, Callable[..., Any]] = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.BitXor: np.bitwise_xor,
    ast.Invert: np.invert,
}
_LOGICAL: dict[type, Callable[..., Any]] = {
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.BitXor: np.logical_xor,
    ast.Invert: np.logical_not,
}
_ON_TRUTHS: dict[type, Callable[..., Any]] = _LOGICAL | {
    ast.Add: np.logical_or,
    ast.Mult: np.logical_and,
    ast.USub: np.logical_not,
    ast.UAdd: np.asarray,
}
OPERATORS = frozenset({*_ARITHMETIC, *_BITWISE})
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def operate(operation: type, *operands: Any) -> Any:
    """The value of one operator."""
    truths = [is_truth(operand) for operand in operands]
    if all(truths) and operation in _ON_TRUTHS:
        return _ON_TRUTHS[operation](*map(np.asarray, operands))
    if operation is ast.Add and all(map(_is_text, operands)):
        return np.add(*(np.asarray(operand, dtype=object) for operand in operands))
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](*map(as_floats, operands))
    bits = _BITWISE[operation](*map(_as_integers, operands))
    return bits.astype(bool) if any(truths) else bits  # as pandas does


def operate_and_warn(operation: type, *operands: Any) -> Any:
    """`operate`, with a warning where a user of R would expect something else."""
    value = operate(operation, *operands)
    if operation in (ast.Add, ast.USub) and is_truth(value):
        warn(
            "In a formula, + between truth values means 'or' and - before one means 'not', as in "
            "formulaic. To count, multiply each by 1: I(1 * (a > 0) + 1 * (b > 0))."
        )
    if operation is ast.BitXor and np.ndim(operands[1]) == 0 and operands[1] > 1:
        warn("Inside a term, ^ means 'exclusive or', as in formulaic. For a power write I(x ** 2).")
    return value


def operate_as_format_1(operation: type, *operands: Any) -> Any:
    """What results of format 1 were fitted with: truth values are numbers, and no bits."""
    return (_ARITHMETIC | _LOGICAL)[operation](*map(as_floats, operands))


def as_floats(values: Any) -> np.ndarray:
    return np.asarray(getattr(values, "__wrapped__", values), dtype=np.float64)


def is_truth(values: Any) -> bool:
    return isinstance(values, bool) or getattr(getattr(values, "dtype", None), "kind", "") == "b"


def is_whole(numbers: Any) -> bool:
    return bool(((numbers == np.floor(numbers)) & (np.abs(numbers) <= 2**53)).all())


def _is_text(values: Any) -> bool:
    return pd.api.types.infer_dtype(np.atleast_1d(values)) == "string"


def _as_integers(values: Any) -> np.ndarray:
    if not is_whole(numbers := as_floats(values)):
        raise TypeError(
            "&, |, ^ and ~ take truth values or whole numbers. Put comparisons in brackets, as in "
            "(a > 1) & (b > 1), and write a power as x ** 2."
        )
    return numbers.astype(np.int64)

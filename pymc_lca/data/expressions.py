"""The Python expressions inside a formula, such as ``log(age)`` or ``C(region)``.

An expression made of columns, literals, arithmetic and the transforms listed here is *portable*:
it is interpreted node by node and never reaches ``eval``, so it may come from someone else's file.
Any other is run as Python, and only from a formula that the user has just passed in.
"""

import ast
import builtins
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pymc_lca.data.limits import MAX_DESIGN_COLUMNS
from pymc_lca.data.notices import user_frame
from pymc_lca.data.operators import COMPARISONS, OPERATORS, Operate, as_floats, is_truth, is_whole

_NAMES = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`(?P<quoted>[^`]*)`"""
    r"|(?<![\w.])(?P<dotted>[^\W\d]\w*(?:\.\w*)+)"
)
_MODULES = ("np", "numpy", "contr")
_ELEMENTWISE = "abs ceil cos exp exp2 expm1 floor log log10 log1p log2 sign sin sqrt square tanh"
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_KEEP_TRUTHS = ("abs", "minimum", "maximum")


@dataclass(frozen=True)
class Categories:
    """What ``C(...)`` gives: values to be coded by contrasts."""

    data: Any
    contrasts: Any = None
    levels: Any = None


@cache
def _transforms() -> dict[str, Callable[..., Any]]:
    from formulaic.transforms import TRANSFORMS

    table: dict[str, Callable[..., Any]] = {"C": Categories, "I": lambda values: values}
    for name in _ELEMENTWISE.split():
        table[name] = table[f"np.{name}"] = table[f"numpy.{name}"] = _on_floats(name, 1)
    for name, arity in {"minimum": 2, "maximum": 2, "power": 2, "clip": 3}.items():
        table[f"np.{name}"] = table[f"numpy.{name}"] = _on_floats(name, arity)
    table["np.where"] = table["numpy.where"] = np.where
    for name in _CONTRASTS:
        table[name] = TRANSFORMS[name]
        table[f"contr.{name.lower()}"] = getattr(TRANSFORMS["contr"], name.lower())
    return table | {name: TRANSFORMS[name] for name in _STATEFUL}


def _on_floats(name: str, arity: int) -> Callable[..., np.ndarray]:
    def apply(*arguments: Any) -> np.ndarray:
        if len(arguments) != arity:  # NumPy would write into an extra one
            raise TypeError(f"{name} takes {arity} argument(s)")
        if name in _KEEP_TRUTHS and all(map(is_truth, arguments)):
            return getattr(np, name)(*arguments)
        return getattr(np, name)(*(None if part is None else as_floats(part) for part in arguments))

    return apply


def respell_names(text: str, columns: Container[str], spell: Callable[[str, str], str]) -> str:
    """The text with the column names respelled that Python would not read as one name.

    Those are names in backticks, and ``columns`` with a dot. ``spell`` gets the name, and the name
    as it was written. String literals are left alone.
    """

    def respelled(match: re.Match[str]) -> str:
        if match["quoted"] is not None:
            return spell(match["quoted"], match[0])
        name = match["dotted"] or ""
        while "." in name and name not in columns:  # what follows may be a method
            name = name.rpartition(".")[0]
        return spell(name, name) + match[0][len(name) :] if "." in name else match[0]

    return _NAMES.sub(respelled, text)


class Expression:
    """One factor of a formula. Parsing it runs nothing."""

    def __init__(self, text: str, columns: Container[str]) -> None:
        self.text = text
        source = respell_names(text, columns, lambda name, _: f"Q({name!r})")
        self._tree = ast.parse(source.strip(), mode="eval")

    @property
    def names(self) -> list[str]:
        """The names used as values: the columns, if the expression is sound."""
        return list(dict.fromkeys(_value_names(self._tree.body)))

    @property
    def is_portable(self) -> bool:
        return _is_portable(self._tree.body)

    def interpret(
        self, columns: Mapping[str, pd.Series], state: dict[str, Any], operate: Operate
    ) -> Any:
        """The value of a portable expression; transforms learn into, or reuse, ``state``."""
        if not self.is_portable:
            raise ValueError("it is not made of columns, arithmetic and the listed transforms")
        return _interpret(self._tree.body, columns, state, operate)

    def run(self, columns: Mapping[str, pd.Series]) -> Any:
        """The value of the user's own expression, which may call the user's own functions."""
        try:
            return self._run(columns)
        except TypeError:  # whole numbers arrive as floats, which have no bits
            whole = [n for n, c in columns.items() if c.dtype.kind == "f" and is_whole(c)]
            return self._run({**columns, **{n: columns[n].astype(np.int64) for n in whole}})

    def _run(self, columns: Mapping[str, pd.Series]) -> Any:
        from formulaic.transforms import TRANSFORMS

        frame, _ = user_frame()
        scope = {**frame.f_globals, **frame.f_locals, **TRANSFORMS, "numpy": np, "C": Categories}
        scope |= {**columns, "Q": columns.__getitem__}
        return eval(compile(self._tree, "<formula>", "eval"), scope)


def is_callers_object(name: str) -> bool:
    """Whether the name is a function or a module where the user wrote the formula."""
    frame, _ = user_frame()
    found = {**vars(builtins), **frame.f_globals, **frame.f_locals}.get(name)
    return callable(found) or isinstance(found, type(builtins))


def _dotted(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name(id=module), attr=name) if module in _MODULES:
            return f"{module}.{name}"
    return None


def _column_name(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


def _operands(node: ast.AST) -> list[ast.expr]:
    """The nodes under this one that stand for values. A bare contrast, ``C(x, Sum)``, is none."""
    if not isinstance(node, ast.Call):
        return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
    if _dotted(node.func) == "C":
        return arguments[:1] + [part for part in arguments[1:] if not _is_contrast(part)]
    return arguments if _dotted(node.func) else [node.func, *arguments]


def _is_contrast(node: ast.AST) -> bool:
    name = _dotted(node) or ""
    return name in _CONTRASTS or (name.startswith("contr.") and name in _transforms())


def _value_names(node: ast.AST) -> list[str]:
    if (name := _column_name(node)) is not None:
        return [name]
    if _dotted(node) or isinstance(node, ast.Lambda):
        return []
    return [name for operand in _operands(node) for name in _value_names(operand)]


def _is_portable(node: ast.AST) -> bool:
    if _column_name(node) is not None:
        return True
    match node:
        case ast.Constant(value=value):
            allowed = value is None or isinstance(value, str | int | float)
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            allowed = all(_is_literal(part) for part in parts)
        case ast.BinOp(op=operation) | ast.UnaryOp(op=operation):
            allowed = type(operation) in OPERATORS
        case ast.Compare(ops=[comparison]):
            allowed = type(comparison) in COMPARISONS
        case ast.Call(func=function, keywords=keywords):
            is_public = all(word.arg and not word.arg.startswith("_") for word in keywords)
            allowed = is_public and _dotted(function) in _transforms()
        case _:
            allowed = False
    return allowed and all(_is_portable(operand) for operand in _operands(node))


def _is_literal(node: ast.AST) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def _interpret(
    node: ast.AST, columns: Mapping[str, pd.Series], state: dict[str, Any], operate: Operate
) -> Any:
    def value(part: ast.AST) -> Any:
        return _interpret(part, columns, state, operate)

    if (name := _column_name(node)) is not None:
        return columns[name]
    match node:
        case ast.Constant(value=constant):
            return constant
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return [value(part) for part in parts]
        case ast.UnaryOp(op=operation, operand=operand):
            return operate(type(operation), value(operand))
        case ast.BinOp(left=left, op=operation, right=right):
            return operate(type(operation), value(left), value(right))
        case ast.Compare(left=left, ops=[comparison], comparators=[right]):
            return COMPARISONS[type(comparison)](value(left), value(right))
    assert isinstance(node, ast.Call)
    return _call(node, value, state)


def _call(node: ast.Call, value: Callable[[ast.AST], Any], state: dict[str, Any]) -> Any:
    name, operands = str(_dotted(node.func)), _operands(node)

    def argument(part: ast.expr) -> Any:
        return value(part) if part in operands else _transforms()[str(_dotted(part))]()

    arguments = [argument(part) for part in node.args]
    keywords = {str(word.arg): argument(word.value) for word in node.keywords}
    if name not in _STATEFUL:
        return _transforms()[name](*arguments, **keywords)
    if name not in ("center", "scale", "standardize"):
        _check_basis_size(arguments[1:], keywords)
    own_state = state.setdefault(f"{name}@{node.lineno}:{node.col_offset}", {})
    return _transforms()[name](
        as_floats(arguments[0]), *arguments[1:], **keywords, _state=own_state
    )


def _check_basis_size(arguments: list[Any], keywords: dict[str, Any]) -> None:
    sizes = [*arguments[:3], keywords.get("df"), keywords.get("degree")]
    if any(isinstance(size, int | float) and size > MAX_DESIGN_COLUMNS for size in sizes):
        raise ValueError(f"a basis may have at most {MAX_DESIGN_COLUMNS} columns")


def encode_state(state: Any) -> Any:
    """The state of transforms as JSON, which has neither arrays nor integer keys."""
    if isinstance(state, dict):
        return {"pairs": [[key, encode_state(entry)] for key, entry in state.items()]}
    if isinstance(state, list | tuple):
        return [encode_state(entry) for entry in state]
    if isinstance(state, np.ndarray):
        return {"array": state.tolist()}
    return state.item() if isinstance(state, np.generic) else state


def decode_state(encoded: Any) -> Any:
    """The state that `encode_state` described: containers, numbers and text only."""
    match encoded:
        case {"pairs": pairs}:
            return {key: decode_state(entry) for key, entry in pairs}
        case {"array": values}:
            return np.array(values, dtype=np.float64)
        case list():
            return [decode_state(entry) for entry in encoded]
    return encoded

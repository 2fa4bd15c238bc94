"""From words on the command line to the library's lists of columns, formulas and codes."""

import fnmatch
import re
from argparse import Namespace
from typing import Any

import pandas as pd

from pymc_lca.data.levels import NUMBER
from pymc_lca.data.table import EVERY_COLUMN, EVERY_ITEM, fits

Words = list[str] | None


def data_arguments(table: pd.DataFrame, options: Namespace) -> dict[str, Any]:
    """The arguments about the table's columns that both models take."""
    names = list(map(str, table.columns))
    boxes = options.tick_boxes
    return {
        "items": item_columns(options.items, names),
        "missing": missing_codes(options.missing, table),
        "counts": options.counts,
        "levels": level_lists(options.levels, names),
        "tick_boxes": item_columns(boxes, names) or True if isinstance(boxes, list) else boxes,
    }


def item_columns(words: Words, columns: list[str]) -> Words:
    """A word is a column if one has that name, and otherwise a pattern or a list with commas."""
    if words is None:
        return None
    names = []
    for word in words:
        for part in [word] if _matching(word, columns) else _split([word], columns):
            names += _matching(part, columns) or [part]  # the library refuses an unknown column
    return names


def covariates(words: Words, columns: list[str]) -> list[str] | str | None:
    """The columns if the words are columns, and otherwise the formula that they spell."""
    if words is None:
        return None
    if set(names := _split(words, columns)) <= set(columns):
        return names
    terms = [f"`{word}`" if word in columns else word for word in words]
    has_operators = any(word and {word[0], word[-1]} & set("+-*:/") for word in terms)
    return (" " if has_operators else " + ").join(terms)


def missing_codes(words: Words, table: pd.DataFrame) -> dict[str, list[str]] | None:
    """The codes for all columns, and those given as ``COLUMN=CODE``; commas separate several."""
    if words is None:
        return None
    columns = list(map(str, table.columns))
    codes: dict[str, list[str]] = {}
    for word in words:
        scope, _, text = word.rpartition("=")
        if not scope:
            scope, text = EVERY_COLUMN, word
        for name in _split([scope], columns):  # the library refuses an unknown column
            codes.setdefault(name, []).extend(_listed_codes(text, table))
    return codes


def _listed_codes(text: str, table: pd.DataFrame) -> list[str]:
    """ "98,99" is two codes. "No, never" is one, and so is "1,000" or any text in the table."""
    parts = [part.strip() for part in text.split(",") if part.strip()]
    if len(parts) < 2 or table.select_dtypes(exclude="number").isin([text]).to_numpy().any():
        return [text]
    if all(map(NUMBER.fullmatch, parts)):
        return ["".join(parts)] if re.search(r",0\d\d\b", text) else parts
    return [text] if ", " in text else parts


def level_lists(flags: list[list[str]] | None, columns: list[str]) -> dict[str, list[str]] | None:
    """A word that starts with ``ITEM=`` begins that item's list. A list of one word has commas."""
    if flags is None:
        return None
    lists: list[tuple[list[str], list[str]]] = []
    for words in flags:
        lists.append(([EVERY_COLUMN], []))
        for word in words:
            scope, sign, rest = word.partition("=")
            scopes = _split([scope], columns) if sign else []
            if any(own == EVERY_ITEM or fits(name, own) for own in scopes for name in columns):
                lists.append((scopes, [rest] if rest else []))
            else:
                lists[-1][1].append(word)
    levels: dict[str, list[str]] = {}
    for scopes, words in lists:
        for scope in scopes if words else ():
            levels.setdefault(scope, []).extend(words if words[1:] else words[0].split(","))
    return levels


def _split(words: list[str], columns: list[str]) -> list[str]:
    parts = ([word] if word in columns else map(str.strip, word.split(",")) for word in words)
    return [name for part in parts for name in part if name]


def _matching(word: str, columns: list[str]) -> list[str]:
    if word in columns:
        return [word]
    return [name for name in columns if fnmatch.fnmatchcase(name, word)]

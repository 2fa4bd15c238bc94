"""From words on the command line to the library's lists of columns, formulas and codes."""

import fnmatch

Words = list[str] | None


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


def missing_codes(words: Words, columns: list[str]) -> dict[str, list[str]] | None:
    """Each column's codes: those for all columns, and its own, given as ``COLUMN=CODE``."""
    if words is None:
        return None
    codes: dict[str, list[str]] = {name: [] for name in columns}
    for word in words:
        name, _, code = word.rpartition("=")
        for column in [name] if name else columns:  # the library refuses an unknown column
            codes.setdefault(column, []).append(code if name else word)
    return codes


def _split(words: list[str], columns: list[str]) -> list[str]:
    parts = ([word] if word in columns else map(str.strip, word.split(",")) for word in words)
    return [name for part in parts for name in part if name]


def _matching(word: str, columns: list[str]) -> list[str]:
    if word in columns:
        return [word]
    return [name for name in columns if fnmatch.fnmatchcase(name, word)]

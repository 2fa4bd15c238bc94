"""The terms of an odds ratio: in words, and against the levels that the user chooses."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_lca.data.designs import stored_formulas
from pymc_lca.data.formulas import Factor
from pymc_lca.data.levels import label_of
from pymc_lca.data.notices import listing
from pymc_lca.data.survey import Design, Survey
from pymc_lca.data.table import name_of

_CATEGORISED = re.compile(r"C\(\s*(?:`([^`]+)`|([\w.]+))\s*[,)]")  # C(column) or C(column, ...)


class Terms(NamedTuple):
    labels: list[str]  # "sex[T.male]"
    words: list[str]  # "sex: male vs female"
    matrix: np.ndarray  # a design's slopes times this are the slopes of these terms


def in_words(survey: Survey, column: str) -> str:
    """A column's variable label, where the file had one; with its name, if others share it."""
    labels = survey.recipe.get("labels", {})
    label = labels.get(column) or column
    is_shared = list(labels.values()).count(label) > 1 or label in survey.items
    return f"{label} ({column})" if is_shared and label != column else label


def chosen_levels(survey: Survey, against: Any) -> dict[str, str]:
    """The argument ``against``, checked, by item or covariate."""
    known = {
        _column_of(factor): tuple(factor["levels"])
        for design in (survey.membership, survey.direct)
        for factor in _factors(design)
        if "levels" in factor
    }
    items = zip(survey.items, survey.levels, survey.family, strict=True)
    known |= {item: levels for item, levels, family in items if family == "nominal"}
    for name in map(name_of, against if isinstance(against, Mapping) else ()):
        if name not in known and name in survey.items:
            raise ValueError(
                f"{name!r} in against= is not a nominal item, so its effects have no level to be "
                "against. Leave it out."
            )
    return levels_among(known, against, "item or categorical covariate")


def levels_among(known: Mapping[str, Sequence[str]], against: Any, kind: str) -> dict[str, str]:
    """The argument ``against``, checked, for columns of this ``kind`` with the ``known`` levels."""
    if against is None:
        return {}
    if not isinstance(against, Mapping):
        level = label_of(against)
        if not (chosen := {name: level for name in known if level in known[name]}):
            raise ValueError(f"No {kind} has the level against={level!r}.")
        return chosen
    chosen = {name_of(name): label_of(level) for name, level in against.items()}
    for name, level in chosen.items():
        if name not in known:
            others = f"Those are {listing(known, 20)}" if known else "There is none"
            raise ValueError(f"{name!r} in against= is no {kind}. {others}.")
        if level not in known[name]:
            raise ValueError(
                f"{name!r} in against= has no level {level!r}. It has {listing(known[name], 20)}."
            )
    return chosen


def terms_against(survey: Survey, design: Design, chosen: Mapping[str, str]) -> Terms:
    """A design's terms, with each category compared with its covariate's ``chosen`` one."""
    labels, matrix = list(design.terms), np.eye(len(design.terms))
    words = _parts_in_words(survey, design)
    for factor in _factors(design):
        text, column, levels = factor["text"], _column_of(factor), factor.get("levels", [])
        coded = {level: f"{text}[T.{level}]" for level in levels}
        bases = [level for level in levels if not any(coded[level] in t for t in design.terms)]
        base = chosen.get(column, bases[0]) if bases else None
        if levels and column in chosen and bases != [base]:
            own = [at for at, term in enumerate(design.terms) if term in coded.values()]
            tied = any(f"{text}[" in term and term not in coded.values() for term in design.terms)
            if len(bases) != 1 or tied:
                raise ValueError(
                    f"{column!r} is in an interaction or has its own contrasts, so against= cannot "
                    f"change its reference. Fit again with C({column}, contr.treatment({base!r}))."
                )
            slopes = {level: np.equal(design.terms, coded[level]) * 1.0 for level in levels}
            for at, level in zip(own, [other for other in levels if other != base], strict=True):
                labels[at], matrix[:, at] = coded[level], slopes[level] - slopes[chosen[column]]
        if len(bases) == 1:
            words |= {coded[level]: f"{words[text]}: {level} vs {base}" for level in levels}
    return Terms(labels, [_product_in_words(label, words) or label for label in labels], matrix)


def columns_in_words(survey: Survey, design: Design) -> list[str]:
    """A design's columns on their own, where a category stands against all others."""
    words = _parts_in_words(survey, design)
    return [_product_in_words(term, words) or term for term in design.terms]


def _parts_in_words(survey: Survey, design: Design) -> dict[str, str]:
    words = {}
    for factor in _factors(design):
        text = factor["text"]
        words[text] = name = in_words(survey, _column_of(factor))
        for level in factor.get("levels", ()):
            words[f"{text}[{level}]"] = words[f"{text}[T.{level}]"] = f"{name} = {level}"
    return words


def _factors(design: Design) -> list[Factor]:
    formulas = stored_formulas(design)
    return list({f["text"]: f for formula in formulas for f in formula["factors"]}.values())


def _column_of(factor: Factor) -> str:
    found = None if factor["is_column"] else _CATEGORISED.match(factor["text"])
    return found[1] or found[2] if found else factor["text"]


def _product_in_words(term: str, words: Mapping[str, str]) -> str | None:
    """Names and levels may hold colons too, so a term is split only after a known part."""
    if term in words:
        return words[term]
    for part, own in words.items():
        if term.startswith(f"{part}:") and (
            rest := _product_in_words(term[len(part) + 1 :], words)
        ):
            return f"{own} × {rest}"
    return None

"""The library's tables as text, for the terminal and the page."""

from typing import Any, NamedTuple

import pandas as pd

from pymc_lca.posterior.tables.classification import ClassificationQuality
from pymc_lca.posterior.tables.counts import class_count
from pymc_lca.posterior.tables.estimates import (
    class_shares,
    direct_odds_ratios,
    item_profiles,
    membership_odds_ratios,
)
from pymc_lca.posterior.tables.inclusion import inclusion_probabilities
from pymc_lca.results.trees import Result

_QUANTITIES = {
    "n_classes": "Number of classes",
    "score": "Fit to the data (score)",
    "n_included": "Number of items included",
}


class TextTable(NamedTuple):
    """The first ``n_labels`` cells of a row are labels, and the rest figures."""

    header: list[str]
    rows: list[list[str]]
    n_labels: int = 1


def number(value: float, style: str = ".3f") -> str:
    return "–" if pd.isna(value) else format(value, style)


def _with_interval(centre: float, row: Any, style: str = ".3f") -> str:
    middle, lower, upper = (
        number(value, style).removesuffix(".") for value in (centre, row.lower, row.upper)
    )
    return f"{middle} ({lower}–{upper})"


def _class_names(n_classes: int) -> list[str]:
    return [f"Class {klass}" for klass in range(n_classes)]


def count_table(fit: Result, block: str | None = None) -> TextTable:
    rows = [
        [str(count), *map(number, shares), number(bayes_factor, ".3g")]
        for count, *shares, bayes_factor in class_count(fit, block=block).itertuples()
    ]
    header = ["Classes", "Probability", "Monte Carlo error", "With an empty class", "Bayes factor"]
    return TextTable(header, rows)


def share_table(fit: Result, block: str | None = None) -> TextTable:
    shares = class_shares(fit, block=block).itertuples()
    rows = [[f"Class {row.Index}", _with_interval(row.mean, row)] for row in shares]
    return TextTable(["Class", "Share (95% interval)"], rows)


def profile_table(fit: Result, block: str | None = None, *, intervals: bool = True) -> TextTable:
    cells: dict[tuple[str, str], list[str]] = {}
    for row in item_profiles(fit, block=block).itertuples():
        text = f"{row.mean:.2f}"
        cells.setdefault(row.Index[:2], []).append(
            _with_interval(row.mean, row, ".2f") if intervals else text
        )
    rows = [[*labels, *figures] for labels, figures in cells.items()]
    return TextTable(["Item", "Answer", *_class_names(len(rows[0]) - 2)], _grouped(rows), 2)


def membership_table(fit: Result, block: str | None = None) -> TextTable:
    ratios = membership_odds_ratios(fit, block=block).itertuples()
    rows = [[row.Index[0], f"Class {row.Index[1]}", *_odds(row)] for row in ratios]
    return TextTable(["Covariate", "Class", *_ODDS_HEADER], _grouped(rows), 2)


def direct_table(fit: Result, block: str | None = None) -> TextTable:
    ratios = direct_odds_ratios(fit, block=block).itertuples()
    rows = [[*row.Index, row.against, *_odds(row)] for row in ratios]
    return TextTable(["Covariate", "Item", "Answer", "Against", *_ODDS_HEADER], _grouped(rows), 4)


_ODDS_HEADER = ("Odds ratio (95% interval)", "Probability above 1")


def _odds(row: Any) -> list[str]:
    # A covariate in small units has ratios close to 1, which need more digits.
    style = ".4f" if 0.9 < row.lower <= row.upper < 1.1 else "#.3g"
    return [_with_interval(row.odds_ratio, row, style), number(row.prob_above_1)]


def inclusion_table(fit: Result, block: str | None = None) -> TextTable:
    items = inclusion_probabilities(fit, block=block).itertuples()
    rows = [[item, number(probability), number(error)] for item, probability, error in items]
    return TextTable(["Item", "Probability", "Monte Carlo error"], rows)


def classification_table(quality: ClassificationQuality) -> TextTable:
    names = _class_names(len(quality.n_assigned))
    parts = zip(names, quality.n_assigned, quality.average_probabilities.to_numpy(), strict=True)
    rows = [[name, f"{people:,}", *map(number, averages)] for name, people, averages in parts]
    return TextTable(["Likeliest class", "People", *names], rows)


def dependence_table(pairs: pd.DataFrame) -> TextTable:
    rows = [
        [row.item, row.other, *map(number, (row.observed, row.replicated, row.p_value))]
        for row in pairs.itertuples()
    ]
    return TextTable(["Item", "With", "Observed", "Simulated", "p-value"], rows, 2)


def convergence_table(diagnostics: pd.DataFrame) -> TextTable:
    rows = [
        [_QUANTITIES.get(name, name), number(r_hat), number(ess, ",.0f"), "yes" if passed else "no"]
        for name, r_hat, ess, passed in diagnostics.itertuples()
    ]
    return TextTable(["Quantity", "R-hat", "Effective draws", "Passes"], rows)


def _grouped(rows: list[list[str]]) -> list[list[str]]:
    """The rows, with a first cell left blank where it repeats the one above."""
    above = [None, *(row[0] for row in rows)]
    pairs = zip(rows, above, strict=False)
    return [["" if row[0] == label else row[0], *row[1:]] for row, label in pairs]

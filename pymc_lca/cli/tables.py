"""The library's tables as text, for the terminal and the page."""

from typing import Any, NamedTuple

import pandas as pd

from pymc_lca.posterior.tables.classification import ClassificationQuality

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


def class_title(klass: int | str) -> str:
    return klass if isinstance(klass, str) else f"Class {klass}"


def count_table(counts: pd.DataFrame) -> TextTable:
    rows = [
        [str(count), *map(number, shares), number(bayes_factor, ".3g")]
        for count, *shares, bayes_factor in counts.itertuples()
    ]
    header = ["Classes", "Probability", "Monte Carlo error", "With an empty class", "Bayes factor"]
    return TextTable(header, rows)


def share_table(shares: pd.DataFrame) -> TextTable:
    rows = [[class_title(row.Index), _with_interval(row.mean, row)] for row in shares.itertuples()]
    return TextTable(["Class", "Share (95% interval)"], rows)


def profile_table(profiles: pd.DataFrame, *, intervals: bool = True) -> TextTable:
    cells: dict[tuple[str, str], list[str]] = {}
    for row in profiles.itertuples():
        text = _with_interval(row.mean, row, ".2f") if intervals else f"{row.mean:.2f}"
        cells.setdefault(row.Index[:2], []).append(text)
    rows = [[*labels, *figures] for labels, figures in cells.items()]
    names = map(class_title, profiles.index.unique(-1))
    return TextTable(["Item", "Answer", *names], _grouped(rows), 2)


def membership_table(ratios: pd.DataFrame) -> TextTable:
    rows = [[row.Index[0], class_title(row.Index[1]), *_odds(row)] for row in ratios.itertuples()]
    return TextTable(["Covariate", "Class", *_ODDS_HEADER], _grouped(rows), 2)


def direct_table(ratios: pd.DataFrame) -> TextTable:
    rows = [[*row.Index, row.against, *_odds(row)] for row in ratios.itertuples()]
    return TextTable(["Covariate", "Item", "Answer", "Against", *_ODDS_HEADER], _grouped(rows), 4)


_ODDS_HEADER = ("Odds ratio (95% interval)", "Probability above 1")


def _odds(row: Any) -> list[str]:
    # A covariate in small units has ratios close to 1, which need more digits.
    style = ".4f" if 0.9 < row.lower <= row.upper < 1.1 else "#.3g"
    return [_with_interval(row.odds_ratio, row, style), number(row.prob_above_1)]


def inclusion_table(inclusion: pd.DataFrame) -> TextTable:
    items = inclusion.itertuples()
    rows = [[item, number(probability), number(error)] for item, probability, error in items]
    return TextTable(["Item", "Probability", "Monte Carlo error"], rows)


def classification_table(quality: ClassificationQuality) -> TextTable:
    odds, averages = quality.odds_of_correct_classification, quality.average_probabilities
    rows = [
        [class_title(k), f"{people:,}", *map(number, averages.loc[k]), number(odds[k], ",.1f")]
        for k, people in quality.n_assigned.items()
    ]
    names = map(class_title, averages.columns)
    return TextTable(["Likeliest class", "People", *names, "Odds of correct classification"], rows)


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

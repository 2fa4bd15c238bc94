"""Latent class models with known parameters, and data drawn from them."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_lca.classical.arguments import check_whole
from pymc_lca.classical.categories import draw_categories
from pymc_lca.data.limits import MAX_LEVELS
from pymc_lca.data.survey import INTERCEPT
from pymc_lca.studies.covariates import check_covariates, draw_covariates

TRUE_CLASS = "true_class"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SimulationDesign:
    """A regression latent class model with known parameters.

    The levels of an item are 1, 2, ..., and the last is the reference. Classes count from 0,
    and the last is the reference. `dataclasses.replace` makes a variant of a design.

    Parameters
    ----------
    n : int
        The number of people, unless `simulate` is given another.
    item_logit : dict
        From item to its logits against the last level: one row a class, one column for each
        other level. A binary item may be a flat list.
    membership_coef : dict, optional
        From ``"Intercept"`` or a covariate to its coefficients, one for each class but the last.
        By default the classes are equally large.
    direct_coef : dict, optional
        From item to a dict from covariate to its coefficients, one for each level but the last.
    covariates : dict, optional
        From name to distribution: ``"bernoulli(p)"``, ``"normal(mean, sd)"``,
        ``"uniform(low, high)"`` or a frozen SciPy distribution. They are drawn independently.
    copies : dict, optional
        From covariate to ``(other, share)``: that share of people have the value of ``other``
        in its place, which correlates the two.
    missing_share : float, default 0
        The probability that an answer is missing, completely at random.
    name : str, default "custom"

    Examples
    --------
    >>> design = lca.SimulationDesign(
    ...     n=400,
    ...     item_logit={"pain": [2, -2], "sleep": [1, -1], "mood": [[2, 1], [-1, 0]]},
    ...     membership_coef={"Intercept": [-2.5], "age": [0.05]},
    ...     direct_coef={"pain": {"female": [0.5]}},
    ...     covariates={"age": "normal(50, 10)", "female": "bernoulli(0.5)"},
    ... )
    """

    n: int
    item_logit: Mapping[str, Any]
    membership_coef: Mapping[str, Any] = field(default_factory=dict)
    direct_coef: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    covariates: Mapping[str, Any] = field(default_factory=dict)
    copies: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    missing_share: float = 0.0
    name: str = "custom"

    def __post_init__(self) -> None:
        check_whole(self.n, "n")
        if not 0 <= self.missing_share < 1:
            raise ValueError(f"missing_share must be in [0, 1), got {self.missing_share!r}.")
        keep = functools.partial(object.__setattr__, self)
        keep("covariates", dict(self.covariates))
        keep("copies", dict(self.copies))
        keep("item_logit", _item_logits(self.item_logit))
        keep("membership_coef", self._checked_membership())
        keep("direct_coef", {item: self._checked_direct(item) for item in self.direct_coef})
        check_covariates(self.covariates, self.copies)
        columns = pd.Index([*self.items, *self.covariates, TRUE_CLASS, INTERCEPT])
        if columns.has_duplicates:
            raise ValueError(f"The name {columns[columns.duplicated()][0]!r} is already in use.")

    @classmethod
    def from_probabilities(
        cls,
        class_share: ArrayLike,
        item_prob: Mapping[str, ArrayLike],
        *,
        n: int,
        missing_share: float = 0.0,
        name: str = "custom",
    ) -> "SimulationDesign":
        """A design without covariates, from class shares and item probabilities.

        Parameters
        ----------
        class_share : array_like
            One share a class; they add up to 1.
        item_prob : dict
            From item to its probabilities: one row a class, one column a level. A binary item
            may be a flat list of the probabilities of level 1. None may be 0 or 1.
        n, missing_share, name
            As in `SimulationDesign`.

        Returns
        -------
        SimulationDesign
        """
        intercepts = _logits(np.atleast_1d(np.asarray(class_share, dtype=float)), "class_share")
        item_logit = {}
        for item, values in item_prob.items():
            table = _finite(values, f"item_prob of {item!r}")
            table = np.column_stack([table, 1 - table]) if table.ndim == 1 else table
            if len(table) != len(intercepts) + 1:
                raise ValueError(f"item_prob of {item!r} needs one row for each class_share.")
            item_logit[item] = _logits(table, f"item_prob of {item!r}")
        return cls(
            n=n,
            item_logit=item_logit,
            membership_coef={INTERCEPT: intercepts},
            missing_share=missing_share,
            name=name,
        )

    @property
    def n_classes(self) -> int:
        """The true number of classes."""
        return len(next(iter(self.item_logit.values())))

    @property
    def items(self) -> list[str]:
        """The item columns."""
        return list(self.item_logit)

    @property
    def membership(self) -> list[str]:
        """The covariates that act on class membership."""
        return [term for term in self.membership_coef if term != INTERCEPT]

    @property
    def direct(self) -> list[str]:
        """The covariates that act directly on at least one item."""
        return list(dict.fromkeys(term for terms in self.direct_coef.values() for term in terms))

    @property
    def model_kwargs(self) -> dict[str, Any]:
        """The keywords that give `RLCA` or `fit_ml` the true model, its class count aside."""
        kwargs: dict[str, Any] = {"items": self.items}
        if self.membership:
            kwargs["membership"] = self.membership
        if self.direct:
            by_item = {item: list(terms) for item, terms in self.direct_coef.items() if terms}
            shared = all(by_item.get(item) == self.direct for item in self.items)
            kwargs["direct"] = self.direct if shared else by_item
        return kwargs

    def __repr__(self) -> str:
        return (
            f"<SimulationDesign {self.name!r}: {self.n} people, {self.n_classes} classes, "
            f"{len(self.items)} items, membership={self.membership}, direct={self.direct}>"
        )

    def _checked_membership(self) -> dict[str, np.ndarray]:
        size = self.n_classes - 1
        self._check_declared(self.membership, "membership_coef")
        return {
            term: _coefficients(values, size, f"membership_coef of {term!r}", "class")
            for term, values in {INTERCEPT: np.zeros(size), **self.membership_coef}.items()
        }

    def _checked_direct(self, item: str) -> dict[str, np.ndarray]:
        if item not in self.item_logit:
            raise ValueError(f"direct_coef names {item!r}, which is not an item of item_logit.")
        size = self.item_logit[item].shape[1]
        self._check_declared(list(self.direct_coef[item]), "direct_coef")
        return {
            term: _coefficients(values, size, f"direct_coef of {term!r} on {item!r}", "level")
            for term, values in self.direct_coef[item].items()
        }

    def _check_declared(self, terms: list[str], role: str) -> None:
        for term in terms:
            if term not in self.covariates:
                raise ValueError(f"{role} uses {term!r}: give its distribution in covariates.")


def get_design(name: str) -> SimulationDesign:
    """One of the published simulation designs.

    Parameters
    ----------
    name : str
        From Pan & Huang (2014): ``"three_class"``, ``"six_class"``, ``"three_class_small"``,
        ``"three_class_binary"``, ``"six_class_binary"``. From Dean and Raftery, as tabulated by
        White, Wyse & Murphy (2016): ``"dean_raftery_binary"``, ``"dean_raftery_polytomous"``.

    Returns
    -------
    SimulationDesign
        Its items are y1, y2, ..., its membership covariates x1, ... and its direct ones z1, ...
    """
    published = json.loads((resources.files(__package__) / "published_designs.json").read_text())
    if not isinstance(name, str) or name not in published:
        raise ValueError(f"There is no design {name!r}. Choose from {', '.join(published)}.")
    entry = published[name]
    del entry["source"]
    build = SimulationDesign.from_probabilities if "item_prob" in entry else SimulationDesign
    return build(name=name, **entry)


def simulate(
    design: SimulationDesign | str, n: int | None = None, *, random_seed: Any = None
) -> pd.DataFrame:
    """Draw a data set from a design.

    Parameters
    ----------
    design : SimulationDesign or str
        A design, or a name that `get_design` knows.
    n : int, optional
        The number of people; by default the design's own.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        The items, the covariates and ``true_class``.
    """
    design = as_design(design)
    n = design.n if n is None else n
    check_whole(n, "n")
    rng = np.random.default_rng(random_seed)
    covariates = draw_covariates(design.covariates, design.copies, n, rng)
    classes = draw_categories(membership_logits(design, covariates, n), rng)
    answers: dict[str, Any] = {}
    for item, table in design.item_logit.items():
        logits = table.T[:, classes] + direct_shift(design, item, covariates)
        answers[item] = (draw_categories(logits, rng) + 1).astype(np.int8)
    if design.missing_share:
        for item, values in answers.items():
            answers[item] = pd.arrays.IntegerArray(values, rng.random(n) < design.missing_share)
    return pd.DataFrame({**answers, **covariates, TRUE_CLASS: classes})


def as_design(design: SimulationDesign | str) -> SimulationDesign:
    return design if isinstance(design, SimulationDesign) else get_design(design)


def membership_logits(design: SimulationDesign, covariates: Any, n: int) -> np.ndarray:
    """(class but the last, person) logits against the last class."""
    logits = np.repeat(design.membership_coef[INTERCEPT][:, None], n, axis=1)
    for term in design.membership:
        logits += np.outer(design.membership_coef[term], covariates[term])
    return logits


def direct_shift(design: SimulationDesign, item: str, covariates: Any) -> np.ndarray:
    """What the direct effects add to an item's (level but the last, person) logits."""
    shift = np.zeros((design.item_logit[item].shape[1], 1))
    for term, coefficients in design.direct_coef.get(item, {}).items():
        shift = shift + np.outer(coefficients, covariates[term])
    return shift


def _finite(values: Any, what: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite.")
    array.flags.writeable = False
    return array


def _coefficients(values: Any, size: int, what: str, unit: str) -> np.ndarray:
    array = _finite(values, what)
    if array.shape != (size,):
        raise ValueError(f"{what} needs {size} numbers: one for each {unit} but the last.")
    return array


def _item_logits(item_logit: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(item_logit, Mapping) or not item_logit:
        raise ValueError("A design needs a dict with at least one item.")
    tables: dict[str, np.ndarray] = {}
    for item, values in item_logit.items():
        table = _finite(values, f"item_logit of {item!r}")
        tables[item] = table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or not table.size or table.shape[1] >= MAX_LEVELS:
            raise ValueError(f"Item {item!r} needs one row a class and 2 to {MAX_LEVELS} levels.")
        if len(table) != (expected := len(next(iter(tables.values())))):
            raise ValueError(f"Item {item!r} has {len(table)} classes, the first item {expected}.")
    return tables


def _logits(probabilities: np.ndarray, what: str) -> np.ndarray:
    if not (probabilities > 0).all() or not np.allclose(probabilities.sum(axis=-1), 1):
        raise ValueError(f"{what} must be probabilities above 0 that add up to 1.")
    return np.log(probabilities[..., :-1] / probabilities[..., -1:])

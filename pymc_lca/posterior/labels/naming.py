"""Names in place of the classes' numbers."""

import copy
import json
from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd

from pymc_lca.classical.fit import MaximumLikelihoodFit
from pymc_lca.data.notices import listing
from pymc_lca.posterior.fits.reading import AnyFit, read_fit
from pymc_lca.posterior.parameters import CLASS_DIM, CLASS_NAMES, RELABELLING
from pymc_lca.posterior.tables.classification import LEFT_OUT, LIKELIEST
from pymc_lca.results.stored import read_model
from pymc_lca.results.trees import build_result, groups_of


def name_classes(
    fit: AnyFit, names: Iterable[str] | Mapping[int | str, str], *, block: str | None = None
) -> AnyFit:
    """A new fit whose tables, plots and report call the classes by name.

    The names are saved with the fit. A ``reference`` may then be a name or a number. The
    posterior's own coordinate keeps the numbers, which PyMC matches with the model's.

    Parameters
    ----------
    fit : InferenceData, DataTree or MaximumLikelihoodFit
        A result of `relabel`, `deoutlier`, `fit_ml` or `pool`. It is not changed.
    names : list of str, or dict
        One for each class, largest first; or from the numbers or present names of some classes.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.

    Returns
    -------
    InferenceData, DataTree or MaximumLikelihoodFit
        Of the same type as ``fit``.

    Examples
    --------
    >>> fit = lca.name_classes(fit, ["Healthy", "Tired", "In pain"])
    """
    fitted = read_fit(fit, block)
    new = [name if isinstance(name, str) else f"Class {name}" for name in fitted.classes]
    if isinstance(names, Mapping):
        for klass, name in names.items():
            new[fitted.position(klass, "Each key of names")] = name
    elif isinstance(names, str | set) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a list with one name a class, or a dict; got {names!r}.")
    else:
        new = list(names)
    check_names(new, len(fitted.classes))
    new = list(map(str, new))
    if isinstance(fit, MaximumLikelihoodFit):
        return fit._named(new)
    if fitted is fit:
        pooled = copy.copy(fitted)
        pooled.classes = pd.Index(new, name=CLASS_DIM)
        return pooled
    groups, key = groups_of(fit), read_model(fit, block).name(CLASS_NAMES)
    groups[RELABELLING] = groups[RELABELLING].assign_attrs({key: json.dumps(new)})
    return build_result(groups, like=fit)


def check_names(names: list[str], n_classes: int) -> None:
    if len(names) != n_classes:
        raise ValueError(
            f"The fit has {n_classes} classes, and there are {len(names)} names: {listing(names)}."
        )
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"A class's name must be text that is not blank, got {name!r}.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Each class needs its own name, and {listing(repeated)} is repeated.")
    if taken := {LIKELIEST, LEFT_OUT} & set(names):
        raise ValueError(f"{listing(taken)} is a column of class_probabilities. Choose another.")

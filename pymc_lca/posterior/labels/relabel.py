"""From a raw result to a fit: one number of classes, labels aligned, the user's own units."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from pymc_lca.posterior.averages import average_class_share, average_item_prob
from pymc_lca.posterior.fits.reading import kind_of
from pymc_lca.posterior.labels.conditioning import Selection, choose_count, select_draws
from pymc_lca.posterior.labels.following import permute_and_follow, settle_own_variables
from pymc_lca.posterior.labels.method_inputs import item_profiles, method_inputs
from pymc_lca.posterior.labels.permuting import (
    add_to_group,
    record_labelling,
    select_groups,
)
from pymc_lca.posterior.own_variables import own_variables
from pymc_lca.posterior.parameters import (
    CLASS_DIM,
    PARAMETER_DIMS,
    RELABELLING,
    flat_draws,
    is_relabelled,
)
from pymc_lca.posterior.tables.counts import ALL_COUNTS, SCORE, label_free_draws, posterior_of
from pymc_lca.relabelling.ambiguity import measure_ambiguity
from pymc_lca.relabelling.methods import DEFAULT_METHOD, choose_method, find_permutation
from pymc_lca.results.stored import (
    ALLOCATION,
    N_CLASSES,
    StoredModel,
    block_prefixes,
    read_model,
)
from pymc_lca.results.trees import Result, build_result, groups_of


def relabel(
    idata: Result,
    n_classes: int | None = None,
    *,
    method: str = DEFAULT_METHOD,
    reference: int = 0,
    random_seed: int | np.random.Generator | None = 0,
    block: str | None = None,
    model: Any = None,
) -> Result:
    """Keep the draws with one number of classes, and give each class the same label in all.

    Classes are numbered from 0, largest share first. Chains stay apart, thinned evenly to a
    common length; one that visited the count less than a quarter as often as the best is left
    out with a warning. Another warning says when classes cannot be told apart.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The raw result of sampling an `RLCA` or an `LCA`. It is not changed.
    n_classes : int, optional
        The count to condition on; by default the most probable.
    method : str, optional
        ``"allocation"``, ``"avp"``, ``"data_based"``, ``"ecr"``, ``"ecr_iterative"``, ``"hpd"``,
        ``"kl"``, ``"online"``, ``"order"`` or ``"sjw"``. ``"avp"`` and ``"sjw"`` take up to 16
        classes.
    reference : int, default 0
        The class, by its new label, that ``membership_coef`` is measured against.
    random_seed : int, Generator or None, default 0
        For the stochastic methods and the parameter draws of an `LCA`. With the default,
        repeated calls agree.
    block : str, optional
        The submodel's name, where the model has several latent class blocks.
    model : pm.Model, optional
        The model that was sampled, by default that of an enclosing ``with`` block. With it, your
        Deterministics, such as ``mu[1] - mu[0]``, are recomputed under the new labels. A warning
        names any variable of yours that still depends on the sampler's labels.

    Returns
    -------
    InferenceData or DataTree
        Of the same type as ``idata``. Its posterior has ``class_share`` and ``item_prob``,
        averaged over the population, and for an `RLCA` also ``membership_coef``, ``item_logit`` and
        ``direct_coef`` in the units of the data. ``allocation`` and the user's variables over
        ``latent_class`` are relabelled with them. The group ``relabelling`` has each draw's
        ``permutation``, ``ambiguity``, ``source_chain`` and ``source_draw``.

    See Also
    --------
    class_count, deoutlier, relabel_mixture
    """
    stored, raw = read_model(idata, block), groups_of(idata)
    _check_is_raw(raw, stored)
    # A block relabelled earlier has cut the draws down, so this one's counts are read afresh.
    present = label_free_draws({k: v for k, v in raw.items() if k != ALL_COUNTS}, stored)
    trace = present[stored.name(N_CLASSES)]
    count = choose_count(trace.values, n_classes)
    choose_method(method, count)
    _check_reference(reference, count)
    rng = np.random.default_rng(random_seed)

    selection = select_draws(trace, count)
    groups = select_groups(raw, selection)
    kind = kind_of(stored)
    parameters = kind.raw_parameters(stored, groups["posterior"], count, rng)
    allocation = flat_draws(groups["posterior"], stored.name(ALLOCATION))
    score = flat_draws(groups.get("sample_stats", xr.Dataset()), stored.name(SCORE))
    score = None if score is None else kind.pivot_score(score, parameters)
    inputs = method_inputs(method, parameters, allocation, score, rng)
    permutation = find_permutation(method, inputs, rng)

    shares = average_class_share(parameters.permuted(permutation), rng)
    by_size = np.argsort(-shares.mean(axis=0), kind="stable")
    permutation, shares = permutation[:, by_size], shares[:, by_size]
    parameters = parameters.permuted(permutation)

    dim, before = stored.name(CLASS_DIM), groups["posterior"]
    own = _own_to_follow(idata, groups, stored)
    groups = permute_and_follow(groups, permutation, [dim], [stored.name(ALLOCATION)], own)
    values = {"class_share": shares, "item_prob": average_item_prob(parameters, rng)}
    values |= kind.variables(stored, groups["posterior"], parameters, reference)
    after = _with_parameters(groups["posterior"], stored, values)
    groups["posterior"] = settle_own_variables(before, after, permutation, [dim], [*own], model)
    ambiguity = measure_ambiguity(item_profiles(parameters))
    record = record_labelling(
        groups["posterior"], dim, stored.prefix, method, permutation, ambiguity
    )
    add_to_group(groups, RELABELLING, record.assign(_sources(raw, stored, selection)))
    for prefix in block_prefixes(idata):
        each = read_model(idata, prefix.removesuffix("::"))
        add_to_group(groups, ALL_COUNTS, label_free_draws(raw, each))
    return build_result(groups, like=idata)


def _check_is_raw(groups: dict[str, xr.Dataset], stored: StoredModel) -> None:
    if is_relabelled(groups, stored):
        raise ValueError(
            "This fit is already relabelled. For another count, method or reference, pass the "
            "raw result of sampling."
        )
    taken = [name for name in map(stored.name, PARAMETER_DIMS) if name in posterior_of(groups)]
    if taken:
        raise ValueError(f"relabel adds {taken} to the posterior: rename your own variables.")


def _check_reference(reference: int, n_classes: int) -> None:
    whole = isinstance(reference, numbers.Integral) and not isinstance(reference, bool)
    if not whole or not 0 <= reference < n_classes:
        raise ValueError(f"reference must be a class from 0 to {n_classes - 1}, got {reference!r}.")


def _own_to_follow(
    idata: Result, groups: dict[str, xr.Dataset], stored: StoredModel
) -> dict[str, xr.DataArray]:
    """The user's variables, but for hyperpriors and those that only another block can align."""
    prefixes = block_prefixes(idata)
    blocks = [read_model(idata, prefix.removesuffix("::")) for prefix in prefixes]
    priors = [value for block in blocks for value in block.settings.values()]
    theirs = {prefix + CLASS_DIM for prefix in prefixes if prefix != stored.prefix}
    return {
        name: values
        for name, values in own_variables(groups["posterior"], prefixes).items()
        if name not in priors
        and (stored.name(CLASS_DIM) in values.dims or not theirs & {*values.dims})
    }


def _with_parameters(
    posterior: xr.Dataset, stored: StoredModel, values: dict[str, np.ndarray]
) -> xr.Dataset:
    """The posterior with these variables: new ones first, and known ones in their place."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    labels = {**stored.coords(), CLASS_DIM: range(values["class_share"].shape[1])}
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for name, array in values.items():
        full_name, array = stored.name(name), array.reshape(*shape, *array.shape[1:])
        if full_name in posterior:
            variables[full_name] = posterior[full_name].dims, array
        elif array.size:
            coords |= {stored.name(dim): list(labels[dim]) for dim in PARAMETER_DIMS[name]}
            variables[full_name] = ("chain", "draw", *map(stored.name, PARAMETER_DIMS[name])), array
    order = [*(name for name in variables if name not in posterior), *posterior.data_vars]
    return posterior.assign_coords(coords).assign(variables)[order]


def _sources(
    raw: dict[str, xr.Dataset], stored: StoredModel, selection: Selection
) -> dict[str, Any]:
    """The chain and draw of the raw result that each kept draw came from."""
    earlier, sources = raw.get(RELABELLING, xr.Dataset()), {}
    for dim, positions in selection._asdict().items():
        labels = raw["posterior"][dim].values[positions]
        for name in earlier.data_vars:  # of another block, which already renumbered the draws
            if str(name).endswith(f"source_{dim}"):
                labels = earlier[name].values[selection]
        sources[stored.name(f"source_{dim}")] = ("chain", "draw"), labels
    return sources

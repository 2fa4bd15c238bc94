"""Made-up results of any size, with the labels that surveys really have."""

import numpy as np
import pandas as pd

from pymc_lca.data.coding import code_survey
from pymc_lca.posterior.labels.relabel import relabel
from pymc_lca.results.stored import StoredModel
from pymc_lca.results.trees import build_result
from tests.posterior.scrambled import raw_groups

INCOME = [
    "_under $5",
    "$50,000 - $99,999",
    r"$\frac{ and $more",
    "Prefer not to say, or do not know",
]
QUESTION = (
    "Over the last two weeks, how often have you been bothered by any of the following problems, "
    "at home or at work? Trouble with $5 or $10 matter number {}"
)
N_PEOPLE = 150


def _table(n_items, long, rng):
    names = [QUESTION.format(m) if long and m % 3 == 0 else f"_q{m}" for m in range(n_items)]
    levels = [INCOME if m % 6 < 2 else ["No", "Yes"] for m in range(n_items)]
    columns = [pd.Categorical(rng.choice(own, N_PEOPLE), own) for own in levels]
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def made_up_fit(n_classes, n_items, *, long=False):
    rng, shape = np.random.default_rng(0), (2, 200)
    table = _table(n_items, long, rng)
    items = list(table)
    table["age"], table["income"] = rng.normal(50, 2, N_PEOPLE), rng.choice(INCOME, N_PEOPLE)
    survey = code_survey(table, items, membership=["age", "income"], direct=["age"])
    order = rng.permuted(np.tile(np.arange(n_classes), (*shape, 1)), axis=2)

    def scattered(width, sd):
        draws = rng.normal(rng.normal(0, sd, (n_classes, width)), 0.2, (*shape, n_classes, width))
        return np.take_along_axis(draws, order[..., None], axis=2)

    beta, n_effects = scattered(len(survey.membership_terms), 0.6), len(survey.direct_effects)
    classes = (n_classes * rng.random((1, 1, N_PEOPLE)) ** 2).astype(int)
    allocation = np.take_along_axis(order.argsort(axis=2), classes, axis=2).astype(np.int8)
    posterior = {
        "allocation": (("person",), allocation),
        "raw_membership_coef": (
            ("membership_slot", "membership_term"),
            (beta - beta[:, :, -1:])[:, :, :-1],
        ),
        "raw_item_logit": (("class_slot", "contrast"), scattered(len(survey.contrasts), 2)),
        "raw_direct_coef": (("direct_effect",), rng.normal(0.1, 0.2, (*shape, n_effects))),
    }
    stats = {"score": ((), rng.normal(size=shape))}
    return relabel(build_result(raw_groups("RLCA", survey, posterior, stats, "", n_classes)))


def wandering(n_items, *, long=False, most=12):
    """A raw result with item selection whose count moves between 2 and ``most``."""
    rng, shape = np.random.default_rng(0), (4, 250)
    survey = code_survey(_table(n_items, long, rng))
    counts = (2 + rng.binomial(most - 2, 0.4, shape)).astype(np.int64)
    allocation = counts[..., None] * rng.random((*shape, N_PEOPLE)) ** 3
    posterior = {
        "n_classes": ((), counts),
        "allocation": (("person",), allocation.astype(np.int8)),
        "included": (("item",), rng.random((*shape, n_items)) < rng.random(n_items)),
    }
    groups = raw_groups("LCA", survey, posterior, {"n_occupied": ((), counts)})
    settings = {"n_classes": None, "count_prior": [1 / 30] * 30}
    description = StoredModel("LCA", "", survey, settings).description()
    groups["constant_data"] = groups["constant_data"].assign_coords(lca_description=[description])
    return build_result(groups)

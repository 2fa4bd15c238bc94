"""Fits whose draws lie close to known parameters, so that tables need no sampler."""

import numpy as np

from pymc_lca.data.coding import code_survey
from pymc_lca.posterior.labels.relabel import relabel
from pymc_lca.results.trees import build_result
from tests.posterior.scrambled import raw_groups


def fit_near(design, table, *, spread=0.0, draws=50):
    """Two chains scattered by ``spread`` about the design's own coefficients."""
    survey = code_survey(table, **design.model_kwargs, standardize=False)
    rng = np.random.default_rng(0)
    values = {
        "raw_membership_coef": (
            ("membership_slot", "membership_term"),
            np.column_stack([design.membership_coef[term] for term in survey.membership_terms]),
        ),
        "raw_item_logit": (("class_slot", "contrast"), np.hstack(list(design.item_logit.values()))),
    }
    effects = [
        row for terms in design.direct_coef.values() for row in np.transpose([*terms.values()])
    ]
    if effects:
        values["raw_direct_coef"] = ("direct_effect",), np.concatenate(effects)
    posterior = {
        name: (dims, rng.normal(centre, spread, (2, draws, *centre.shape)))
        for name, (dims, centre) in values.items()
    }
    stats = {"score": ((), rng.normal(size=(2, draws)))}
    return relabel(build_result(raw_groups("RLCA", survey, posterior, stats, "", design.n_classes)))

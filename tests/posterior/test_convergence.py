import json

import numpy as np
import pytest

import pymc_lca as lca
from pymc_lca.posterior.checks.convergence import judge
from pymc_lca.results.trees import build_result
from tests.posterior.scrambled import scrambled, with_counts

SHAPE = 2, 300


@pytest.fixture(scope="module")
def groups():
    return scrambled("LCA", draws=SHAPE[1], n_people=20).groups


def with_own(groups, attrs=(), **variables):
    own = {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
    return build_result(groups | {"posterior": groups["posterior"].assign(own).assign_attrs(attrs)})


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_silent_form_names_what_misses_the_target(groups):
    raw = build_result(groups)
    ess = lca.check_convergence(raw).loc["score", "ess"]
    assert (judge(raw, ess - 1).failed, judge(raw, ess + 1).failed) == ([], ["score"])
    assert judge(raw).smallest_ess == ess
    assert judge(with_counts([[2, 2]])).smallest_ess == 0


def test_a_users_variables_are_judged_whatever_their_labels(groups):
    noise = np.random.default_rng(0).normal(size=(*SHAPE, 4))
    swapped = np.add(noise[..., :3], [[[0, 5, 9]], [[9, 0, 5]]])
    raw = with_own(
        groups,
        {"lca_run": json.dumps({"deterministics": ["gap"]})},
        named=(["latent_class"], swapped),
        shaped=(["shaped_dim_0"], swapped),
        gap=([], swapped[..., 1] - swapped[..., 0]),
        by_region=(["region"], swapped),
        apart=(["latent_class"], np.add(noise[..., :3], [[[0, 5, 9]], [[9, 0, 4]]])),
        one_cell=(["cell"], np.add(noise, [[[0, 0, 0, 0]], [[0, 0, 1, 0]]])),
    )
    with pytest.warns(UserWarning, match="chains disagree: by_region .* apart .* one_cell"):
        table = lca.check_convergence(raw)
    assert list(table.index[table["converged"]]) == ["n_classes", "score", "named", "shaped"]
    worst = judge(with_own(groups, alone=([], np.add(noise[..., 2], [[0], [1]])))).table
    assert table.loc["one_cell"].equals(worst.loc["alone"])

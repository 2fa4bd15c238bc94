import pytest

import pymc_lca as lca
from pymc_lca.results.trees import build_result
from tests.posterior.scrambled import scrambled


@pytest.fixture(scope="module")
def truth():
    return scrambled()


@pytest.fixture(scope="module")
def fit(truth):
    return lca.relabel(build_result(truth.groups))

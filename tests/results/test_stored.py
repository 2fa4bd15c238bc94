from pathlib import Path

import numpy as np

import pymc_lca as lca
from pymc_lca.results.stored import read_model
from pymc_lca.results.trees import build_result, groups_of


def test_the_answers_are_those_that_were_observed():
    result = lca.load(Path(__file__).parent / "format_1" / "rlca_raw.nc")
    groups, coded = groups_of(result), read_model(result).survey.answers
    assert not np.array_equal(coded, coded[::-1])
    observed = groups.pop("observed_data")
    np.testing.assert_array_equal(
        read_model(build_result(groups, like=result)).survey.answers, coded
    )
    groups["observed_data"] = observed.copy(data={"answers": coded[::-1].astype(np.int64)})
    answers = read_model(build_result(groups, like=result)).survey.answers
    np.testing.assert_array_equal(answers, coded[::-1])
    assert answers.dtype == np.int8

"""The ordinary cases under the defaults of ``lca.sample()`` and of plain ``pm.sample()``."""

import pandas as pd
import pymc as pm

import pymc_lca as lca
from tests.benchmarks.cases import whole_run

CASES = [
    *(
        (name, model)
        for name in ("carcinoma", "cheating", "alzheimer")
        for model in ("RLCA", "LCA")
    ),
    ("three_class", "RLCA"),
    ("six_class", "RLCA"),
]


def run(quick=False):
    options = {"draws": 20, "tune": 20} if quick else {}
    return pd.DataFrame(
        {"call": call, **whole_run(*case, 0, options, sample)}
        for case in CASES
        for call, sample in (("lca.sample", lca.sample), ("pm.sample", pm.sample))
    )

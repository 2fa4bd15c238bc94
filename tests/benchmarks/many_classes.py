"""A dozen or more overlapping classes, until the check passes; the baseline at its defaults."""

import pandas as pd

from tests.benchmarks.cases import whole_run
from tests.benchmarks.releases import checkouts, measured

RUNS = {
    "this": (["nhanes_race", "election"], {"target_ess": 400}),
    "baseline": (["election"], {}),
}


def run(quick=False):
    rows = []
    for label, checkout in checkouts().items():
        names, options = RUNS[label]
        options = {"draws": 20, "tune": 20} if quick else options
        for name in names:
            row = measured(checkout, whole_run, name, "RLCA", 0, options)
            rows.append({"checkout": label, **row})
    return pd.DataFrame(rows)

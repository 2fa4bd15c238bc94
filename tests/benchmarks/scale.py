"""Time and memory as the people grow tenfold: binary items, three classes, a sampled count."""

import pandas as pd

from tests.benchmarks.cases import many_people
from tests.benchmarks.releases import checkouts, measured

# Items, whether the covariates are continuous, and draws.
KINDS = {"continuous": (20, True, 8), "discrete": (8, False, 200)}


def run(quick=False):
    sizes = (10_000,) if quick else (10_000, 100_000, 1_000_000)
    rows = [
        (name, kind, size, *measured(checkout, many_people, size, *settings))
        for name, checkout in checkouts().items()
        for kind, settings in KINDS.items()
        for size in (sizes if name == "this" else sizes[-1:])
    ]
    figures = ["ms_per_sweep", "seconds_in_all", "peak_megabytes"]
    return pd.DataFrame(rows, columns=["checkout", "covariates", "people", *figures])

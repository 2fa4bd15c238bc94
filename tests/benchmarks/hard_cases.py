"""Data on which simple moves stall: four chains from dispersed starts, on two cores."""

import pandas as pd

from tests.benchmarks.cases import whole_run

CASES = [
    *((name, model, 0) for name in ("back_pain", "votes") for model in ("LCA", "RLCA")),
    *(
        (name, "RLCA", seed)
        for name in ("three_class_small", "six_class_binary")
        for seed in range(3)
    ),
]


def run(quick=False):
    options = {"draws": 20, "tune": 20} if quick else {}
    return pd.DataFrame(whole_run(*case, options) for case in CASES)

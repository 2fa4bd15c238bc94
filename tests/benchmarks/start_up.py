"""Wall time of a whole process, with empty caches and afterwards."""

import tempfile
import time

import pandas as pd

from tests.benchmarks.releases import checkouts, run_in

LCA = """
import os, pandas as pd, pymc as pm, pymc_lca as lca
with pm.Model():
    lca.LCA(pd.read_csv(os.environ["PYMC_LCA_DATA"] + "/alzheimer.csv"))
    idata = lca.sample(random_seed=0)
print(lca.class_count(idata), lca.item_profiles(lca.relabel(idata)))
"""
PROGRAMS = {"LCA": ["-c", LCA], "demo": ["-m", "pymc_lca.cli", "demo"]}


def run(quick=False):
    rows = []
    for name, checkout in checkouts().items():
        for program in list(PROGRAMS)[: 1 if quick else None]:
            with tempfile.TemporaryDirectory() as cache:
                empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
                rows.append({"checkout": name, "program": program})
                for state in ("cold", "warm"):
                    start = time.perf_counter()
                    run_in(checkout, *PROGRAMS[program], **empty)
                    rows[-1][state] = time.perf_counter() - start
    return pd.DataFrame(rows)

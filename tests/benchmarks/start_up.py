"""Wall time of a whole process, from ``import`` to a first answer on alzheimer."""

import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

SCRIPT = """
import os, pandas as pd, pymc as pm, pymc_lca as lca
with pm.Model():
    lca.{model}(pd.read_csv(os.environ["PYMC_LCA_DATA"] + "/alzheimer.csv"))
    idata = lca.sample(random_seed=0)
print(lca.class_count(idata), lca.item_profiles(lca.relabel(idata)))
"""


def run(quick=False):
    rows = []
    for model in ("LCA",) if quick else ("LCA", "RLCA"):
        with tempfile.TemporaryDirectory() as cache:
            empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            for state in ("cold", "warm"):
                start = time.perf_counter()
                done = subprocess.run(
                    [sys.executable, "-c", SCRIPT.format(model=model)],
                    env={**os.environ, **empty},
                    capture_output=True,
                    text=True,
                    check=True,
                )
                seconds, said = time.perf_counter() - start, "Compiling" in done.stderr
                rows.append({"model": model, "cache": state, "seconds": seconds, "announced": said})
    return pd.DataFrame(rows)

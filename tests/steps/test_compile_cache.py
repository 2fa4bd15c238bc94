import os
import subprocess
import sys

import pytest

PROGRAM = """
import pymc as pm, pymc_lca as lca
with pm.Model():
    data = lca.simulate("three_class", 150, random_seed=1)
    lca.RLCA(data, **lca.get_design("three_class").model_kwargs)
    idata = lca.sample(30, 60, 1, random_seed=1, progressbar=False)
print(idata.sample_stats["score"].values.tobytes().hex())
"""


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_same_draws_as_the_next(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    assert first.stdout.strip() and first.stdout == second.stdout

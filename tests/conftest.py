import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytensor
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("PYMC_LCA_DATA")
    if not folder:
        pytest.skip("set PYMC_LCA_DATA to the folder of reference data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def reference_data(data_folder):
    """``reference_data("carcinoma")`` is that data set as a DataFrame."""
    return lambda name: pd.read_csv(data_folder / f"{name}.csv")


@pytest.fixture
def uncompiled_graphs():
    """Evaluate PyMC's graphs in Python, which for tiny tables is quicker than compiling them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield

import os
import time
from pathlib import Path

import matplotlib
import pandas as pd
import pytensor
import pytest

matplotlib.use("Agg")

STARTED = pytest.StashKey()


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


def pytest_addoption(parser):
    parser.addoption(
        "--within", type=float, metavar="SECONDS", help="skip the tests that would start later"
    )
    parser.addoption("--rotate", type=int, default=0, metavar="N", help="start at the Nth test")


def pytest_configure(config):
    config.stash[STARTED] = time.monotonic()
    # A worker then takes neighbouring tests, which share fits and integrals.
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "worksteal"


@pytest.hookimpl(trylast=True)  # after those of other marks are gone
def pytest_collection_modifyitems(config, items):
    first = config.getoption("rotate") % max(len(items), 1)
    items[:] = items[first:] + items[:first]


def pytest_runtest_setup(item):
    seconds = item.config.getoption("within")
    if seconds is not None and time.monotonic() - item.config.stash[STARTED] > seconds:
        pytest.skip("out of time")

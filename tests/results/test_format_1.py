"""Results saved in format version 1 open, whole, for ever. Never regenerate these files.

Each was written by ``to_netcdf`` from 24 simulated people: ``rlca`` files under PyMC 5, with
``membership="x1 + x2"`` and ``direct="z1"``; ``lca`` files under PyMC 6. Both select items.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.results.trees import groups_of

FOLDER = Path(__file__).parent / "format_1"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", ["rlca_raw", "rlca_fit", "lca_raw", "lca_fit"])
def test_every_variable_is_read(name):
    groups = groups_of(lca.load(FOLDER / f"{name}.nc"))
    with xr.open_datatree(FOLDER / f"{name}.nc", engine="h5netcdf") as written:
        assert set(groups) == set(written.children)
        for group, node in written.children.items():
            xr.testing.assert_equal(groups[group], node.to_dataset())


@pytest.mark.parametrize("model", ["rlca", "lca"])
def test_post_processors_give_the_saved_answers(model):
    raw, fit = (lca.load(FOLDER / f"{model}_{kind}.nc") for kind in ("raw", "fit"))
    pd.testing.assert_frame_equal(lca.class_count(raw), lca.class_count(fit))
    again = lca.relabel(raw).posterior
    assert set(again.data_vars) == {*fit.posterior.data_vars, *raw.posterior.data_vars}
    assert again["item_prob"].shape == fit.posterior["item_prob"].shape
    assert list(lca.inclusion_probabilities(fit).index) == ["y1", "y2", "y3"]
    new = pd.DataFrame({"y1": [1], "y2": [3], "y3": [None], "x1": [1], "x2": [0.3], "z1": [0]})
    predicted = lca.predict(fit, new)
    assert predicted.shape == (1, fit.posterior.sizes["latent_class"])
    np.testing.assert_allclose(predicted.sum(axis=1), 1)
    assert lca.resume(raw, 5, tune=5, cores=1, progressbar=False).posterior.sizes["draw"] == 25

"""Results that were written to a ZarrTrace."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.results.trees import build_result, groups_of

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
ANSWERS = lca.simulate("three_class", 100, random_seed=1)[["y1", "y2", "y3", "y4"]]


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        lca.LCA(ANSWERS, max_classes=5)
    return model


@pytest.fixture(scope="module")
def usual(model):
    return lca.sample(30, 10, 3, model=model, **QUIET)


def as_stored(result, lengths):
    """As a store holds it when the chains have come so far."""
    groups = groups_of(result)
    written = groups["posterior"]["draw"] < xr.DataArray(lengths, dims="chain")
    statistics = groups["sample_stats"].where(written)
    groups["posterior"] = groups["posterior"].where(written, 0)
    groups["sample_stats"] = statistics.rename({name: f"sampler_0__{name}" for name in statistics})
    return build_result(groups)


def zarr_trace(**options):
    backend = pytest.importorskip("pymc.backends.zarr")
    if not backend._zarr_available:
        pytest.skip("needs the release of zarr that this PyMC supports")
    return backend.ZarrTrace(**options)


def test_the_check_and_resume_see_the_statistics(usual):
    stored = as_stored(usual, [30, 30, 30])
    with pytest.warns(UserWarning, match="score has R-hat"):
        assert lca.check_convergence(stored).equals(lca.check_convergence(usual))
    longer, expected = (lca.resume(start, 5, **QUIET) for start in (stored, usual))
    xr.testing.assert_equal(*(groups_of(each)["sample_stats"] for each in (longer, expected)))


@pytest.mark.parametrize(
    ("lengths", "chains", "length"), [([30, 25, 0], [0, 1], 25), ([4, 5, 30], [2], 30)]
)
def test_filler_is_never_read_as_draws(usual, lengths, chains, length, tmp_path):
    stored = as_stored(usual, lengths)
    expected = groups_of(usual)["posterior"].isel(chain=chains, draw=slice(length))
    with pytest.warns(UserWarning, match=f"only {length} draws of {len(chains)} of its 3 chains"):
        counts = lca.class_count(stored)["probability"]
        lca.save(stored, tmp_path / "raw.nc")
    assert counts.to_dict() == {n: (expected["n_classes"] == n).mean() for n in counts.index}
    xr.testing.assert_equal(groups_of(lca.load(tmp_path / "raw.nc"))["posterior"], expected)


def test_a_store_without_a_draw_is_refused(usual):
    with pytest.warns(UserWarning, match="filler"), pytest.raises(ValueError, match="no posterior"):
        lca.class_count(as_stored(usual, [0, 0, 0]))


def test_an_interrupted_zarr_trace_has_the_first_draws_of_a_whole_run(model, usual, tmp_path):
    def stop(trace, draw):
        if draw.chain > 0 and draw.draw_idx >= 32:
            raise KeyboardInterrupt

    trace = zarr_trace(draws_per_chunk=10)
    stopped = pm.sample(30, tune=10, chains=3, model=model, trace=trace, callback=stop, **QUIET)
    with pytest.warns(UserWarning, match="only 20 draws of 3"):
        lca.save(lca.resume(stopped, 5, **QUIET), tmp_path / "raw.nc")
        fit = lca.relabel(stopped)
    assert lca.class_shares(fit)["mean"].sum() == pytest.approx(1)
    groups = groups_of(lca.load(tmp_path / "raw.nc"))
    for name in ("posterior", "sample_stats"):
        assert groups[name].sizes["draw"] == 25
        for key, values in groups_of(usual)[name].items():
            np.testing.assert_array_equal(groups[name][key][:, :20], values[:, :20])

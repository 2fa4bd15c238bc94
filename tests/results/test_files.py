import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_lca.data.coding import code_new_rows, code_survey
from pymc_lca.results.files import atomic_write, load, save
from pymc_lca.results.stored import StoredModel, read_model
from pymc_lca.results.trees import build_result, groups_of

TABLE = pd.DataFrame(
    {"q/1": ["é", "b", None, "b"], 2: [0, 1, 1, 0], "âge (y)": [20.0, 35, 50, 41]},
    index=pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["site", "id"]),
)


def small_result():
    stored = StoredModel("RLCA", "", code_survey(TABLE, membership="poly(`âge (y)`, 2)"), {})
    coords = {dim: list(labels) for dim, labels in stored.coords().items()}
    posterior = xr.Dataset(
        {
            "included": (("chain", "draw", "item"), np.arange(1000).reshape(1, 500, 2) % 3 == 0),
            "allocation": (("chain", "draw", "person"), np.ones((1, 500, 4), np.int8)),
        },
        coords={"item": coords["item"], "chain": [0]},
        attrs={"method": "avp", "seconds": 1.5, "tune": 10},
    )
    groups = {"posterior": posterior, "constant_data": xr.Dataset(stored.arrays(), coords)}
    return build_result(groups | {"all_counts": posterior[["included"]]})


@pytest.fixture
def result():
    return small_result()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("write", [save, lambda result, path: result.to_netcdf(str(path))])
def test_round_trip(result, path, write):
    write(result, path)
    loaded = load(path)
    h5py.File(path, "w").close()  # fails if the file is open, and empties it if it is not
    assert type(loaded) is type(result)
    assert groups_of(loaded).keys() == groups_of(result).keys()
    for name, group in groups_of(result).items():
        xr.testing.assert_identical(groups_of(loaded)[name], group)
    assert loaded.posterior["included"].dtype == bool
    assert loaded.posterior["allocation"].dtype == np.int8
    survey = read_model(loaded).survey
    pd.testing.assert_index_equal(survey.index, TABLE.index)
    new = code_new_rows(survey, TABLE[:1])
    np.testing.assert_allclose(new.membership.matrix, survey.membership.matrix[:1])
    write(loaded, path)
    xr.testing.assert_identical(groups_of(load(path))["posterior"], groups_of(result)["posterior"])


def test_save_compresses_and_keeps_attributes_that_netcdf_has_no_type_for(result, path):
    odd = {"flag": True, "nothing": None, "options": {"k": [1, "a"]}, "names": ["one"]}
    result.posterior.attrs.update(odd)
    result.attrs = {"title": "Étude", "final": False}
    save(result, path)
    loaded = load(path)
    assert loaded.attrs == {"title": "Étude", "final": False}
    assert loaded.posterior.attrs == result.posterior.attrs
    assert odd.items() <= result.posterior.attrs.items()
    with h5py.File(path) as file:
        assert file["posterior/allocation"].compression == "gzip"


@pytest.mark.parametrize("share", [0, 0.0001, 0.1, 0.99])
def test_a_truncated_file(result, path, share):
    save(result, path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"fit\.nc.*truncated"):
        load(path)


def test_missing_and_foreign_files(path):
    with pytest.raises(FileNotFoundError, match=r"fit\.nc"):
        load(path)
    foreign = build_result({"posterior": xr.Dataset({"mu": (("chain", "draw"), [[1.0]])})})
    with h5py.File(path.with_name("plain.h5"), "w") as file:
        file["x"] = np.ones(3)
    foreign.to_netcdf(str(path))
    path.with_name("table.csv").write_text("a,b\n1,2\n")
    for file in path.parent.iterdir():
        with pytest.raises(ValueError, match="not a pymc_lca result"):
            load(file)
    with pytest.raises(ValueError, match="not made by pymc_lca"):
        save(foreign, path)


def test_a_newer_format(result, path):
    result.constant_data["lca_format"].values[:] = 99
    save(result, path)
    with pytest.raises(ValueError, match=r"^This result has format version 99.*Upgrade"):
        load(path)


def test_a_result_with_parts_missing(result, path):
    groups = groups_of(result)
    groups["constant_data"] = groups["constant_data"].drop_vars("coded_answers")
    save(build_result(groups), path)
    with pytest.raises(ValueError, match=r"damaged.*coded_answers"):
        load(path)


def test_an_interrupted_write_leaves_the_good_file_alone(path):
    path.write_text("good")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "good"
    assert list(path.parent.iterdir()) == [path]


def test_a_replaced_file_keeps_its_permissions(path):
    path.touch(mode=0o600)
    before = path.stat().st_mode
    with atomic_write(path) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), path.stat().st_mode) == ("new", before)


def test_saving_where_no_file_can_go(result, path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        save(result, path / "fit.nc")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        save(result, path.parent)

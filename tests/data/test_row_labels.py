import datetime
import json

import numpy as np
import pandas as pd
import pytest

from pymc_lca.data.row_labels import decode_index, encode_index

DAYS = pd.DatetimeIndex(["2020-03-01", None, "2020-07-01 12:30"], name="day")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 30, 2, name="row"),
        pd.Index([5, 5, 2**62], name=0),
        pd.Index([0.5, np.nan, np.inf]),
        pd.Index([True, False]),
        pd.Index(["é", None, "é"], name=("a", 1)),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([1, "a", (2, "b"), datetime.date(2020, 1, 2)]),
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
        DAYS - DAYS[0],
        DAYS.to_period("M"),
        pd.CategoricalIndex(["b", None], ["c", "b"], ordered=True, name="group"),
        pd.CategoricalIndex(pd.cut([1, 5], [0, 2, 6])),
        pd.MultiIndex.from_arrays([["a", "a", None], DAYS, [1, 2, 3]], names=["site", "day", None]),
    ],
)
def test_an_index_survives_strict_json(index):
    text = json.dumps(encode_index(index), allow_nan=False)
    pd.testing.assert_index_equal(decode_index(json.loads(text)), index, exact=True)

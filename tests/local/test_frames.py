"""pandas and Polars DataFrames in the array estimators."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.pipeline import make_pipeline

from ckmeans_spark.local import FuzzyCMeansConstrained, KMeansConstrained

from ..oracles import blobs

VALUES, TRUTH = blobs([30, 20, 10], apart=3)
ROW = np.arange(60)
COLUMNS = {
    "sample_weight": ROW % 3 + 1.0,
    "load": ROW % 5 + 1,
    "link": [None if row % 2 else f"house {row // 4}" for row in ROW],
    "pin": [None if row % 20 else 1 for row in ROW],
    "previous": TRUTH,
    "group": ["north", "south"] * 30,
    "seed_labels": [None if row % 5 else "abc"[blob] for row, blob in enumerate(TRUTH)],
}


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def frame(request):
    return lambda **more: request.param({"x": VALUES[:, 0], **more, "y": VALUES[:, 1]})


def balanced():
    return KMeansConstrained(3, balanced=True, tolerance=0.1, random_state=0, effort="fast")


@pytest.mark.parametrize("argument", COLUMNS)
def test_a_name_stands_for_its_column_which_is_then_no_feature(frame, argument):
    table, column = frame(own=COLUMNS[argument]), {argument: COLUMNS[argument]}
    named, plain = balanced().fit(table, **{argument: "own"}), balanced().fit(VALUES, **column)
    assert named.feature_names_in_.tolist() == ["x", "y"]
    assert named.labels_.tolist() == plain.labels_.tolist()
    column.pop("seed_labels", None)
    assert named.predict(table).tolist() == plain.predict(VALUES, **column).tolist()
    np.testing.assert_array_equal(named.transform(table), plain.transform(VALUES))


def test_a_batch_may_name_another_column_or_give_one_group(frame):
    model = balanced().fit(frame(area=COLUMNS["group"]), group="area")
    north = model.predict(frame(region=["north"] * 60), group="region")
    assert north.tolist() == model.predict(frame(), group="north").tolist()


def test_long_ids_beside_a_null_stay_apart():
    ids = [2**60, None, 2**60 + 1, None]
    tables = pl.DataFrame({"id": ids}), pd.DataFrame({"id": pd.array(ids, "Int64")})
    rows = [0.0, 1, 9, 10]
    for table in (tables[0].with_columns(x=pl.Series(rows)), tables[1].assign(x=rows)):
        labels = KMeansConstrained(2, init=[[0], [9]]).fit(table, link="id").labels_
        assert labels.tolist() == [0, 0, 1, 1]


def test_wrong_names_are_explained(frame):
    with pytest.raises(ValueError, match=r"load: There is no column 'sale'\. Did you mean 'sales'"):
        balanced().fit(frame(sales=COLUMNS["load"]), load="sale")
    with pytest.raises(ValueError, match="feature names should match"):
        balanced().fit(frame()).predict(frame()[["y", "x"]])


@pytest.mark.parametrize("kind", [KMeansConstrained, FuzzyCMeansConstrained])
@pytest.mark.parametrize(
    ("output", "container"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)]
)
def test_set_output_gives_named_distances(frame, kind, output, container):
    steps = make_pipeline(kind(3, random_state=0)).set_output(transform=output)
    name = kind.__name__.lower()
    found = steps.fit_transform(frame(w=COLUMNS["load"]), **{f"{name}__sample_weight": "w"})
    assert isinstance(found, container)
    assert list(found.columns) == [f"{name}{cluster}" for cluster in range(3)]

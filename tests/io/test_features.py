"""The order of the features, and the advice on a bad cell."""

import pytest

from ckmeans_spark._io.features.axes import in_order
from ckmeans_spark._io.features.preparation import Roles, prepare

from .conftest import write


@pytest.mark.parametrize(
    ("given", "recorded", "haversine", "expected"),
    [
        ("lon,lat", None, True, "lat,lon"),
        ("lat,lon", None, True, "lat,lon"),
        ("stop_lng,stopLatitude", None, True, "stopLatitude,stop_lng"),
        ("INTPTLONG,INTPTLAT", None, True, "INTPTLAT,INTPTLONG"),
        ("a,b", None, True, "a,b"),
        ("lon,lat", None, False, "lon,lat"),
        ("Longitude,Latitude", "lat,lon", True, "Latitude,Longitude"),
        # A model's centers keep their order, even one that was wrong.
        ("lon,lat", "lon,lat", True, "lon,lat"),
        ("latitude,longitude", "lon,lat", True, "longitude,latitude"),
        ("B,a", "a,b", False, "a,B"),
        ("d,c", "a,b", False, "d,c"),
    ],
)
def test_names_decide_the_order(caplog, given, recorded, haversine, expected):
    caplog.set_level("INFO", "ckmeans_spark")
    ordered = in_order(given.split(","), recorded and recorded.split(","), haversine)
    assert ordered == expected.split(",")
    assert ("are taken in the order" in caplog.text) == (given != expected)
    assert ("fit it afresh" in caplog.text) == (recorded == "lon,lat")


@pytest.mark.parametrize("columns", [{"loadCol": "kg"}, {}])
def test_only_a_feature_can_be_ignored(read, tmp_path, columns):
    table = read(write(tmp_path, {"in.csv": "x,kg\n1,2\n3,\n5,6\n"}))
    with pytest.raises(ValueError, match=r"the cell is empty.*onInvalid skip") as caught:
        prepare(table, Roles(None, (), columns, False, False, False))
    assert ("ignore" in str(caught.value)) == (not columns)

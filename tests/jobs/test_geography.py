"""Map files in, and clusters.geojson out. GDAL, which QGIS reads with, checks the output."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from ..commands import only_on, write_csv
from ..marks import cases

# Twenty squares in a horseshoe. Its arms come within a hair of each other, but do not touch.
ARM = [shapely.box(10, 50 + y / 10, 10.1, 50 + (y + 1) / 10) for y in range(10)]
OTHER = [
    shapely.box(10.1 + 0.001 * (y < 9), 50 + y / 10, 10.2, 50 + (y + 1) / 10) for y in range(10)
]
SQUARES = np.array(ARM + OTHER)
NAMES = [f"0{at}" for at in range(20)]


def write_geojson(path, shapes, properties):
    features = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": own}
        for shape, own in zip(shapes, properties, strict=True)
    ]
    path.write_text(json.dumps({"features": features, "type": "FeatureCollection"}, indent=1))
    return path


def outlines(result):
    about, table = pyogrio.read_arrow(result.folder / "clusters.geojson")
    assert about["crs"] == "EPSG:4326"
    assert table["size"].to_pylist() == result.summary["sizes"]
    shapes = shapely.from_wkb(table["wkb_geometry"].to_numpy())
    assert shapely.is_valid(shapes).all()
    return shapes


def labels(result):
    return np.array([int(row["cluster"] or -1) for row in result.rows])


@pytest.mark.parametrize("name", ["shops.geojson", "shops.json"])
@pytest.mark.tail
def test_points_keep_their_properties_and_lie_in_their_outlines(command, tmp_path, name):
    xy = np.random.default_rng(0).uniform([179, -18], [181, -16], (60, 2))  # Across the date line.
    xy[xy[:, 0] > 180, 0] -= 360
    own = [{"zip": f"0{at}", "sales": at, "tags": ["é"]} for at in range(60)]
    source = write_geojson(tmp_path / name, shapely.points(xy), own)
    found = command("fit", source, "-k", 4, "--balanced")
    assert found.summary["settings"]["distance_measure"] == "haversine"
    first = {name: found.rows[1][name] for name in ("zip", "sales", "tags", "longitude")}
    assert first == {"zip": "01", "sales": "1", "tags": '["é"]', "longitude": str(xy[1, 0])}
    shapes = outlines(found)
    assert shapely.intersects_xy(shapes[labels(found)], *xy.T).all()
    assert shapely.area(shapes).sum() == pytest.approx(shapely.union_all(shapes).area)
    assert shapely.area(shapes).sum() < 5
    again = command("assign", source, "--model", found.folder, out="again")
    assert labels(again).tolist() == labels(found).tolist()


def write_map(path):
    if path.suffix == ".geojson":
        return write_geojson(path, SQUARES, [{"name": name} for name in NAMES])
    convert = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform
    shapes = shapely.to_wkb(shapely.transform(SQUARES, convert, interleaved=False))
    table = pa.table({"name": NAMES, "geom": shapes})
    if path.suffix == ".parquet":
        column = {"encoding": "WKB", "crs": pyproj.CRS(25832).to_json_dict()}
        about = {"version": "1.1.0", "primary_column": "geom", "columns": {"geom": column}}
        pq.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), path)
    else:
        fields = [np.array(NAMES, object)]
        pyogrio.raw.write(path, shapes, fields, ["name"], geometry_type="Polygon", crs="EPSG:25832")
    return path


@pytest.mark.parametrize("extension", cases(["geojson", "gpkg", "shp", "parquet"], quick=["gpkg"]))
def test_polygons_give_their_neighbors_in_any_coordinates(command, tmp_path, extension):
    source = write_map(tmp_path / f"areas.{extension}")
    found = command("fit", source, "-k", 2, "--balanced", "--contiguous")
    assert [row["name"] for row in found.rows] == NAMES
    assert labels(found).tolist() in ([0] * 10 + [1] * 10, [1] * 10 + [0] * 10)
    arm = outlines(found)[labels(found)[0]]
    assert shapely.symmetric_difference(arm, shapely.union_all(ARM)).area < 1e-9
    assert float(found.rows[0]["latitude"]) == pytest.approx(50.05, abs=1e-4)
    assert shapely.from_wkt(found.rows[0]["geometry"]).geom_type == "Polygon"


@only_on("memory")
@pytest.mark.slow
def test_what_a_map_lacks_is_named(command, tmp_path):
    source = write_map(tmp_path / "areas.shp")
    (tmp_path / "areas.dbf").unlink()
    assert "areas.dbf" in command("fit", source, "-k", 2, status=2).err

    names = [{"name": name} for name in [*NAMES, "nowhere"]]
    source = write_geojson(tmp_path / "holes.geojson", [*SQUARES, None], names)
    flags = ["-k", 2, "--balanced", "--contiguous", "--id-col", "name"]
    assert "'nowhere'" in command("fit", source, *flags, status=2).err
    assert labels(command("fit", source, *flags, "--on-invalid", "skip"))[-1] == -1

    corner = shapely.box(9.9, 49.9, 10, 50)
    source = write_geojson(tmp_path / "corner.geojson", [*SQUARES, corner], names)
    assert "'nowhere'" in command("fit", source, *flags, out="new", status=3).err


@pytest.mark.slow
@pytest.mark.tail
def test_groups_and_outliers_have_the_right_outlines(command, tmp_path):
    xy = np.random.default_rng(0).random((80, 2)) + np.repeat([[0, 40], [3, 40]], 40, axis=0)
    rows = [[*place, 10 - at // 40] for at, place in enumerate(xy)]
    source = write_csv(tmp_path / "stops.csv", ["lon", "lat", "depot"], rows)
    found = command("fit", source, "-k", 2, "--group-col", "depot", "--max-outliers", 1)
    kept = labels(found) >= 0
    own = labels(found) + 2 * (np.arange(80) < 40)  # Depot 9 comes before depot 10.
    assert shapely.intersects_xy(outlines(found)[own[kept]], *xy[kept].T).all()


@only_on("memory")
@pytest.mark.parametrize(
    "places", [[(5, 5)] * 4, [(5, at) for at in range(4)], [(0, 90), (9, -90)]]
)
@pytest.mark.slow
def test_degenerate_places_have_outlines(command, tmp_path, places):
    source = write_csv(tmp_path / "few.csv", ["lon", "lat"], places)
    found = command("fit", source, "-k", 2, "--balanced", "--distance-measure", "haversine")
    features = json.loads((found.folder / "clusters.geojson").read_text())["features"]
    shapes = [shapely.geometry.shape(one["geometry"]) for one in features if one["geometry"]]
    assert shapely.intersects_xy(shapely.union_all(shapes), *np.transpose(places)).all()


@pytest.mark.tail
def test_a_warm_start_shows_who_moved(command, tmp_path):
    rows = [[f"<i>{x}", x] for x in (0, 1, 2, 10, 11, 12)]
    source = write_csv(tmp_path / "line.csv", ["who", "x"], rows)
    first = command("fit", source, "--initial-centers", "[[1], [11]]", "--id-col", "who")
    flags = ["--warm-start", first.folder, "--max-size", "2,6", "--id-col", "who"]
    page = (command("fit", source, *flags, out="next").folder / "report.html").read_text()
    assert "1 of 6 rows are not where" in page
    assert "<td>0</td><td>1</td><td>1</td><td>&lt;i&gt;2</td>" in page


@only_on("memory")
def test_polygons_are_outlined_whatever_the_features(command, tmp_path):
    own = [{"income": at // 10} for at in range(20)]
    source = write_geojson(tmp_path / "areas.geojson", SQUARES, own)
    found = command("fit", source, "-k", 2, "--features", "income", "--contiguous")
    assert outlines(found)[labels(found)[0]].equals(shapely.union_all(ARM))


@only_on("memory")
def test_a_job_on_plain_columns_takes_no_notice_of_maps(command, tmp_path):
    source = write_map(tmp_path / "areas.parquet")
    table = pq.read_table(source).append_column("x", pa.array(range(20)))
    pq.write_table(table, source)
    write_map(tmp_path / "beside.geojson")
    found = command("fit", tmp_path / "[ab]*", "-k", 2, "--features", "x")
    assert pq.read_table(found.folder / "assignments")["geom"].equals(table["geom"])


@only_on("memory")
def test_a_warm_start_takes_a_new_group(command, tmp_path):
    rows = [[x, day] for day in "abc" for x in (0, 1, 10, 11)]
    first = write_csv(tmp_path / "first.csv", ["x", "day"], rows[:8])
    model = command("fit", first, "--max-size", 2, "--group-col", "day").folder
    later = write_csv(tmp_path / "later.csv", ["x", "day"], rows)
    assert command("fit", later, "--warm-start", model, out="next").summary["sizes"] == [2] * 6


@only_on("memory")
def test_a_shapefile_that_states_no_encoding(command, tmp_path):
    path, names = tmp_path / "old.shp", [np.array(["Doña Ana"] * 20, object)]
    about = {"geometry_type": "Polygon", "crs": "EPSG:4326", "encoding": "cp1252"}
    pyogrio.raw.write(path, shapely.to_wkb(SQUARES), names, ["name"], **about)
    path.with_suffix(".cpg").unlink()
    assert command("fit", path, "-k", 2).rows[0]["name"] == "Doña Ana"

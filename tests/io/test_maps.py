"""Every form of a map gives the same rows, places and neighbors."""

import csv
import json
import sqlite3
import struct
from contextlib import closing

import numpy as np
import openpyxl
import pyarrow as pa
import pyogrio
import pytest
import shapely
from pyarrow import parquet

from ckmeans_spark._core.errors import InputError
from ckmeans_spark._io.csv.sniffing import Hints
from ckmeans_spark._io.formats.reading import read_table

from ..commands import only_on, write_csv
from ..marks import tail_but
from .conftest import write, zipped

# The last square meets the second only at a corner.
SQUARES = shapely.box([10, 11, 12], [50, 50, 51], [11, 12, 13], [51, 51, 52])
NAMES = ["a", "b", "é"]
DRIVERS = {".kml": "LIBKML", ".gdb": "OpenFileGDB"}
LOCAL_GRID = 'LOCAL_CS["site",UNIT["metre",1]]'


def write_layer(path, shapes=SQUARES, crs="EPSG:4326", **options):
    names = [np.array(NAMES[: len(shapes)], object)]
    options = {"geometry_type": "Polygon", "crs": crs, "driver": DRIVERS.get(path.suffix)} | options
    pyogrio.raw.write(path, shapely.to_wkb(shapes), names, ["Name"], **options)
    return path


def cells(table, name):
    return table.frame.head(100)[table.find(name, "test")].to_pylist()


def check_squares(table):
    assert cells(table, "name") == NAMES
    assert np.allclose(np.array(cells(table, "longitude"), float), [10.5, 11.5, 12.5])
    assert np.allclose(np.array(cells(table, "latitude"), float), [50.5, 50.5, 51.5])
    assert table.shapes.touching() == [(0, 1)]


@only_on("memory")
@pytest.mark.parametrize("name", ["a.kml", "a.kmz", "a.gml", "a.gdb", "a.geojsonl", "a.mif"])
def test_formats(read, tmp_path, name):
    check_squares(read(write_layer(tmp_path / name)))


@only_on("memory")
@pytest.mark.parametrize("name", ["a.gpkg", "a.kml", "a.geojson", "a.fgb"])
@pytest.mark.parametrize("other", ["download", "download.csv"])
def test_a_map_under_another_name(read, tmp_path, name, other):
    options = {"spatial_index": False} if name == "a.fgb" else {}  # An index sorts the rows.
    check_squares(read(write_layer(tmp_path / name, **options).rename(tmp_path / other)))


@pytest.mark.parametrize("name", tail_but(["a.shp"], ["a.shp", "a.gpkg", "a.geojson", "a.gdb"]))
def test_a_zipped_map(read, tmp_path, name):
    write_layer(tmp_path / name)
    parts = [part for part in tmp_path.rglob("*") if part.is_file()]
    files = {f"maps/{part.relative_to(tmp_path)}": part.read_bytes() for part in parts}
    write(tmp_path, {"in.zip": zipped(files | {"__MACOSX/._a.shp": "", "README": ""})})
    check_squares(read(tmp_path / "in.zip"))


@only_on("memory")
def test_topojson_and_esri_json(read, tmp_path):
    rings = [shapely.get_coordinates(square)[::-1].tolist() for square in SQUARES]
    polygons = [
        {"type": "Polygon", "arcs": [[at]], "properties": {"name": name}}
        for at, name in enumerate(NAMES)
    ]
    layer = {"type": "GeometryCollection", "geometries": polygons}
    topology = {"type": "Topology", "objects": {"squares": layer}, "arcs": rings}
    features = [
        {"attributes": {"name": name}, "geometry": {"rings": [ring]}}
        for name, ring in zip(NAMES, rings, strict=True)
    ]
    fields = [{"name": "name", "type": "esriFieldTypeString"}]
    esri = {"geometryType": "esriGeometryPolygon", "fields": fields, "features": features}
    for content in (topology, esri):
        check_squares(read(write(tmp_path, {"in.json": json.dumps(content)})))


@only_on("memory")
def test_curves_become_segments(read, tmp_path):
    circle = struct.pack("<BIIBII10d", 1, 10, 1, 1, 8, 5, 0, 0, 1, 1, 2, 0, 1, -1, 0, 0)
    rows = pa.table({"geom": [circle]})
    about = {"geometry_name": "geom", "geometry_type": "Unknown", "crs": "EPSG:4326"}
    pyogrio.write_arrow(rows, tmp_path / "in.gpkg", **about)
    with closing(sqlite3.connect(tmp_path / "in.gpkg")) as database, database:
        database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'CURVEPOLYGON'")
    assert read(tmp_path / "in.gpkg").shapes.areas[0].area == pytest.approx(np.pi, rel=0.01)


def test_a_geopackage_keeps_its_key_and_an_editors_changes(read, tmp_path):
    path = write_layer(tmp_path / "in.gpkg", layer_options={"FID": "id"})
    (tmp_path / "link.gpkg").symlink_to(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
        editor.execute('DELETE FROM "in" WHERE id = 2')
        for name in ("in.gpkg", "link.gpkg"):
            table = read(tmp_path / name)
            assert cells(table, "id") == cells(table, "feature") == ["1", "3"]
        assert (tmp_path / "in.gpkg-wal").stat().st_size


FORMS = {
    "wkt": shapely.to_wkt(SQUARES),
    "ewkt": [f"SRID=4326;{text}" for text in shapely.to_wkt(SQUARES)],
    "wkb": shapely.to_wkb(shapely.set_srid(SQUARES, 4326), hex=True, include_srid=True),
    "geojson": shapely.to_geojson(SQUARES),
    "long": shapely.to_wkt(shapely.segmentize(SQUARES, 2e-4)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("separator", tail_but(",", ",;"))
def test_shapes_as_text(read, tmp_path, form, separator):
    rows = [["the_geom", "name"], *zip(FORMS[form], NAMES, strict=True)]
    with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    table = read(tmp_path)
    check_squares(table)
    assert cells(table, "the_geom") == list(FORMS[form])


@pytest.mark.tail
def test_shapes_as_text_in_other_formats(read, tmp_path):
    rows = pa.table({"name": NAMES, "geometry": FORMS["wkt"].tolist()})
    parquet.write_table(rows, tmp_path / "in.parquet")
    (tmp_path / "in.json").write_text(json.dumps(rows.to_pylist()))
    book = openpyxl.Workbook()
    for row in [["name", "outline"], *zip(NAMES, FORMS["wkt"], strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    for path in tmp_path.iterdir():
        check_squares(read(path))


def test_binary_shapes_in_plain_parquet(read, tmp_path):
    rows = pa.table({"name": NAMES, "geometry": shapely.to_wkb(SQUARES).tolist()})
    parquet.write_table(rows, tmp_path / "in.parquet")
    table = read(tmp_path / "in.parquet")
    check_squares(table)
    assert shapely.equals(shapely.from_wkb(cells(table, "geometry")), SQUARES).all()

    about = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}}
    rows = rows.replace_schema_metadata({"geo": json.dumps(about)})
    parquet.write_table(rows, tmp_path / "geo.parquet")
    assert read(tmp_path / "geo.parquet", "parquet").shapes is None


@only_on("memory")
def test_a_table_that_needs_no_shapes_stays_one(engine, tmp_path):
    path = write_csv(tmp_path / "a.csv", ["wkt", "x"], zip(FORMS["wkt"], "123", strict=True))
    assert read_table(engine, str(path), None, Hints(), ["x"]).columns == ["wkt", "x"]
    path = write_csv(tmp_path / "b.csv", ["wkt", "lat", "lon"], [["POINT (1 2)", 2, 1]])
    assert read_table(engine, str(path), None, Hints()).shapes is None


@only_on("memory")
def test_lines_that_touch_are_neighbors(read, tmp_path):
    shapes = [
        "LINESTRING (0 0, 2 0)",
        "LINESTRING (2 0, 4 0)",
        "LINESTRING (1 0, 1 1)",
        "LINESTRING (2 0.01, 4 0.01)",
        "POLYGON ((4 0.01, 5 0.01, 5 1, 4 0.01))",
    ]
    table = read(write_csv(tmp_path / "in.csv", ["wkt"], zip(shapes)))
    assert table.shapes.touching() == [(0, 1), (0, 2), (3, 4)]


@only_on("memory")
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize(("name", "crs"), [("in.shp", None), ("in.gpkg", LOCAL_GRID)])
def test_a_map_on_a_plane(command, tmp_path, name, crs):
    squares = shapely.box([499_000, 500_000], 0, [500_000, 501_000], 1000)
    path = write_layer(tmp_path / name, squares, crs)
    plane = command("fit", path, "-k", 1)
    assert "taken as a plane" in plane.err
    assert (plane.summary["features"], plane.rows[0]["distance"]) == (["x", "y"], "500.0")
    globe = command("fit", path, "-k", 1, "--crs", "EPSG:32632", out="globe")
    assert float(globe.clusters[0]["longitude"]) == pytest.approx(9)
    again = ["assign", path, "--model", globe.folder]
    if crs == LOCAL_GRID:  # The file itself says that it is not where the model's map was.
        assert "State its system" in command(*again, out="again", status=2).err
        again += ["--crs", "EPSG:32632"]
    labeled = command(*again, out="again")
    assert float(labeled.rows[0]["distance"]) == pytest.approx(0.5, rel=0.01)
    degrees = write_layer(tmp_path / "degrees.shp", crs=None)
    elsewhere = command("assign", degrees, "--model", globe.folder, out="elsewhere")
    assert float(elsewhere.rows[0]["longitude"]) == 10.5


@only_on("memory")
def test_a_given_system_is_never_dropped(read, tmp_path):
    check_squares(read(write_layer(tmp_path / "in.gpkg"), crs="EPSG:4326"))
    with pytest.raises(InputError, match="states 'WGS 84'"):
        read(tmp_path / "in.gpkg", crs="EPSG:25832")
    with pytest.raises(InputError, match="has no shapes"):
        read(write_csv(tmp_path / "in.csv", ["x"], [[1]]), crs="EPSG:25832")


@only_on("memory")
def test_shapes_that_give_no_neighbors_are_named(command, tmp_path):
    rows = pa.table({"geometry": [b"some", b"other", b"encoding"], "x": [1.5, 2, 3]})
    parquet.write_table(rows, tmp_path / "in.parquet")
    found = command("fit", tmp_path / "in.parquet", "-k", 1, "--contiguous")
    assert "the shapes in 'geometry' are not read" in found.err

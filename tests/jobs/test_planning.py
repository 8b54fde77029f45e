"""Tables as planners bring them: coordinates by any name, ids, postal codes and wrong geocodes."""

import numpy as np
import pytest

from ckmeans_spark._io.features.axes import coordinate_pairs
from ckmeans_spark._io.features.geocodes import Region, are_few

from ..commands import only_on, write_csv

TOWN = np.random.default_rng(0).normal([42.3, -71.1], 0.03, (200, 2))
HAVERSINE = "--distance-measure", "haversine"


@pytest.fixture
def zips(tmp_path):
    rows = [(10001 + 7 * i, *place) for i, place in enumerate(TOWN[:30].tolist())]
    return write_csv(tmp_path / "zips.csv", ["zip", "lat", "lon"], rows)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("stop_id stop_lon stop_lat", ["stop_lat stop_lon"]),
        ("Latitude_deg Longitude_deg", ["Latitude_deg Longitude_deg"]),
        ("INTPTLAT INTPTLONG", ["INTPTLAT INTPTLONG"]),
        ("latdd londd", ["latdd londd"]),
        ("lat lon depot_lat depot_lon", ["lat lon"]),
        ("fromLat fromLng toLat toLng", ["fromLat fromLng", "toLat toLng"]),
        ("flat salon", []),
    ],
)
def test_coordinates_are_found_by_name(names, expected):
    assert [" ".join(pair) for pair in coordinate_pairs(names.split())] == expected


@pytest.mark.tail
def test_stops_with_prefixed_coordinates(command, tmp_path):
    rows = [(7, "a", -71, 42, 3), (9, "b", -71, 43, 5)]
    header = ["stop_id", "stop_name", "stop_lon", "stop_lat", "riders"]
    fit = command("fit", write_csv(tmp_path / "stops.csv", header, rows), "-k", 1, *HAVERSINE)
    assert fit.summary["features"] == ["stop_lat", "stop_lon"]
    assert float(fit.rows[0]["distance"]) == pytest.approx(55.6, abs=0.01)


@only_on("memory")
def test_two_pairs_of_coordinates_need_a_choice(command, tmp_path):
    source = write_csv(tmp_path / "in.csv", ["a_lat", "a_lon", "b_lat", "b_lon"], [(1, 2, 3, 4)])
    refused = command("fit", source, *HAVERSINE, status=2)
    assert "--features a_lat,a_lon or b_lat,b_lon" in refused.err


@pytest.mark.tail
def test_a_postal_code_is_no_feature(command, zips):
    fit = command("fit", zips, "-k", 2)
    assert fit.summary["features"] == ["lat", "lon"]
    for said in ("'zip' is not a feature", "--features changes", "--distance-measure haversine"):
        assert said in fit.err


@only_on("memory")
def test_a_job_file_and_a_model_keep_their_features(command, zips, tmp_path):
    (job := tmp_path / "job.toml").write_text("k = 2")
    fit = command("fit", zips, "--config", job)
    assert fit.summary["features"] == ["zip", "lat", "lon"]
    assert "leave it out with --id-col" in fit.err
    assert command("assign", zips, "--model", fit.folder, out="b").rows == fit.rows
    warm = command("fit", zips, "--warm-start", fit.folder, out="c")
    assert warm.summary["features"] == ["zip", "lat", "lon"]
    job.write_text('k = 2\nid-col = "zip"')
    assert command("fit", zips, "--config", job, out="d").summary["features"] == ["lat", "lon"]
    refused = command("fit", zips, "--config", job, "--features", "zip,lat", out="e", status=2)
    assert "an id is never one" in refused.err


@only_on("memory")
def test_the_only_numbers_are_features_even_if_they_look_like_ids(command, tmp_path):
    source = write_csv(tmp_path / "in.csv", ["day"], [[45_000 + day] for day in range(12)])
    assert command("fit", source, "-k", 2).summary["features"] == ["day"]


@only_on("memory")
def test_dates_saved_as_numbers_are_pointed_out(command, tmp_path):
    rows = [[45_000 + 9 * day, day / 2] for day in range(12)]
    fit = command("fit", write_csv(tmp_path / "in.csv", ["opened", "x"], rows), "-k", 2)
    assert "'opened' may hold dates" in fit.err


@pytest.mark.slow
def test_wrong_geocodes_are_named_by_their_ids(command, tmp_path):
    places = [*TOWN.tolist(), [0, 0], [0, 0]]
    rows = [(f"<b>{i}", *place) for i, place in enumerate(places)]
    source = write_csv(tmp_path / "in.csv", ["<i>", "lat", "lon"], rows)
    job = "fit", source, "-k", 2, "--balanced", "--id-col", "<i>", "--effort", "fast", *HAVERSINE
    fit = command(*job)
    assert "Row 201 of in.csv (<i> '<b>200'); Row 202 of in.csv (<i> '<b>201')" in fit.err
    assert "--max-outliers 2" in fit.err
    page = (fit.folder / "report.html").read_text("utf-8")
    assert "<td>&lt;b&gt;200</td>" in page
    assert "Row 201 of in.csv" in page
    assert "<b>20" not in page
    assert "<i>" not in page
    cured = command(*job, "--max-outliers", 2, out="cured")
    assert [row["cluster"] for row in cured.rows[200:]] == ["-1", "-1"]
    assert "geocode" not in cured.err


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_places_raise_no_alarm(seed):
    generator = np.random.default_rng(seed)
    country = generator.uniform([25, -124], [49, -67], (300, 2))
    ordinary = {
        "a town and its villages": [TOWN, generator.normal([42.3, -71.1], 0.4, (5, 2))],
        "a country and its islands": [country, [[21.3, -157.8], [61.2, -149.9], [13.4, 144.8]]],
        "two cities": [TOWN, TOWN[:15] + np.array([-8, -47])],
        "the world": [generator.uniform([-60, -180], [70, 180], (300, 2))],
        "the date line": [TOWN + np.array([0, 251.1]), TOWN - np.array([0, 108.9])],
    }
    for name, parts in ordinary.items():
        places = np.vstack(parts)
        far = Region.of(places, (0, 1)).is_far(places)
        assert not are_few(far.sum(), len(places)), name


@pytest.mark.tail
def test_an_id_names_a_bad_row_and_is_no_feature(command, tmp_path):
    rows = [(1.5, 1, 1), (2.5, 2, -1), (3.5, "?", 1), (4.5, 4, 1)]
    job = "fit", write_csv(tmp_path / "in.csv", ["ref", "x", "w"], rows), "--id-col", "ref"
    assert "Row 3 of in.csv (ref '3.5'), column 'x'" in command(*job, status=2).err
    job += "--on-invalid", "skip"
    assert "Row 2 of in.csv (ref '2.5')" in command(*job, "--weight-col", "w", status=2).err
    assert command(*job).summary["features"] == ["x", "w"]

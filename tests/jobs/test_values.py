"""Values reach the output as they were, and coordinates reach the fit in the right order."""

import datetime
import json
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

from ckmeans_spark._cli.main import main
from ckmeans_spark._io.formats import reading
from ckmeans_spark._io.text.formatting import csv_lines, inert

from ..commands import write_csv

HARMLESS = ["-", " - ", "--", "+", "=", "-5", "a-b"]
FORMULAS = ["-A1", "=1+1", "--x", " @home", "\t=1", "+cmd"]


def test_only_formulas_get_an_apostrophe():
    assert [inert(text) for text in HARMLESS] == HARMLESS
    assert [inert(text) for text in FORMULAS] == [f"'{text}" for text in FORMULAS]
    lines = csv_lines([pa.array(HARMLESS + FORMULAS)], keep_formulas=False)
    assert lines.to_pylist() == HARMLESS + [f"'{text}" for text in FORMULAS]


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.tail
def test_text_formats_keep_microseconds_dashes_and_empty_columns(command, tmp_path, format):
    moment = "2024-01-31T12:30:45.123456"
    local = datetime.datetime.fromisoformat(moment)
    columns = {
        "x": [1.0],
        "zoned": [local.replace(tzinfo=datetime.UTC)],
        "local": [local],
        "nested": [[local]],
        "dash": ["-"],
        "empty": pa.nulls(1, pa.string()),
    }
    parquet.write_table(pa.table(columns), tmp_path / "in.parquet")
    fit = command("fit", tmp_path / "in.parquet", "-k", 1, "--output-format", format, out="run[1]")
    if format == "csv":
        (row,) = fit.rows
    else:
        parts = (fit.folder / "assignments").glob("part-*")
        row = json.loads("".join(map(Path.read_text, parts)))
    parse = datetime.datetime.fromisoformat
    assert parse(row["zoned"]) == parse(f"{moment}Z")
    assert (row["local"], row["dash"], row["empty"] or None) == (moment, "-", None)
    assert moment in str(row["nested"])


@pytest.mark.tail
def test_longitude_first(command, tmp_path):
    source = write_csv(tmp_path / "in.csv", ["lon", "lat"], [(-71, 42), (-71, 43)])
    job = "fit", source, "--features", "lon,lat", "--distance-measure", "haversine"
    fit = command(*job, "-k", 1)
    assert float(fit.rows[0]["distance"]) == pytest.approx(55.6, abs=0.01)
    assert "in the order lat, lon" in fit.err
    fixed = command(
        *job, "-k", 1, "--initial-centers", "[[-71, 42]]", "--fixed-centers", 0, out="b"
    )
    assert [float(row["distance"]) for row in fixed.rows] == pytest.approx([0, 111.2], abs=0.01)
    settings = fixed.summary["settings"]
    assert (settings["features"], settings["initial_centers"]) == (["lat", "lon"], [[42, -71]])
    sites = write_csv(tmp_path / "sites.csv", ["lon", "lat", "fixed"], [(-71, 42, "yes")])
    assert command(*job, "--sites", sites, out="c").rows == fixed.rows
    again = command("assign", *job[1:4], "--model", fit.folder, out="d")
    assert float(again.rows[0]["distance"]) == pytest.approx(55.6, abs=0.01)


@pytest.mark.tail
def test_a_code_page_applies_to_the_sites_too(command, tmp_path):
    (tmp_path / "in.csv").write_bytes("町,x\n表,1\n町,x\n東,9\n".encode("shift_jis"))
    (tmp_path / "sites.csv").write_bytes("name,x\n北,0\n南,10\n".encode("shift_jis"))
    fit = command(
        "fit", tmp_path / "in.csv", "--encoding", "shift_jis", "--sites", tmp_path / "sites.csv"
    )
    assert [(row["町"], row["cluster_name"]) for row in fit.rows] == [("表", "北"), ("東", "南")]


@pytest.mark.tail
def test_parquet_from_pandas(command, tmp_path):
    times = pa.array([1, 2], pa.timestamp("ns"))
    columns = {"x": [1.0, 2.0], "_metadata": ["a", "b"], "seen": times}
    parquet.write_table(pa.table(columns), tmp_path / "in.parquet")
    fit = command("fit", tmp_path / "in.parquet", "-k", 1, "--output-format", "csv")
    assert (fit.summary["features"], fit.rows[1]["_metadata"]) == (["x"], "b")
    assert fit.rows[1]["seen"] == "1970-01-01T00:00:00.000000002"


@pytest.mark.tail
def test_a_folder_with_brackets_in_its_name(command, engine_name, tmp_path, capsys):
    source = write_csv(tmp_path / "in.csv", ["x"], [[1], [2], [9]])
    fit = command("fit", source, "-k", 2, out="run[1]")
    assert main(["compare", f"file:{fit.folder}", str(fit.folder), "--engine", engine_name]) == 0
    assert "transport distance: 0\n" in capsys.readouterr().out
    again = command("assign", source, "--model", fit.folder / "model", out="run[2]")
    assert again.rows == fit.rows


def test_a_lost_executor_is_status_1(command, tmp_path, monkeypatch):
    def lose(*arguments):
        raise RuntimeError("Job aborted due to stage failure: ExecutorLostFailure")

    monkeypatch.setattr(reading, "read_csv", lose)
    source = write_csv(tmp_path / "in.csv", ["x"], [[1]])
    assert "ExecutorLostFailure" in command("fit", source, status=1).err


@pytest.mark.parametrize(("error", "status"), [(FileNotFoundError, 2), (TimeoutError, 1)])
def test_compare_tells_a_missing_result_from_a_fault(tmp_path, monkeypatch, error, status):
    def fail(path):
        raise error

    monkeypatch.setattr(Path, "iterdir", fail)
    assert main(["compare", str(tmp_path), str(tmp_path)]) == status

"""Folders of files: their partition columns, and those that are really tables."""

import json

import pyarrow as pa
import pytest
from pyarrow import orc, parquet

from ckmeans_spark._io.features.preparation import Roles, prepare
from ckmeans_spark._io.folders.partitions import folder_values, lossless_type

from .conftest import rows_of, write


def stored(writer=parquet, **columns):
    sink = pa.BufferOutputStream()
    writer.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


def features(table):
    return prepare(table, Roles(None, (), {}, False, True, False)).names


@pytest.mark.parametrize(
    ("kind", "log"),
    [
        ("Delta", "_delta_log/00000000000000000000.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
        ("Iceberg", "metadata/00001-abc.metadata.json"),
    ],
)
def test_a_table_format_is_never_read_as_files(read, tmp_path, kind, log):
    write(tmp_path / "lake/t", {log: "{}", "data/day=1/a.parquet": stored(x=[1])})
    (tmp_path / "link").symlink_to(tmp_path / "lake/t/data")
    inside = ["t", "t/*", "t/data", "t/data/day=1", "t/data/day=1/a.parquet", "*/*/*/*.parquet"]
    for source in ["lake", "link", *(f"lake/{path}" for path in inside)]:
        for format in (None, "parquet"):
            with pytest.raises(ValueError, match=f"lake/t is a table in the {kind} format"):
                read(tmp_path / source, format)


def test_other_metadata_is_no_table_and_files_passed_over_are_named(read, tmp_path, caplog):
    write(tmp_path, {"metadata/notes.md": "Hello", "data/a.parquet": stored(x=[1])})
    assert rows_of(read(tmp_path)) == [(1,)]
    assert "1, such as notes.md" in caplog.text


def test_csv_keeps_its_folders_columns_but_not_as_features(read, tmp_path):
    files = {
        "region=north east+5%/zip=01234/year=2024/a.csv": "x\n1\n",
        "region=s%2F%C3%A9/zip=__HIVE_DEFAULT_PARTITION__/year=2025/a.csv": "x\n2\n",
    }
    table = read(write(tmp_path / "run=1", files))
    assert table.columns == ["x", "region", "zip", "year"]
    assert rows_of(table) == [("1", "north east+5%", "01234", "2024"), ("2", "s/é", None, "2025")]
    assert features(table) == ["x"]


@pytest.mark.parametrize(("glob", "expected"), [("", ["x", "day"]), ("*/*/*.parquet", ["x"])])
def test_parquet_keeps_its_folders_columns(read, tmp_path, glob, expected):
    files = {"zip=01234/day=1/a.parquet": stored(x=[1]), "zip=10001/day=2/a.parquet": stored(x=[2])}
    table = read(write(tmp_path / "run[1]", files) / glob)
    assert rows_of(table) == [(1, "01234", 1), (2, "10001", 2)]
    assert features(table) == expected


@pytest.mark.parametrize(("format", "writer"), [("parquet", parquet), ("orc", orc)])
def test_an_added_column_is_kept(read, tmp_path, format, writer):
    files = {f"a.{format}": stored(writer, x=[1]), f"b.{format}": stored(writer, x=[2], y=["new"])}
    assert rows_of(read(write(tmp_path, files))) == [(1, None), (2, "new")]


def test_only_folders_below_the_input_are_columns():
    files = ["/run=1/a=1/plain/b=x%3Ay/c=3.csv", "/run=1/A=2/d.csv"]
    assert folder_values("/run=1", files) == {"a": {"1", "2"}, "b": {"x:y"}}


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ("1 -20 __HIVE_DEFAULT_PARTITION__", "int"),
        ("1 3000000000", "long"),
        ("1.5 2.0", "double"),
        ("2024-01-31", "date"),
        *((text, "string") for text in ("1 01", "1.10", "1e3", "+1", "1d", "nan", "9" * 20)),
    ],
)
def test_a_folders_value_gets_a_type_only_if_that_keeps_it(values, kind):
    assert lossless_type(set(values.split())) == kind


def stream_log(*names):
    entries = ({"path": f"file:///first/place/{name}", "action": "add"} for name in names)
    return "\n".join(["v1", *map(json.dumps, entries)])


SINK = {
    **{f"sink/day=1/{name}.parquet": stored(x=[x]) for x, name in enumerate(["a", "b b", "c"])},
    "sink/_spark_metadata/8": stream_log("day=1/c.parquet"),
    "sink/_spark_metadata/9.compact": stream_log("day=1/a.parquet"),
    "sink/_spark_metadata/10": stream_log("day=1/b%20b.parquet"),
    "sink/_spark_metadata/.11.tmp": stream_log("day=1/c.parquet"),
}


@pytest.mark.parametrize("source", ["", "sink", "sink/*", "sink/day=1", "sink/*/*.parquet"])
def test_only_the_files_that_a_stream_committed_are_read(read, tmp_path, caplog, source):
    assert [row[0] for row in rows_of(read(write(tmp_path, SINK) / source))] == [0, 1]
    assert "_spark_metadata does not list them: 1, such as c.parquet" in caplog.text


def test_a_stream_with_a_lost_file_or_batch_is_refused(read, tmp_path):
    (write(tmp_path, SINK) / "sink/day=1/a.parquet").unlink()
    with pytest.raises(ValueError, match=r"files that are gone: 1, such as a\.parquet"):
        read(tmp_path / "sink")
    assert rows_of(read(tmp_path / "sink/*/*.parquet")) == [(1, 1)]
    with pytest.raises(ValueError, match="Batch 11 of the streaming log"):
        read(write(tmp_path, {"sink/_spark_metadata/12": "v1"}))

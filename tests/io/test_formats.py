"""Ordinary files are read, bad ones are bad input, and a failing platform is neither."""

import gzip
import json

import pyarrow as pa
import pytest
from pyarrow import parquet

from ckmeans_spark._core.errors import InputError

from ..commands import only_on
from .conftest import rows_of, write, zipped


@pytest.mark.parametrize(
    ("encoding", "text"), [("shift_jis", "表ソ"), ("gbk", "北京"), ("cp949", "똠방")]
)
@pytest.mark.tail
def test_asian_code_pages(read, tmp_path, encoding, text):
    write(tmp_path, {"in.csv": f"{text},x\n{text},1\n".encode(encoding)})
    table = read(tmp_path, encoding=encoding)
    assert (table.columns, rows_of(table)) == ([text, "x"], [(text, "1")])


@only_on("spark", slow=False)
def test_reading_leaves_the_session_as_it_was(spark, read, tmp_path):
    before = spark.sql("set").collect()
    write(tmp_path, {"in.csv": "表,x\nソ,1\n".encode("shift_jis")})
    assert rows_of(read(tmp_path, encoding="shift_jis")) == [("ソ", "1")]
    assert spark.sql("set").collect() == before
    # PySpark 3.5 wraps the active session anew on each call, so compare Java's own.
    assert spark.getActiveSession()._jsparkSession.equals(spark._jsparkSession)


@pytest.mark.parametrize(("name", "text"), [("csv", "x\na\n"), ("json", '{"x": "a"}\n')])
def test_zstandard(read, tmp_path, name, text):
    write(tmp_path, {f"key=b/in.{name}.zst": pa.compress(text.encode(), "zstd", asbytes=True)})
    assert rows_of(read(tmp_path)) == [("a", "b")]


def test_nanoseconds_and_a_column_named_metadata(command, engine, tmp_path):
    columns = {
        "_metadata": [7, 8],
        "fine": pa.array([1_577_836_800_123_456_789, -1], pa.timestamp("ns", "UTC")),
        "local": pa.array([1_577_836_800_123_456_000, None], pa.timestamp("ns")),
        "zoned": pa.array([1000, -1000], pa.timestamp("ns", "UTC")),
    }
    parquet.write_table(pa.table(columns), tmp_path / "in.parquet")
    if engine.name == "spark":
        engine.session.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    try:
        fit = command("fit", tmp_path / "in.parquet", "-k", 1, "--output-format", "csv")
    finally:
        if engine.name == "spark":
            engine.session.conf.unset("spark.sql.session.timeZone")
    assert [[row[name] for row in fit.rows] for name in columns] == [
        ["7", "8"],
        ["2020-01-01T00:00:00.123456789Z", "1969-12-31T23:59:59.999999999Z"],
        ["2020-01-01T00:00:00.123456", ""],
        ["1970-01-01T00:00:00.000001Z", "1969-12-31T23:59:59.999999Z"],
    ]


BAD_FILES = {
    "one line.csv": (b"1.5," * 100_000, "longer than 256 KB, which is the limit"),
    "wide.csv": (b"1," * 10_000 + b"1\n", "10,001 columns, but the limit is 10,000"),
    "wide later.csv": (b"x,y\n1,2\n" + b"1," * 200_000, "more than 10,000 columns"),
    "text.parquet": (b"This is no Parquet file at all.", "cannot be read as parquet"),
    "footer.parquet": (b"PAR1" + b"\xff" * 20 + b"\x10\0\0\0PAR1", "cannot be read as parquet"),
    "text.orc": (b"This is no ORC file at all.", "cannot be read as orc"),
    "cut.json": (b'{"x": 1}\n{"x": ', "cannot be read as json"),
    "plain.csv.gz": (b"x,y\n1,2\n", "cannot be read as csv"),
    "cut.csv.gz": (gzip.compress(b"x,y\n1,2\n" * 99)[:30], "cannot be read as csv"),
    "plain.csv.zst": (b"x,y\n1,2\n", "cannot be read as csv"),
    "text.xlsx": (b"x,y\n1,2\n", "not a readable .xlsx"),
}


@pytest.mark.parametrize("name", BAD_FILES)
@pytest.mark.tail
def test_a_malformed_file_is_bad_input(read, tmp_path, name):
    content, message = BAD_FILES[name]
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, {name: content}))


@pytest.mark.parametrize("name", ["gone", "gone.csv", "a.b.c.csv", "/gone/*.csv", "in[1.csv"])
@pytest.mark.tail
def test_a_missing_path_is_bad_input(read, name):
    with pytest.raises(InputError, match="no file, folder or catalog table"):
        read(name)


@only_on("spark", slow=False)
def test_an_unknown_scheme_is_bad_input(read):
    with pytest.raises(InputError, match="connector for its file system"):
        read("nosuchscheme:///in.csv")


def fail(*arguments, **options):
    raise OSError("java.net.SocketTimeoutException: Read timed out")


@pytest.mark.parametrize("name", ["in.csv", "in.json", "in.xlsx", "in"])
def test_a_fault_of_the_storage_is_not_bad_input(engine, read, tmp_path, monkeypatch, name):
    monkeypatch.setattr(type(engine.path("/")), "read", fail)
    with pytest.raises(OSError, match="timed out"):
        read(write(tmp_path, {name: "x\n1\n"}))


@only_on("spark", slow=False)
def test_a_fault_of_the_catalog_is_not_a_missing_table(spark, read, monkeypatch):
    monkeypatch.setattr(type(spark.catalog), "tableExists", fail)
    with pytest.raises(OSError, match="timed out"):
        read("shops")


def parquet_bytes():
    sink = pa.BufferOutputStream()
    parquet.write_table(pa.table({"x": ["a"]}), sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("name", ["in.csv", "in.json", "in.xlsx", "in"])
@pytest.mark.parametrize("content", [parquet_bytes(), b'[{"x": "a"}]'], ids=["parquet", "json"])
@only_on("memory")
def test_the_content_overrules_the_name(read, tmp_path, name, content):
    assert rows_of(read(write(tmp_path, {name: content}))) == [("a",)]


@pytest.mark.parametrize(
    ("name", "content", "format", "message"),
    [
        ("in.xls", "x\ty\n1\t2\n", None, "plain text. If it is a CSV, give inputFormat csv"),
        ("in.csv", parquet_bytes(), "csv", "appears to be Parquet. Give inputFormat parquet"),
        ("in.csv", gzip.compress(b"x\n1\n"), None, "packed with gzip.* end its name with .gz"),
        ("in.csv", "<!DOCTYPE html><p>1,2", None, "appears to be a web page"),
        ("in.zip", zipped({"a.csv": "x\n1\n"}), None, r"zip archive of \['a.csv'\]. Unpack it"),
        ("in.dbf", b"\x03", None, "part of a shapefile. Give the file that ends in .shp"),
    ],
    ids=range(6),
)
@pytest.mark.tail
def test_a_refusal_says_what_a_file_appears_to_be(read, tmp_path, name, content, format, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, {name: content}), format)


@only_on("memory")
def test_a_packing_in_the_name_of_parquet_is_that_of_its_pages(read, tmp_path, caplog):
    table = read(write(tmp_path, {"in.parquet.gz": parquet_bytes()}), separator=";")
    assert rows_of(table) == [("a",)]
    assert "--separator has no effect" in caplog.text


ORDERS = [{"id": "a", "at": {"lat": 50.5}}, {"id": "b", "at": {"lat": 51}}]


@pytest.mark.parametrize("indent", [None, 2])
def test_the_one_array_of_records_in_a_document_is_read(read, tmp_path, indent):
    document = {"count": 2, "tags": ["x"], "input": {"orders": ORDERS, "notes": []}}
    table = read(write(tmp_path, {"in.json": json.dumps(document, indent=indent)}))
    assert (table.columns, rows_of(table)) == (["at.lat", "id"], [(50.5, "a"), (51.0, "b")])


def test_one_of_several_arrays_is_picked_by_name(read, tmp_path):
    write(tmp_path, {"in.json": json.dumps({"input": {"orders": ORDERS, "vans": [{"seats": 3}]}})})
    with pytest.raises(InputError, match=r"\['input.orders', 'input.vans'\]. Pick one with sheet"):
        read(tmp_path)
    assert rows_of(read(tmp_path, sheet="vans")) == [(3,)]


def test_pages_are_joined_but_records_with_arrays_stay_records(read, tmp_path):
    pages = {f"{n}.json": json.dumps({"page": n, "data": ORDERS[n : n + 1]}) for n in range(3)}
    assert rows_of(read(write(tmp_path / "pages", pages))) == [(50.5, "a"), (51.0, "b")]
    record = json.dumps({"x": 1.5, "orders": ORDERS})
    for name, files in enumerate(
        [{"a.json": record, "b.json": record}, {"a.json": f"{record}\n" * 2}]
    ):
        assert [row[1] for row in rows_of(read(write(tmp_path / str(name), files)))] == [1.5, 1.5]

"""A Delta folder gives its current version, as `deltalake` wrote it, or a refusal."""

import datetime
import json
import shutil

import pyarrow as pa
import pytest

from ckmeans_spark._core.errors import InputError
from ckmeans_spark._io.spark.engine import SparkEngine

from ..commands import only_on
from .conftest import rows_of

deltalake = pytest.importorskip("deltalake")


def test_only_the_current_rows_are_read(read, tmp_path):
    day, path = datetime.date(2026, 1, 2), str(tmp_path / "t")
    old = pa.table({"zip": ["9"] * 12, "day": [day] * 12, "x": range(12)})
    deltalake.write_deltalake(path, old, partition_by=["zip", "day"])
    new = pa.table({"zip": ["01234", "a b/c%", None], "day": [day] * 3, "x": [20, 21, 22]})
    deltalake.write_deltalake(path, new, mode="overwrite")
    added = pa.table({"zip": ["01234"] * 2, "day": [day] * 2, "x": [23, 24], "y": [1, 2]})
    deltalake.write_deltalake(path, added, mode="append", schema_mode="merge")
    deltalake.DeltaTable(path).delete("x = 24")
    table = read(tmp_path / "t")
    assert table.columns == [field.name for field in deltalake.DeltaTable(path).schema().fields]
    rows = (dict(zip(table.columns, row, strict=True)) for row in rows_of(table))
    assert sorted((row["x"], row["zip"], str(row["day"]), row["y"]) for row in rows) == [
        (20, "01234", "2026-01-02", None),
        (21, "a b/c%", "2026-01-02", None),
        (22, None, "2026-01-02", None),
        (23, "01234", "2026-01-02", 1),
    ]


@pytest.mark.parametrize("name", ["a%25b", "a%20b/100% #1"])
def test_a_name_with_a_percent_sign(read, tmp_path, name):
    rows = pa.table({"x": [1], "key": ["5%25"]})
    deltalake.write_deltalake(str(tmp_path / "t"), rows, partition_by=["key"])
    shutil.copytree(tmp_path / "t", tmp_path / name)
    assert rows_of(read(tmp_path / name)) == [(1, "5%25")]


@pytest.mark.parametrize("feature", ["deletionVectors", "typeWidening", "somethingNew"])
def test_a_feature_that_changes_what_the_files_mean_is_refused(read, tmp_path, feature):
    deltalake.write_deltalake(str(tmp_path), pa.table({"x": [1]}))
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    protocol |= {"readerFeatures": [feature], "writerFeatures": [feature]}
    (tmp_path / "_delta_log" / f"{1:020}.json").write_text(json.dumps({"protocol": protocol}))
    with pytest.raises(InputError, match=f"Delta format.*{feature}"):
        read(tmp_path)


@only_on("spark")
def test_the_sessions_own_provider_comes_first(spark, engine_name, tmp_path):
    sources = pytest.importorskip("pyspark.sql.datasource")

    class Reader(sources.DataSourceReader):
        def read(self, partition):
            yield (7,)

    class Provider(sources.DataSource):
        name = classmethod(lambda cls: "iceberg")

        def schema(self):
            return "x long"

        def reader(self, schema):
            return Reader()

    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata" / "v1.metadata.json").write_text("{}")
    session = spark.newSession()
    session.dataSource.register(Provider)
    engine = SparkEngine(session, None)
    assert engine.read_lake(engine.path(str(tmp_path)), "Iceberg").head(5)["x"].to_pylist() == [7]

"""Large files vouch for their rows by their sizes and times, which spares reading them."""

import os

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._backends.spark import source_files, table
from ckmeans_spark._backends.spark.source_files import SourceFiles

from ..ml.frames import sizes_of

VALUES = np.random.default_rng(0).random((40, 2))
CHANGED = "other rows than when it was assigned"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder of one file, which counts as large."""
    monkeypatch.setattr(source_files, "_LEAST_BYTES", 0)
    monkeypatch.setattr(source_files, "_LEAST_BYTES_A_FILE", 0)
    folder = tmp_path / "in 100%; é"
    folder.mkdir()
    write(folder, VALUES)
    return folder


def write(folder, values):
    """Write a file whose size depends only on the number of rows."""
    rows, path = pa.table({"features": list(values)}), folder / "rows.parquet"
    later = path.stat().st_mtime + 2 if path.exists() else None
    parquet.write_table(rows, path, compression="none", use_dictionary=False)
    if later is not None:
        os.utime(path, (later, later))


def fitted(frame):
    return ConstrainedKMeans(initialCenters=VALUES[:4], balanced=True, maxIter=1).fit(frame)


@pytest.mark.slow
def test_unchanged_files_are_not_hashed_and_changed_ones_raise(spark, folder, monkeypatch):
    frame = spark.read.parquet(str(folder))
    model = fitted(frame)
    with monkeypatch.context() as patch:
        patch.delattr(table, "fingerprint_of")
        output = model.transform(frame)
    assert sizes_of(output, 4) == [10] * 4
    write(folder, VALUES / 9)
    with pytest.raises(Exception, match=CHANGED):
        sizes_of(output, 4)
    assert sizes_of(model.transform(frame), 4) == [10] * 4


@pytest.mark.slow
def test_other_columns_or_rows_of_the_same_files_are_assigned_anew(spark, folder, monkeypatch):
    frame = spark.read.parquet(str(folder))
    model = fitted(frame)
    shrunk = frame.select(sf.array(sf.col("features")[0] / 9, sf.lit(0.0)).alias("features"))
    assert sizes_of(model.transform(shrunk), 4) == [10] * 4
    model.save(str(folder.parent / "model"))
    loaded = type(model).load(str(folder.parent / "model"))
    monkeypatch.delattr(table, "fingerprint_of")
    some = frame.where(sf.col("features")[0] < np.sort(VALUES[:, 0])[20])
    assert sizes_of(loaded.transform(some), 4) == [5] * 4


@pytest.mark.slow
def test_a_cached_frame_that_takes_in_appended_files_raises(spark, folder):
    frame = spark.read.parquet(str(folder)).cache()
    output = fitted(frame).summary.predictions
    spark.range(8).select(sf.array(sf.lit(0.0), sf.lit(0.0)).alias("features")).write.parquet(
        str(folder), "append"
    )
    assert frame.select("*").count() == 48
    with pytest.raises(Exception, match=CHANGED):
        sizes_of(output, 4)
    frame.unpersist()


@pytest.mark.slow
def test_files_do_not_vouch_for_a_cache_of_their_earlier_rows(spark, folder):
    cached = spark.read.parquet(str(folder)).cache()
    cached.count()
    assert SourceFiles.of(cached.select("*")).are_unchanged
    write(folder, VALUES / 9)
    assert not SourceFiles.of(spark.read.parquet(str(folder))).are_unchanged
    cached.unpersist()
    assert SourceFiles.of(spark.read.parquet(str(folder))).are_unchanged

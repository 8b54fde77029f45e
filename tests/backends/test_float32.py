"""float32 stays float32 on Spark, and gives the rows that doubles would."""

import json
import pickle

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from ckmeans_spark._backends.arrow import Decoder
from ckmeans_spark._backends.spark.packing import pack
from ckmeans_spark._cli.main import main
from ckmeans_spark._constraints.reader import RowReader
from ckmeans_spark._io.spark.rows import FEATURES, SparkRows
from ckmeans_spark._metrics.scaling import Scaled
from ckmeans_spark._metrics.squared import Cosine, Metric

VALUES = np.random.default_rng(0).normal(size=(60, 50)).astype(np.float32)


def packed(values, metric):
    count = len(values)
    no_indices = pa.array([[]] * count, pa.list_(pa.int32()))
    columns = [pa.array(list(values)), no_indices, np.full(count, -1), np.zeros(count, int)]
    batch = pa.record_batch(columns, ["values", "indices", "size", "hash"])
    return next(pack(Decoder(RowReader(metric)), [batch.slice(0, 7), batch.slice(7)]))


@pytest.mark.parametrize(
    "metric", [Metric(), Cosine(), Scaled("standard", np.zeros(50), 1 / np.arange(1, 51))]
)
def test_a_cached_block_has_half_the_size_and_the_same_rows(metric):
    narrow, wide = packed(VALUES, metric), packed(VALUES.astype(float), metric)
    assert len(narrow) < 0.6 * len(wide)
    assert (pickle.loads(narrow).keys == pickle.loads(wide).keys).all()
    assert (pickle.loads(narrow).values == metric.embed(VALUES)).all()


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--link-col", "link"]])
def test_float_columns_give_the_result_and_fingerprint_of_doubles(
    spark, tmp_path, monkeypatch, more
):
    sent, found, table = [], [], SparkRows.table

    def noting(rows, *arguments):
        sent.append(rows.sound.schema[FEATURES].dataType.simpleString())
        return table(rows, *arguments)

    monkeypatch.setattr(SparkRows, "table", noting)
    for kind in ("float32", "float64"):
        source, out = tmp_path / f"{kind}.parquet", tmp_path / kind
        columns = dict(zip("xyz", VALUES.T.astype(kind), strict=False))
        parquet.write_table(pa.table(columns | {"link": [f"l{i // 2}" for i in range(60)]}), source)
        flags = ["--engine", "spark", "-k", "3", "--balanced", "--effort", "fast", *more]
        assert main(["fit", str(source), "-o", str(out), *flags]) == 0
        metadata = next((out / "model" / "metadata").glob("part-*")).read_text()
        labels = parquet.read_table(out / "assignments")["cluster"].to_pylist()
        found.append((json.loads(metadata)["fingerprint"], labels))
    assert sent == ["array<float>", "array<double>"]
    assert found[0] == found[1]

"""Spark and the memory backend give the same labels and the same fingerprint, for every setting."""

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors
from scipy import sparse

from benchmarks.data import mixture
from ckmeans_spark._backends.memory.table import MemoryTable
from ckmeans_spark._backends.spark.table import SparkTable
from ckmeans_spark._constraints.reader import RowReader
from ckmeans_spark._core import memory_blocks
from ckmeans_spark._settings.catalog import SETTINGS

from ..engines import in_memory, on_spark
from ..marks import cases
from ..oracles import Lines

ROWS = 600
RNG = np.random.default_rng(0)
VALUES = mixture(ROWS, 2, 6)
VALUES = VALUES - VALUES.min() + 0.1  # Every metric takes these.


def sometimes(values, share):
    return np.where(RNG.random(ROWS) < share, values, -1)


COLUMNS = {
    "weightCol": RNG.random(ROWS),
    "loadCol": RNG.integers(0, 9, ROWS) * 1.0,
    "linkCol": sometimes(RNG.integers(0, 200, ROWS), 0.5),
    "pinCol": sometimes(RNG.integers(0, 4, ROWS), 0.03),
    "previousCol": RNG.integers(-1, 4, ROWS),
    "seedCol": sometimes(RNG.integers(0, 4, ROWS), 0.05),
    "groupCol": RNG.choice(["north", "south", "east"], ROWS),
    "quotaCol": RNG.choice(["a", "b", "c"], ROWS),
    "apartCol": sometimes(np.arange(ROWS) // 2, 0.2),
    "idCol": np.arange(ROWS),
    "quotaCols:sex": RNG.choice(["F", "M"], ROWS),
    "quotaCols:support": RNG.choice(["yes", "no", "no"], ROWS),
    "apartCols:old": sometimes(np.arange(ROWS) // 3, 0.1),
    "categoryCols:town": RNG.choice(["a", "b", "c"], ROWS),
    "meanBounds:z": VALUES[:, 0] - VALUES[:, 0].mean(),
    "neighborsCol": np.array([f"{max(at - 1, 0)};{max(at - 25, 0)}" for at in range(ROWS)]),
}
EQUAL = {"k": 4, "balanced": True, "effort": "fast"}
RANGE = {"k": 4, "minSize": 120, "maxSize": 170, "effort": "fast"}
PASSES = {"sampleSize": 150, "maxDriverArcs": 400, "maxIter": 2}
# A column's setting is True here, and takes its values from COLUMNS.
QUICK = {
    "search": {"k": 4, "minShare": 0.2, "maxShare": 0.3, "seed": 5, "initMode": "random"},
    "passes": RANGE | PASSES | {"weightCol": True, "scale": "standard"},
    "pins and moves": RANGE | {"pinCol": True, "previousCol": True, "movePenalty": 2.0},
    "outliers": RANGE | {"maxOutliers": 20, "outlierDistance": 2.0, "maxRadius": 9.0},
    "fuzzy": EQUAL | {"algorithm": "fuzzy", "allowNegative": True, "maxIter": 5},
}
SLOW = {
    "groups": {"maxSize": 70, "effort": "fast", "groupCol": True},
    "loads and links": EQUAL | {"loadCol": True, "linkCol": True, "tolerance": 0.1},
    "quotas": RANGE | {"quotaCol": True, "quotas": {"a": (45, None)}, "apartCol": True},
    "contiguous": RANGE | {"contiguous": True},
    "neighbors": RANGE | {"idCol": True, "neighborsCol": True},
    "balances": RANGE | {"loadCol": True, "maxSize": 900, "loadBounds": {"loadCol": 0.02}},
    "rosters": RANGE | {"quotaCols": ["sex", "support"], "apartCols": ["old"]},
    "means": RANGE | {"meanBounds": {"z": [-0.5, 0.5]}},
    "territories": EQUAL | {"loadCol": True, "territories": True},
    "bridges": RANGE | {"idCol": True, "neighborsCol": True, "bridges": "auto"},
    "alike": EQUAL | {"algorithm": "anticluster", "categoryCols": ["town"], "sampleSize": 150},
    "no bounds": {"k": 4, "assignMode": "nearest"},
    "given": RANGE | {"initialCenters": VALUES[:4], "tol": 0, "assignMode": "priced"},
    "lists": {"maxSize": [120, 200, 300], "scale": "whiten"},
    "fixed": EQUAL | {"initialCenters": VALUES[:2], "fixedCenters": [0, 1]},
    "seeds": {"maxSize": 170, "seedCol": True, "scale": "minmax"},
    "k from a radius": {"maxRadius": 4.0, "effort": "fast"},
    "loads by passes": EQUAL | PASSES | {"loadCol": True},
    "terms by passes": RANGE | PASSES | {"pinCol": True, "maxOutliers": 9, "maxRadius": 9.0},
    "large groups": {"maxSize": 70, "groupCol": True, "effort": "fast"} | PASSES,
    "bisecting": RANGE | {"algorithm": "bisecting", "split": "all"},
    "branches": {"k": 520, "maxSize": 2, "algorithm": "bisecting"},
    "fuzziness": {"k": 4, "algorithm": "fuzzy", "fuzziness": 1.5, "maxIter": 5},
    "soft by passes": RANGE | PASSES | {"algorithm": "soft", "temperature": 3.0},
    "rbf": EQUAL | {"distanceMeasure": "rbf", "landmarks": 30, "gamma": 0.1},
    "custom": EQUAL | {"distanceMeasure": Lines()},
    **{
        name: RANGE | {"distanceMeasure": name}
        for name in ("cosine", "haversine", "manhattan", "kl", "itakura-saito", "medoids")
    },
}
# These take a path on Spark that no other test in CI does. The other slow ones are in the tail.
OWN_PATHS = {
    "alike",
    "bisecting",
    "loads by passes",
    "manhattan",
    "medoids",
    "neighbors",
    "rbf",
    "seeds",
    "terms by passes",
}
# These name a column or a folder, and change no label.
PLUMBING = {"featuresCol", "predictionCol", "membershipCol", "checkpointDir", "stagingDir"}


def test_every_setting_is_compared():
    assert set().union(*QUICK.values(), *SLOW.values(), PLUMBING) == SETTINGS.keys()


@pytest.mark.parametrize("case", cases(QUICK | SLOW, QUICK, OWN_PATHS))
def test_both_backends_fit_and_label_alike(spark, case, monkeypatch):
    if case == "loads by passes":
        # Rounding works on the arcs that the partitions sent, so it needs Spark's two halves.
        monkeypatch.setattr(memory_blocks, "_ROWS_A_PARTITION", ROWS)
    settings = (QUICK | SLOW)[case]
    columns = {name: COLUMNS[name] for name in COLUMNS if name.partition(":")[0] in settings}
    settings = {name: value for name, value in settings.items() if name not in columns}
    ours, theirs = (
        in_memory(VALUES, columns, **settings),
        on_spark(spark, VALUES, columns, **settings),
    )
    assert ours.labels.tolist() == theirs.labels.tolist()
    np.testing.assert_allclose(ours.centers, theirs.centers, atol=1e-7)
    assert ours.history == pytest.approx(theirs.history, rel=1e-9)
    assert "groupCol" in columns or ours.model.fingerprint == theirs.model._model.fingerprint
    batch = VALUES[:500], {name: column[:500] for name, column in columns.items()}
    assert ours.label(*batch).tolist() == theirs.label(*batch).tolist()


@pytest.mark.slow
def test_the_fingerprint_is_alike_for_every_kind_of_features(spark):
    values = np.array([[-0.0, 1.5, 0], [2, 0, 1e-3], [0, 0, 0]])
    rows = [
        (row, row, Vectors.sparse(3, {i: v for i, v in enumerate(row) if v}))
        for row in values.tolist()
    ]
    frame = spark.createDataFrame(rows, ["double", "float", "sparse"])
    frame = frame.withColumn("float", frame["float"].cast("array<float>"))
    kinds = {"double": values, "float": values.astype("f4"), "sparse": sparse.csr_array(values)}
    found = {name: MemoryTable(own).fingerprint(RowReader()) for name, own in kinds.items()}
    assert found == {
        name: SparkTable.of(frame, {"featuresCol": name}).fingerprint(RowReader()) for name in kinds
    }
    assert MemoryTable(values[:, ::-1]).fingerprint(RowReader()) != found["double"]

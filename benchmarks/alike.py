"""How alike the clusters of anticlustering are, beside ABA's, and how long many rows take."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import functions as sf
from sklearn.preprocessing import scale

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark.local import KMeansConstrained

from .data import mixture, required
from .session import local_session
from .sheet import Sheet, three_digits, timed

# The unevenness of the means and of the deviations that ABA reaches (arXiv 2601.06351).
_ABA = {
    ("vehicle", 6): (0.00496, 0.0429),
    ("vehicle", 47): (0.0441, 0.225),
    ("yeast", 14): (0.00898, 0.0936),
    ("letter", 10): (0.00021, 0.0106),
    ("letter", 200): (0.00355, 0.0644),
}
_ROWS, _WIDTH, _K = 1_000_000, 16, 100


def _unevenness(values: Any, labels: Any) -> list[float]:
    clusters = pd.DataFrame(scale(values)).groupby(labels)
    misses = clusters.mean().to_numpy(), clusters.std(ddof=0).to_numpy() - 1
    return [float(np.sqrt((own**2).mean())) for own in misses]


def _fitted(values: Any, k: int) -> tuple[float, Any]:
    model = KMeansConstrained(k, algorithm="anticluster", random_state=0)
    return timed(partial(model.fit_predict, values))


def beside_aba(sheet: Sheet) -> None:
    sheet.table = [["Data", "k", "Means", "ABA's", "Deviations", "ABA's", "Seconds"]]
    for (name, k), theirs in list(_ABA.items())[: 1 if sheet.quick else None]:
        values = scale(required(name))
        seconds, labels = _fitted(values, k)
        pairs = list(zip(_unevenness(values, labels), theirs, strict=True))
        figures = [three_digits(own) for pair in pairs for own in pair]
        sheet.table.append([name, str(k), *figures, three_digits(seconds)])
        sheet.at_most(f"{name}, {k}: unevenness over ABA's", max(a / b for a, b in pairs), 1)
        sheet.at_most(f"{name}, {k}: seconds", seconds, 10)
    values = mixture(_ROWS // (100 if sheet.quick else 1), _WIDTH, _K)
    in_memory, labels = _fitted(values, _K)
    assert np.ptp(np.bincount(labels)) == 0
    on_spark = _on_spark(len(values))
    sheet.method = (
        f"{len(values):,} x {_WIDTH} generated rows with k={_K} take {in_memory:.0f} s in memory, "
        f"and {on_spark:.0f} s on Spark with their labeling."
    )
    sheet.at_most("the slower engine's seconds", max(in_memory, on_spark), 60)


def _on_spark(rows: int) -> float:
    with local_session() as spark:
        features = sf.array(*(sf.randn(at) for at in range(_WIDTH))).alias("features")
        frame = spark.range(rows, numPartitions=4).select(features).cache()
        frame.count()
        stage = ConstrainedKMeans(k=_K, algorithm="anticluster")
        seconds, counts = timed(
            lambda: stage.fit(frame).transform(frame).groupBy("prediction").count().collect()
        )
    assert [row["count"] for row in counts] == [rows // _K] * _K
    return seconds

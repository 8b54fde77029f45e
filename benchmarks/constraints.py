"""Cases with loads, links and the other constraints, against the plain bounded fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from pyspark.ml.functions import vector_to_array
from pyspark.sql import DataFrame
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._core.types import Floats
from ckmeans_spark.local import KMeansConstrained

from . import data
from .arrays import within_tenth
from .session import bounded, cached, local_session
from .sheet import Sheet, timed

_ROWS = 2_000_000


@contextmanager
def _with_columns(values: Floats) -> Iterator[DataFrame]:
    """Give the rows, cached with a column for each constraint."""
    with cached(local_session(), np.array_split(values, 4)) as plain:
        earlier = bounded(_ROWS, seed=1).fit(plain).setAssignMode("priced")
        # Households are rows that lie in one cluster and share a number: about three each.
        frame = earlier.transform(plain).select(
            "features",
            sf.col("prediction").alias("previous"),
            sf.ceil(sf.exp(2 + sf.randn(0))).alias("load"),
            (sf.col("prediction") * 10_000 + sf.floor(sf.rand(1) * 6700)).alias("link"),
            sf.when(sf.rand(2) < 0.01, sf.col("prediction")).alias("label"),
            sf.exp(sf.randn(3) / 2 + vector_to_array(sf.col("features"))[0] / 20).alias("hours"),
            sf.floor(sf.rand(4) ** 2 * 5).alias("kind"),
            sf.floor(sf.monotonically_increasing_id() / 2).alias("pair"),
        )
        frame.cache().count()
        yield frame


def side_constraints(sheet: Sheet) -> None:
    sheet.title = "Spark, 2,000,000 x 16, k=100, within 10%: the fit under side constraints"
    cases: dict[str, dict[str, Any]] = {
        "no other constraint": {},
        "two balances, within 5%": {"loadBounds": {"load": 0.05, "hours": 0.05}},
        "an even spread of 5 values": {"quotaCol": "kind"},
        "a million pairs kept apart": {"apartCol": "pair"},
    }
    with _with_columns(data.mixture(_ROWS, 16, 100)) as frame:
        runs = {who: timed(partial(bounded(_ROWS, **own).fit, frame)) for who, own in cases.items()}
    for who, (seconds, model) in runs.items():
        sheet.run(who, seconds, model.summary.trainingCost, model.summary.clusterSizes)
    base = runs.pop("no other constraint")[0]
    for who, (seconds, model) in runs.items():
        sheet.at_most(f"{who}: times the plain fit", seconds / base, 3)
        sheet.notes.append(
            f"{who}: {model.summary.numPasses} passes, a gap of {model.summary.gap:.2g}."
        )


def each_constraint(sheet: Sheet) -> None:
    sheet.title = "Spark, 2,000,000 x 16, k=100, within 10%: the fit under each constraint"
    values = data.mixture(_ROWS, 16, 100)
    with _with_columns(values) as frame:
        cases: dict[str, dict[str, Any]] = {
            "no other constraint": {},
            "loads": {
                "loadCol": "load",
                "minSize": None,
                "maxSize": None,
                "balanced": True,
                "tolerance": 0.1,
            },
            "outliers, by distance": {"outlierDistance": 6.0},
            "outliers, trimmed": {"maxOutliers": 20_000},
            "radius": {"maxRadius": 16.0},
            "links": {"linkCol": "link"},
            "pins": {"pinCol": "label"},
            "seeds": {"seedCol": "label"},
            "10 fixed centers": {"initialCenters": values[:10], "fixedCenters": range(10)},
            "move penalty": {"previousCol": "previous", "movePenalty": 1.0},
        }
        runs = {
            who: timed(partial(bounded(_ROWS).setParams(**params).fit, frame))
            for who, params in cases.items()
        }
    for who, (seconds, model) in runs.items():
        sheet.run(who, seconds, model.summary.trainingCost, model.summary.clusterSizes)
    base = runs.pop("no other constraint")[0]
    for who, (seconds, _) in runs.items():
        sheet.at_most(f"{who}: times the plain fit", seconds / base, 2)
    arcs = max(model.summary.maxArcsGathered for _, model in runs.values())
    sheet.at_most("most arcs gathered (the automatic cap)", arcs, 200_000)
    sheet.at_most("loads: gap to the relaxation, %", 100 * runs["loads"][1].summary.gap, 0.1)
    sheet.notes.append("Each constraint makes another problem, so the costs do not compare.")


def groups(sheet: Sheet) -> None:
    sheet.title = "2,000 groups of 500 x 2, k=10, within 10%, fast effort: Spark against a loop"
    rng, (low, high) = np.random.default_rng(0), within_tenth(500, 10)
    parts = [data.mixture(500, 2, 10, seed) for seed in range(2000)]
    rows = np.column_stack([np.vstack(parts), np.arange(2000).repeat(500)])[rng.permutation(10**6)]
    with cached(local_session(), np.array_split(rows, 4)) as packed:
        values = sf.unwrap_udt("features")["values"]
        frame = packed.select(
            sf.slice(values, 1, 2).alias("features"), values[2].cast("int").alias("day")
        )
        stage = ConstrainedKMeans(k=10, minSize=low, maxSize=high, groupCol="day", effort="fast")
        ours, model = timed(partial(stage.fit, frame))
    sheet.run("groupCol", ours, model.summary.trainingCost, model.summary.clusterSizes)
    alone = partial(
        KMeansConstrained, 10, low, high, n_init="auto", max_iter=20, effort="fast", random_state=0
    )
    loop, fits = timed(lambda: [alone().fit(part) for part in parts])
    sizes = [np.bincount(fit.labels_) for fit in fits]
    sheet.run("a loop on arrays", loop, sum(fit.inertia_ for fit in fits), sizes)
    sheet.at_most("times the loop's time", ours / loop, 2)
    sheet.notes.append(
        "The loop runs in one process, and stops by the `tol` rule of arrays, not by Spark's."
    )

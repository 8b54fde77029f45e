"""Fits on Spark under side constraints, beside the fit with size bounds alone."""

from functools import partial
from typing import Any

import numpy as np
from pyspark.ml.functions import vector_to_array
from pyspark.sql import functions as sf

from . import data
from .session import bounded, cached, local_session
from .sheet import Run, Sheet, timed

_PLAIN = "Size bounds alone"
_CASES: dict[str, dict[str, Any]] = {
    _PLAIN: {},
    "With two balances within 5%": {"loadBounds": {"load": 0.05, "hours": 0.05}},
    "With an even quota of 5 values": {"quotaCol": "kind"},
}


def side_constraints(sheet: Sheet) -> None:
    # The full size is more than the driver's sample holds, so its fits take passes.
    rows, k = (2000, 4) if sheet.quick else (400_000, 50)
    runs = {}
    with cached(local_session(), np.array_split(data.mixture(rows, 16, k), 4)) as plain:
        frame = plain.select(
            "features",
            sf.ceil(sf.exp(2 + sf.randn(0))).alias("load"),
            sf.exp(sf.randn(3) / 2 + vector_to_array(sf.col("features"))[0] / 20).alias("hours"),
            sf.floor(sf.rand(4) ** 2 * 5).alias("kind"),
        ).localCheckpoint()
        for who, params in _CASES.items():
            seconds, model = timed(partial(bounded(rows, k, **params).fit, frame))
            summary = model.summary
            runs[who] = Run(seconds, summary.trainingCost, summary.clusterSizes)
            sheet.notes.append(f"{who}: {summary.numPasses} passes, a gap of {summary.gap:.2g}.")
    sheet.compare(runs)
    sheet.method = f"These are fits of {rows:,} x 16 rows with k={k}, without their labeling."
    slowest = max(run.seconds for run in runs.values())
    sheet.at_most("the slowest, over the plain fit", slowest / runs[_PLAIN].seconds, 3)

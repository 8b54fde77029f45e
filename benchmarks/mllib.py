"""Default fits beside MLlib's block solver with native BLAS, each side in a session of its own."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from pyspark.ml.clustering import KMeans

from . import data
from .arrays import OURS
from .session import bounded, cached, cold_session, fit_and_label
from .sheet import Sheet

MLLIB = "MLlib, no bounds"


def _two_fits(who: str, rows: int, width: int, k: int) -> list[dict[str, Any]]:
    """Time the first fit of a new session, and then a second."""
    sheet, stage = Sheet(False), bounded(rows, k) if who == OURS else None
    with cold_session() as session:
        with cached(session, np.array_split(data.mixture(rows, width, k), 4)) as frame:
            for turn in ("first fit", "second fit"):
                fit_and_label(sheet, f"{who}, {turn}", stage or KMeans(k=k, solver="block"), frame)
        jvm: Any = session._jvm
        blas = jvm.dev.ludovic.netlib.blas.BLAS.getInstance().getClass().getSimpleName()
    if who == MLLIB and blas != "JNIBLAS":
        raise RuntimeError(f"MLlib ran on {blas}. Install a native BLAS: libopenblas0 on Debian.")
    return sheet.runs


def against_mllib(rows: int, width: int, k: int, target: float | None, sheet: Sheet) -> None:
    sheet.title = f"Spark, {rows:,} x {width}, k={k}, default fit plus labeling"
    for who in (OURS, MLLIB):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            sheet.runs += fresh.submit(_two_fits, who, rows, width, k).result()
    if target is None:
        return
    cold, warm, their_cold, their_warm = (run["seconds"] for run in sheet.runs)
    sheet.at_most("times MLlib's time, in a new session", cold / their_cold, target)
    sheet.at_most("times MLlib's time, in a warm one", warm / their_warm, target)

"""Default fits beside MLlib's block solver with native BLAS, each side in a session of its own.

Much of our time goes to the JVM, which decodes the cached vectors for the fit, for two checks that
the rows are unchanged, and for the labels. Only input straight from files can skip those checks.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from pyspark.ml.clustering import KMeans

from . import data
from .session import bounded, cached, cold_session, fit_and_label
from .sheet import OURS, Run, Sheet

MLLIB = "MLlib, no bounds"


class Shape(NamedTuple):
    rows: int
    width: int
    k: int


def _fits(who: str, shapes: list[Shape]) -> list[Run]:
    """Fit and label each shape in turn, in one new session."""
    runs = []
    with cold_session() as session:
        for rows, width, k in shapes:
            stage = bounded(rows, k) if who == OURS else KMeans(k=k, solver="block")
            with cached(session, np.array_split(data.mixture(rows, width, k), 4)) as frame:
                runs.append(fit_and_label(stage, frame)[0])
        jvm: Any = session._jvm
        blas = jvm.dev.ludovic.netlib.blas.BLAS.getInstance().getClass().getSimpleName()
    if who == MLLIB and blas != "JNIBLAS":
        raise RuntimeError(f"MLlib ran on {blas}. Install a native BLAS: libopenblas0 on Debian.")
    return runs


def _compare(sheet: Sheet, shapes: list[Shape]) -> None:
    runs = {}
    for who in (MLLIB, OURS):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            runs[who] = fresh.submit(_fits, who, shapes).result()
    for index, (rows, _, k) in enumerate(shapes):
        sheet.compare({who: own[index] for who, own in runs.items()}, f"{rows:,} rows, k={k}: ")
    share = runs[OURS][-1].seconds / runs[MLLIB][-1].seconds
    sheet.at_most("times MLlib's time, on the last shape", share, 0.3)


def narrow_rows(sheet: Sheet) -> None:
    full = [Shape(50_000, 16, 10), Shape(1_000_000, 16, 100)]
    _compare(sheet, [Shape(2000, 16, 4)] if sheet.quick else full)
    sheet.method = "Each side has one new session, and fits the small table first."


def wide_rows(sheet: Sheet) -> None:
    """Here too many rows lie near a boundary for a working set, so each pass reads them all."""
    _compare(sheet, [Shape(500_000, 128, 256)])

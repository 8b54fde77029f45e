"""Cases with graded memberships."""

import tracemalloc
from functools import partial
from itertools import pairwise

import numpy as np

from ckmeans_spark import ConstrainedFuzzyCMeans
from ckmeans_spark.local import FuzzyCMeansConstrained

from . import data
from .arrays import OURS
from .session import cached, fit_and_label, local_session
from .sheet import Sheet, side_by_side


def against_scikit_fuzzy(sheet: Sheet) -> None:
    from skfuzzy import cmeans

    sheet.title = "Arrays, 200,000 x 16, k=20: fuzzy c-means, no bounds, same start, 20 iterations"
    values = data.mixture(200_000, 16, 20)
    first = FuzzyCMeansConstrained(20, init=values[:20], max_iter=0).fit(values).memberships_
    stage = FuzzyCMeansConstrained(20, init=values[:20], max_iter=20, tol=0)
    (ours, model), (theirs, found) = side_by_side(
        [partial(stage.fit, values), partial(cmeans, values.T, 20, 2, 0, 21, init=first.T)], 2
    )
    sheet.run(OURS, ours, model.objective_, model.membership_sums_.round().astype(int))
    sheet.run(
        "scikit-fuzzy",
        theirs,
        (found[1] ** 2 * found[3] ** 2).sum(),
        found[1].sum(axis=1).round().astype(int),
    )
    sheet.at_least("times faster an iteration", theirs / found[5] / (ours / model.n_iter_), 3)
    sheet.notes.append("Our time includes the checks, the labels and the array of memberships.")
    sheet.notes.append(
        "Cost is the fuzzy objective, and sizes are the rounded sums of the memberships."
    )


def _equal_sizes(iterations: int, negative: bool = False) -> ConstrainedFuzzyCMeans:
    return ConstrainedFuzzyCMeans(
        k=20, balanced=True, allowNegative=negative, maxIter=iterations, tol=0
    )


def passes(sheet: Sheet) -> None:
    sheet.title = "Spark, 2,000,000 x 16, k=20: fuzzy c-means, equal sizes, 6 iterations and labels"
    session = local_session()
    # In the usual mixture the centers merge, and no membership reaches 0. Far blobs are harder.
    for apart, forms in ((2, [False]), (10, [True, False])):
        with cached(session, data.mixture_parts(2_000_000, 16, 20, 500_000, apart=apart)) as frame:
            for negative in forms:
                who = "closed form" if negative else "default"
                who += ", blobs 5 times as far apart" * (apart > 2)
                run = fit_and_label(sheet, who, _equal_sizes(6, negative), frame)
                most = max(b - a for a, b in pairwise([1, *run.passes_by_iteration]))
                sheet.at_most(f"{who}: most passes in an iteration", most, 2 if negative else 4)
                spread = np.ptp(run.summary.membershipSums)
                sheet.notes.append(f"{who}: the membership sums differ by {spread:.1e} rows.")


def memory(sheet: Sheet) -> None:
    sheet.title = "Spark, k=20, 16 features: the driver's memory in a fuzzy fit of 1 iteration"
    session, peaks = local_session(), []
    stage = _equal_sizes(1).setParams(sampleSize=100_000, maxDriverArcs=200_000, effort="fast")
    sheet.table = [["Rows", "Peak of the fit's Python allocations, MB"]]
    for rows in (1_000_000, 4_000_000):
        with cached(session, data.mixture_parts(rows, 16, 20, 500_000)) as frame:
            tracemalloc.start()
            stage.fit(frame)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        sheet.table.append([f"{rows:,}", f"{peaks[-1] / 1e6:.0f}"])
    sheet.at_most("peak at four times the rows, over the first", peaks[1] / peaks[0], 1.1)
    sheet.notes.append(
        "The driver's caps are fixed here; unset, they grow with the rows to a limit."
    )

"""Cases with graded memberships."""

from functools import partial
from itertools import pairwise

import numpy as np

from ckmeans_spark import ConstrainedFuzzyCMeans
from ckmeans_spark.local import FuzzyCMeansConstrained

from . import data
from .arrays import OURS
from .session import cached, fit_and_label, local_session
from .sheet import Sheet, peak_gigabytes, side_by_side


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


def passes(sheet: Sheet) -> None:
    sheet.title = (
        "Spark, k=20, 16 features: fuzzy c-means with equal sizes, 8 iterations and labels"
    )
    session, peaks = local_session(), []
    # In the usual mixture the centers merge, and no membership reaches 0. Far blobs are harder.
    runs = (
        (2_000_000, True, 2),
        (2_000_000, False, 2),
        (2_000_000, False, 10),
        (4_000_000, False, 2),
    )
    for rows, negative, apart in runs:
        stage = ConstrainedFuzzyCMeans(
            k=20,
            balanced=True,
            allowNegative=negative,
            maxIter=8,
            tol=0,
            sampleSize=100_000,
            maxDriverArcs=200_000,
        )
        who = f"{rows:,} rows, {'closed form' if negative else 'default'}"
        who += ", blobs 5 times as far apart" * (apart > 2)
        with cached(session, data.mixture_parts(rows, 16, 20, 500_000, apart=apart)) as frame:
            run = fit_and_label(sheet, who, stage, frame)
        peaks.append(peak_gigabytes())
        most = max(later - earlier for earlier, later in pairwise([1, *run.passes_by_iteration]))
        sheet.at_most(f"{who}: most passes in an iteration", most, 2 if negative else 4)
        sheet.notes.append(
            f"{who}: the membership sums differ by {np.ptp(run.summary.membershipSums):.1e} rows."
        )
    sheet.at_most("driver's peak memory, 4,000,000 rows over 2,000,000", peaks[3] / peaks[2], 1.1)

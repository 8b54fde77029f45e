"""Redraw figures 2 and 3 of Bradley, Bennett and Demiriz as docs/bradley.png.

    python -m benchmarks.bradley_figures

The data are Ionosphere (Sigillito; 33 features) and the 683-row Wisconsin set (Wolberg and
Mangasarian), both standardized. Each point is the mean of 30 starts from random rows, the same for
both algorithms. The cost is the paper's objective (1), with each row at its nearest center.

The figures agree with the paper, but for two things. On Ionosphere at k=20, its text has the cost
ratio above 1 from a minimum of 10, where ours is still just below. And it calls the Wisconsin
results similar, while in ours a minimum gains a little at k=5, but next to nothing at k=10 or 20.
"""

from dataclasses import replace

import numpy as np

from ckmeans_spark._core.types import Floats
from ckmeans_spark._settings.conventions import LIKE_SKLEARN
from ckmeans_spark.local import KMeansConstrained

from . import data
from .publish import DOCS

_STARTS = 30
_MINIMUMS = np.array([1, 5, 10, 15, 20, 25, 30, 40, 50])
_SETS = {"ionosphere": "Ionosphere", "breast_cancer_wisconsin": "Wisconsin"}


def standardized(name: str) -> Floats | None:
    values = data.public(name)
    if values is None:
        return None
    values = values[:, values.std(axis=0) > 0]
    return (values - values.mean(axis=0)) / values.std(axis=0)


class _AsInThePaper(KMeansConstrained):
    """An empty cluster keeps its center, as in the paper's equation 5."""

    _conventions = replace(LIKE_SKLEARN, reseeds_given=False)


def experiment(values: Floats, k: int, minimums: list[int]) -> tuple[Floats, Floats]:
    """For each minimum: plain k-means' mean count of clusters below it, and the mean cost ratio.

    Both algorithms start from the same random rows. Objective (1) puts each row at its nearest
    center, so it is not the bounded fit's own cost.
    """
    rng = np.random.default_rng(0)
    small = np.zeros(len(minimums))
    costs = np.zeros(len(minimums) + 1)
    for _ in range(_STARTS):
        start = values[rng.choice(len(values), k, replace=False)]
        fits = [
            _AsInThePaper(k, least, init=start, tol=0).fit(values) for least in (None, *minimums)
        ]
        small += (np.bincount(fits[0].labels_, minlength=k)[:, None] < minimums).sum(axis=0)
        costs += [(fit.transform(values).min(axis=1) ** 2).sum() for fit in fits]
    return small / _STARTS, costs[1:] / costs[0]


def draw() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    for (name, title), (above, below) in zip(_SETS.items(), figure.subplots(2, 2).T, strict=True):
        if (values := standardized(name)) is None:
            raise SystemExit(f"{name}.csv is not in {data.SHARED}.")
        for k in (5, 10, 20):
            minimums = _MINIMUMS[k * _MINIMUMS <= len(values)].tolist()
            small, ratios = experiment(values, k, minimums)
            print(
                title,
                f"k={k}",
                *(
                    f"{m}: {s:.1f}, {r:.3f};"
                    for m, s, r in zip(minimums, small, ratios, strict=True)
                ),
            )
            above.plot(minimums, small, "o-", label=f"k = {k}")
            below.plot(minimums, ratios, "o-")
        above.set(title=f"Figure 2, {title}", ylabel="plain clusters below the minimum")
        below.set(title=f"Figure 3, {title}", ylabel="bounded over plain cost", xlabel="minimum")
        below.axhline(1, color="gray", linewidth=0.8)
        above.legend(frameon=False)
    figure.savefig(DOCS / "bradley.png", dpi=85)


if __name__ == "__main__":
    draw()

"""Redraw the figures of Höppner and Klawonn as docs/fuzzy.png, on data rebuilt from their text.

    python -m benchmarks.fuzzy_figures

They use the closed form. Titles give the membership sums, and pale rows have a negative membership.

Two things differ from the paper's text. The negative mass in figure 4 is about 1% of the rows,
where the paper has under 0.5%. And figure 8 needs our search for the first centers. From the
unbounded result, the spare center is not repelled, but merges with the one that is held at its
bound, and has a sum near 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ckmeans_spark import prototype_distance
from ckmeans_spark._core.types import Floats
from ckmeans_spark.local import FuzzyCMeansConstrained

from .publish import DOCS

POSITIONS = np.linspace(0, 5, 101)


@dataclass(frozen=True)
class Example:
    """Plain fuzzy c-means, and the closed form under size constraints."""

    values: Floats
    plain: Any
    bounded: Any

    @classmethod
    def of(cls, values: Floats, start: Any, search: bool = False, **sizes: Any) -> "Example":
        plain = FuzzyCMeansConstrained(None, init=start).fit(values)
        bounded = FuzzyCMeansConstrained(
            None,
            init="k-means++" if search else start,
            random_state=0,
            allow_negative=True,
            **sizes,
        )
        return cls(values, plain, bounded.fit(values))


def _blobs(*parts: tuple[int, Any, Any]) -> Floats:
    rng = np.random.default_rng(0)
    return np.vstack([rng.normal(mean, spread, (count, 2)) for count, mean, spread in parts])


def dense_corner() -> Example:
    """Figures 2 (left) and 4: a dense cluster at the top left, among sparse rows."""
    sparse = np.random.default_rng(1).uniform(0, 10, (150, 2))
    values = np.vstack([_blobs((100, (1.5, 8.5), 0.6)), sparse])
    return Example.of(values, [[1.5, 8.5], [2, 2], [8, 2], [8, 8], [5, 5]], balanced=True)


def fading_density() -> Example:
    """Figures 2 (right) and 6: the density falls from left to right."""
    rng = np.random.default_rng(0)
    along = -3 * np.log(1 - 0.98 * rng.random(300))
    values = np.column_stack([along, rng.uniform(0, 4, 300)])
    return Example.of(values, [[1, 1], [1, 3], [4, 2], [7, 2], [11, 2]], balanced=True)


def three_outliers() -> Example:
    """Figure 7: two clusters of 50 rows and three outliers; the two are held to 34."""
    values = _blobs((50, (6, 9), 0.7), (50, (10, 6), 0.7), (3, (-3, -3), 0.3))
    sizes = [34, 34, None]
    return Example.of(values, [[6, 9], [10, 6], [-3, -3]], size_min=sizes, size_max=sizes)


def two_bands() -> Example:
    """Figure 8: two long clusters of 100 rows; one of the lower centers is held to 100."""
    values = _blobs((100, (0, 0), (1.2, 0.25)), (100, (0, 5), (1.2, 0.25)))
    sizes = [100, None, None, None]
    return Example.of(
        values, [[-1, 0], [1, 0], [-1, 5], [1, 5]], search=True, size_min=sizes, size_max=sizes
    )


def moving_prototype(size: float) -> list[Any]:
    """Figures 12 and 13: prototype a, of that size, moves up the diagonal past f, g and then e."""
    fixed = [[1.3, 4.7], [3.5, 3.5], [0.6, 1.4], [1.4, 0.6]]
    return [
        prototype_distance(
            [[x, x], [1, 5], [5.5, 1.5]], [size, 20, 20], fixed, [20, 20, size / 2, size / 2]
        )
        for x in POSITIONS
    ]


def _scatter(axes: Any, values: Floats, model: Any, title: str) -> None:
    negative, colors = model.memberships_.min(axis=1) < 0, model.memberships_.argmax(axis=1)
    for chosen, alpha in ((~negative, 0.9), (negative, 0.3)):
        axes.scatter(*values[chosen].T, 9, [f"C{color}" for color in colors[chosen]], alpha=alpha)
    axes.scatter(*model.cluster_centers_.T, 70, "black", marker="+")
    axes.set_title(f"{title}\n{' '.join(f'{size:.0f}' for size in model.membership_sums_)}", size=9)
    axes.set(xticks=[], yticks=[])


def draw() -> None:
    from matplotlib.figure import Figure

    figure: Any = Figure(figsize=(12, 8), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[2, 1])
    examples = {
        ("2, left", "4"): dense_corner(),
        ("2, right", "6"): fading_density(),
        ("7, left", "7, right"): three_outliers(),
        ("8, left", "8, right"): two_bands(),
    }
    for (plain, bounded), (names, example) in zip(
        top.subplots(2, 4).T, examples.items(), strict=True
    ):
        _scatter(plain, example.values, example.plain, f"Figure {names[0]}: no bounds")
        _scatter(bounded, example.values, example.bounded, f"Figure {names[1]}: with sizes")
    distances, shares = bottom.subplots(1, 2)
    for number, size in enumerate((40, 10), 1):
        found = [result.distance for result in moving_prototype(size)]
        distances.semilogy(POSITIONS, found, label=f"experiment {number}: a has size {size}")
    shares.plot(
        POSITIONS, [result.matching[0] for result in moving_prototype(40)], label=list("defg")
    )
    for axes, title in ((distances, "left: distance"), (shares, "right: where the rows of a go")):
        axes.set_title(f"Figure 13, {title}", size=9)
        axes.set_xlabel("position of a")
        axes.legend(frameon=False, fontsize=8)
    figure.savefig(DOCS / "fuzzy.png", dpi=85)


if __name__ == "__main__":
    draw()

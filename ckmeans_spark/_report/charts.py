"""The report's pictures. Each has a bounded number of marks, whatever the rows and k."""

import numpy as np

from .._core.types import Floats, Ints
from .._metrics.squared import LongitudeFirst
from .facts import Facts
from .svg import Plot, extent

_COLORS = 12
_NUMBERED = 60
# A few spare directions and a few rounds find the two main axes well enough for a picture.
_DIRECTIONS, _ROUNDS = 12, 5
_COMPARED_IN_PAIRS = 1000  # For up to this many centers, that beats importing a tree.


def cluster_picture(facts: Facts) -> tuple[str, int]:
    """Draw a sample of the rows in their clusters' colors. Also return how many there are."""
    found, metric, labels = facts.result, facts.options.metric, facts.inspection.labels
    rows, k, stretch, titles = facts.inspection.sample, found.k, None, facts.titles
    embedded = np.vstack([part.points(metric) for part in found.parts])
    if len(facts.features) <= 2:
        points = metric.restore(rows.points(slice(None)))
        centers = found.centers
        names = facts.features
        if metric.name == "cosine":
            stretch = 1.0
    else:
        # The axes are those along which the rows vary most, found without densifying them.
        mean = np.asarray(rows.values.mean(axis=0)).ravel()
        spanning = embedded if rows.is_sparse or rows.width > 500 else rows.values
        axes = _principal_axes(np.vstack([spanning - mean, 0 * mean]))
        points, centers = rows.values @ axes - mean @ axes, (embedded - mean) @ axes
        names, stretch = ["first principal component", "second principal component"], 1.0
    if isinstance(metric, LongitudeFirst):
        points, centers = points[:, ::-1], centers[:, ::-1]
    if metric.name == "haversine":
        west = _western_edge(points[:, 1])
        points, centers = (
            np.column_stack([(p[:, 1] - west) % 360 + west, p[:, 0]]) for p in (points, centers)
        )
        names = ["longitude", "latitude"]
        stretch = 1 / max(0.3, np.cos(np.radians(np.median(points[:, 1]))))
        stretch = 1.0 if np.ptp(points[:, 0]) > 180 else stretch
    elif points.shape[1] == 1:
        points = np.column_stack([points, labels])
        centers = np.column_stack([centers, np.arange(k)])
        names = [names[0], "cluster"]
    shown = np.vstack([points, centers])
    plot = Plot(extent(shown[:, 0]), extent(shown[:, 1]), 1000, 600)
    if stretch:
        plot.keep_shape(stretch)
    plot.axes(
        names[0],
        names[1],
        whole_y=len(facts.features) == 1,
        wrap_x=metric.name == "haversine",
    )
    colors, size = _colors(centers), float(np.clip(350 / np.sqrt(len(points)), 2.4, 8))
    if k <= 300:
        for cluster in range(k):
            tip = f"Cluster {titles[cluster]}: {found.sizes[cluster]:,} rows"
            x, y = points[labels == cluster].T
            plot.dots(x, y, f"c{colors[cluster]}", size, tip)
    else:
        for color in range(_COLORS):
            x, y = points[(colors[labels] == color) & (labels >= 0)].T
            plot.dots(x, y, f"c{color}", size)
    if (labels < 0).any():
        x, y = points[labels < 0].T
        plot.dots(x, y, "outlier", size, f"Outliers: {found.outliers:,} rows")
    if k <= _NUMBERED and not facts.result.groups:
        plot.labels(*centers.T)
    return plot.svg("A sample of the rows, colored by cluster"), len(points)


def _western_edge(longitudes: Floats) -> float:
    """Cut the globe at the date line, unless the places straddle it and leave a wide gap."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return float(ordered[widest] + gaps[widest] / 2) if gaps[widest] > max(90, gaps[-1]) else -180.0


def _principal_axes(centered: Floats) -> Floats:
    """Return the two directions of most variance as columns, by subspace iteration."""
    basis = np.random.default_rng(0).normal(size=(centered.shape[1], _DIRECTIONS))
    for _ in range(_ROUNDS):
        basis = np.linalg.qr(centered.T @ np.linalg.qr(centered @ basis)[0])[0]
    axes = basis @ np.linalg.svd(centered @ basis, full_matrices=False)[2][:2].T
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])


def _nearest(points: Floats, count: int) -> Ints:
    """Return the `count` nearest points to each, itself first."""
    if len(points) <= _COMPARED_IN_PAIRS:
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        return np.argsort(distances, axis=1, kind="stable")[:, :count]
    from scipy.spatial import KDTree

    return KDTree(points).query(points, list(range(1, count + 1)))[1]


def _colors(centers: Floats) -> Ints:
    """Give each cluster the color whose nearest use so far is farthest away."""
    k = len(centers)
    neighbors = _nearest(centers, min(k, 40))
    colors = np.full(k, -1)
    for cluster, near in enumerate(neighbors):
        used = list(dict.fromkeys(colors[near][colors[near] >= 0].tolist()))
        fresh = [
            color % _COLORS
            for color in range(cluster, cluster + _COLORS)
            if color % _COLORS not in used
        ]
        colors[cluster] = fresh[0] if fresh else used[-1]
    return colors


def size_chart(facts: Facts) -> str:
    """Draw each cluster's size between its bounds, and the size that it would have without."""
    found, free = facts.result, facts.inspection.free_amounts
    sizes = found.amounts
    k, capped = found.k, found.upper < sizes.sum()
    order = np.arange(k) if k <= _NUMBERED else np.lexsort((free, sizes))
    order = order[np.linspace(0, k - 1, min(k, 2000)).astype(int)]
    x = np.linspace(0, k - 1, len(order))
    top = max(sizes.max(), free.max(), min(found.upper[capped].max(initial=0), 3 * sizes.max()))
    plot = Plot((-0.6, k - 0.4), (0, 1.06 * top or 1), 500, 300)
    plot.axes(
        "cluster" if k <= _NUMBERED else "clusters, by size",
        "rows" if found.loads is None else "load",
        True,
        True,
    )
    step = 398 / (len(order) + 0.2)
    plot.segments((x, 0 * x), (x, sizes[order]), "bar", step * (0.7 if k <= _NUMBERED else 1.3))
    half = (k + 0.2) / len(order) / 2
    for limits, drawn in (
        (found.lower, found.lower > 0),
        (found.upper, capped & (found.upper <= top)),
    ):
        at, height = x[drawn[order]], limits[order][drawn[order]]
        plot.segments((at - half, height), (at + half, height), "bound", 2)
    plot.dots(x, free[order], "free", float(np.clip(step * 0.5, 2, 7)))
    return plot.svg("Cluster sizes against their bounds")


def cost_chart(costs: list[float]) -> str:
    steps = np.arange(len(costs))
    plot = Plot((-0.4, max(1, len(costs) - 1) + 0.4), extent(costs, 0.08), 500, 300)
    plot.axes("iteration", "cost", whole_x=True)
    plot.line(steps, costs, "curve")
    plot.dots(steps, costs, "curve", 6 if len(costs) < 50 else 2)
    return plot.svg("Cost by iteration")

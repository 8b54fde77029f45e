"""The report's pictures. Each has a bounded number of shapes, whatever the rows and k."""

import numpy as np

from .._core.types import Floats, Ints
from .._metrics.squared import LongitudeFirst
from .facts import Facts
from .svg import Plot, extent

# The colors that style.css defines, and how many near clusters a cluster's color avoids.
COLORS = 12
_NEIGHBORS = 40
# Up to these k, clusters show their numbers, a tip under the pointer, and a bar each.
_NUMBERED = 60
_WITH_TIPS = 300
_MAX_BARS = 2000
# A few spare directions and a few rounds find the two main axes well enough for a picture.
_DIRECTIONS, _ROUNDS = 12, 5
_COMPARED_IN_PAIRS = 1000  # For up to this many centers, that beats importing a tree.
# Past this many features, the axes come from the centers, which is quicker than from the rows.
_MAX_PCA_WIDTH = 500
_PCA_ROWS = 2500  # About this many rows show the main axes as well as all that are drawn.

# A degree of longitude is drawn at least this share as long as one of latitude, even at a pole.
MIN_LONGITUDE_SCALE = 0.3
# The degrees that must be empty for a map to be cut there, in place of the date line.
_WIDE_GAP = 90

# Sizes in pixels, chosen by eye.
_PICTURE = (1000, 600)
_CHART = (500, 300)
_DOT_SCALE = 350  # A row's dot is this over the square root of their number, within a range.
_DOT_SIZES = (2.4, 8)
_FREE_DOT_SIZES = (2, 7)
_BOUND_WIDTH = 2
_LARGE_COST_DOT, _SMALL_COST_DOT = 6, 2
_MANY_COSTS = 50  # From this many iterations on, the dots are small.

# Proportions, chosen by eye. A bar's width is in steps between bars: many overlap into an area.
_BAR_WIDTH, _OVERLAPPING_BAR_WIDTH = 0.7, 1.3
_HEADROOM = 1.06
_COST_MARGIN = 0.08
# A maximum above this many times the largest size is not drawn, as it would flatten the bars.
_HIGHEST_BOUND = 3


def _projected(facts: Facts) -> tuple[Floats, Floats, list[str], float | None]:
    """Return the sample and the centers in at most two dimensions, and the axes' names.

    The last value is the `stretch` that keeps their shape, or None if their units may differ.
    """
    found, metric, rows = facts.result, facts.options.metric, facts.inspection.sample
    if len(facts.features) <= 2:
        points = metric.restore(rows.points(slice(None)))
        return points, found.centers, facts.features, 1.0 if metric.name == "cosine" else None
    # The axes are those along which the rows vary most, found without densifying them.
    embedded = np.vstack([part.points(metric) for part in found.parts])
    mean = np.asarray(rows.values.mean(axis=0)).ravel()
    spanning = embedded if rows.is_sparse or rows.width > _MAX_PCA_WIDTH else rows.values
    spanning = spanning[:: max(1, len(spanning) // _PCA_ROWS)]
    axes = _principal_axes(np.vstack([spanning - mean, 0 * mean]))  # Two axes need two rows.
    points = rows.values @ axes - mean @ axes
    centers = embedded @ axes - mean @ axes
    return points, centers, ["first principal component", "second principal component"], 1.0


def cluster_picture(facts: Facts) -> tuple[str, int]:
    """Draw a sample of the rows in their clusters' colors. Also return how many there are."""
    found, metric, labels = facts.result, facts.options.metric, facts.inspection.labels
    k = found.k
    points, centers, names, stretch = _projected(facts)
    if isinstance(metric, LongitudeFirst):
        points, centers = points[:, ::-1], centers[:, ::-1]
    if metric.name == "haversine":
        west = western_edge(points[:, 1])
        points, centers = _on_map(points, west), _on_map(centers, west)
        names = ["longitude", "latitude"]
        longitude_scale = np.cos(np.radians(np.median(points[:, 1])))
        spans_the_globe = np.ptp(points[:, 0]) > 180
        stretch = 1.0 if spans_the_globe else 1 / max(MIN_LONGITUDE_SCALE, longitude_scale)
    elif points.shape[1] == 1:
        points = np.column_stack([points, labels])
        centers = np.column_stack([centers, np.arange(k)])
        names = [names[0], "cluster"]
    shown = np.vstack([points, centers])
    plot = Plot(extent(shown[:, 0]), extent(shown[:, 1]), *_PICTURE)
    if stretch:
        plot.keep_shape(stretch)
    plot.axes(names[0], names[1], whole_y=len(facts.features) == 1, wrap_x=facts.in_km)
    colors = _colors(centers)
    size = float(np.clip(_DOT_SCALE / np.sqrt(len(points)), *_DOT_SIZES))
    if k <= _WITH_TIPS:
        for cluster in range(k):
            tip = f"Cluster {facts.titles[cluster]}: {found.sizes[cluster]:,} rows"
            x, y = points[labels == cluster].T
            plot.dots(x, y, f"c{colors[cluster]}", size, tip)
    else:
        for color in range(COLORS):
            x, y = points[(colors[labels] == color) & (labels >= 0)].T
            plot.dots(x, y, f"c{color}", size)
    if (labels < 0).any():
        x, y = points[labels < 0].T
        plot.dots(x, y, "outlier", size, f"Outliers: {found.outliers:,} rows")
    if k <= _NUMBERED and not facts.result.groups:
        plot.labels(*centers.T)
    return plot.svg("A sample of the rows, colored by cluster"), len(points)


def _on_map(places: Floats, west: float) -> Floats:
    """Turn latitudes and longitudes into x and y on a map that starts at the longitude `west`."""
    latitudes, longitudes = places.T
    return np.column_stack([(longitudes - west) % 360 + west, latitudes])


def western_edge(longitudes: Floats) -> float:
    """Cut the globe at the date line, unless the places straddle it and leave a wide gap."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    if gaps[widest] > max(_WIDE_GAP, gaps[-1]):
        return float(ordered[widest] + gaps[widest] / 2)
    return -180.0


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
    neighbors = _nearest(centers, min(k, _NEIGHBORS))
    colors = np.full(k, -1)
    for cluster, near in enumerate(neighbors):
        used = list(dict.fromkeys(colors[near][colors[near] >= 0].tolist()))
        in_turn = [(cluster + step) % COLORS for step in range(COLORS)]
        fresh = [color for color in in_turn if color not in used]
        colors[cluster] = fresh[0] if fresh else used[-1]
    return colors


def size_chart(facts: Facts) -> str:
    """Draw each cluster's size between its bounds, and the size that it would have without."""
    found, free = facts.result, facts.inspection.free_amounts
    unit = "rows" if found.loads is None else "load"
    return bounds_chart(found.amounts, found.lower, found.upper, unit, free)


def bounds_chart(
    sizes: Floats, lower: Floats, upper: Floats, unit: str, free: Floats | None = None
) -> str:
    """Draw a bar for each cluster between its bounds, and a dot for any `free` size."""
    k, dots = len(sizes), sizes if free is None else free
    numbered = k <= _NUMBERED
    capped = upper < sizes.sum()
    order = np.arange(k) if numbered else np.lexsort((dots, sizes))
    order = order[np.linspace(0, k - 1, min(k, _MAX_BARS)).astype(int)]
    x = np.linspace(0, k - 1, len(order))
    highest_bound = min(upper[capped].max(initial=0), _HIGHEST_BOUND * sizes.max())
    top = max(sizes.max(), dots.max(), highest_bound)
    # Each cluster is 1 wide, and both ends have 0.1 to spare.
    plot = Plot((-0.6, k - 0.4), (0, _HEADROOM * top or 1), *_CHART)
    x_name = "cluster" if numbered else "clusters, by size"
    plot.axes(x_name, unit, whole_x=True, whole_y=bool(top >= 1))
    step = plot.inner_width / (len(order) + 0.2)
    bar_width = step * (_BAR_WIDTH if numbered else _OVERLAPPING_BAR_WIDTH)
    plot.segments((x, 0 * x), (x, sizes[order]), "bar", bar_width)
    half = (k + 0.2) / len(order) / 2
    for bounds, drawn in ((lower, lower > 0), (upper, capped & (upper <= top))):
        at, height = x[drawn[order]], bounds[order][drawn[order]]
        plot.segments((at - half, height), (at + half, height), "bound", _BOUND_WIDTH)
    if free is not None:
        plot.dots(x, free[order], "free", float(np.clip(step / 2, *_FREE_DOT_SIZES)))
    return plot.svg(f"Each cluster's {unit} against its bounds")


def cost_chart(costs: list[float], unit: str = "cost") -> str:
    """Draw the cost after each iteration."""
    steps = np.arange(len(costs))
    plot = Plot((-0.4, max(1, len(costs) - 1) + 0.4), extent(costs, _COST_MARGIN), *_CHART)
    plot.axes("iteration", unit, whole_x=True)
    plot.line(steps, costs, "curve")
    size = _LARGE_COST_DOT if len(costs) < _MANY_COSTS else _SMALL_COST_DOT
    plot.dots(steps, costs, "curve", size)
    return plot.svg("Cost by iteration")

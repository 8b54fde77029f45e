"""The cost of an arc from a row to a center, in NumPy alone so that executors can run it.

Costs come in two precisions. A matrix product gives a whole tile at once, but loses digits to
cancellation, so it serves only as a filter: its rounding error is subtracted, which makes it a
lower bound. The few arcs that pass the filter are computed again from coordinate differences,
which is accurate and gives the same bits whatever tile a row is in.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import tiles
from .._core.keys import salts
from .._core.rows import Rows
from .._core.types import Floats, Ints, Keys
from .._metrics import squared_norms
from .result import Totals
from .terms import ArcView, Terms

# Each cost is raised by up to this fraction, by a hash of the row's content and the cluster.
# That leaves ties only between identical rows, so the optimum is unique, the same for any
# partitioning, and described by k prices and a few exceptions.
JITTER = 2.0**-32

# Two values of cost plus price count as equal within this fraction of their terms.
NOISE = 2.0**-48

# A row that the driver never sees must prefer its cluster by this fraction of those terms, so
# that every executor gives it the same label.
MARGIN = 2.0**-44

# A product's relative rounding error is at most (d + PRODUCT_EXTRA_TERMS) times the error of one
# term, which is twice the type's machine epsilon.
PRODUCT_EXTRA_TERMS = 8
_TERM_ERROR_64 = 2.0**-51
TERM_ERROR_32 = 2.0**-22

# Within these ranges a float32 product neither overflows nor loses its digits to underflow.
MAX_COST_32 = 1e30
MIN_WEIGHT_32 = 1e-16
MAX_WEIGHT_32 = 1e16
_MAX_COORDINATE_32 = 1e8
_MIN_NORM_32 = 1e-10
_MAX_NORM_32 = 1e15

# Tuning values for when float32 pays: k is above the number of centers probed, and the worst
# rounding is under this share of the squared distance between neighbors. The filter is sound with
# any error. A larger one only leaves more rows in doubt, and those are done again in float64.
_PROBED_CENTERS = 8
_MAX_ERROR_SHARE_32 = 0.5

# A product under this share of its row's squared norm has lost about three digits to cancellation.
_CANCELLED = 2e-3

# Values below this are near enough to underflow that relative margins no longer protect them.
UNDERFLOW = 1e-290


def tie_draws(keys: Keys, cluster_salts: Keys) -> Any:
    """Return a repeatable number in [0, 1) for each arc, or in a kernel for one arc."""
    top_53_bits = (keys * cluster_salts) >> np.uint64(11)
    return np.int64(top_53_bits) * 2.0**-53


class Amendments(NamedTuple):
    """The changes that constraints make to the lower bounds on some rows' arcs.

    All of a row's lower bounds rise by `added`. That of cluster `favored`, unless it is -1, then
    becomes `favored_bound`, and that of the last cluster `last_bound`, unless that is empty.
    Each array has shape (m,).
    """

    added: Floats
    favored: Ints
    favored_bound: Floats
    last_bound: Floats

    @classmethod
    def none(cls, kind: type = np.float64) -> "Amendments":
        empty: Floats = np.empty(0, kind)
        return cls(empty, np.empty(0, np.int64), empty, empty)


@dataclass(frozen=True)
class CenterCosts:
    """The cost function at k `centers`: weighted squared distance, as the `terms` change it.

    `tie_width` adds a second, absolute jitter for ties that the relative one cannot separate:
    those at a cost of zero, or under a price that dwarfs the cost.
    """

    centers: Floats
    tie_width: float = 0.0
    terms: Terms = field(default_factory=Terms)
    is_squared = True

    @cached_property
    def salts(self) -> Keys:
        return salts(len(self.centers))

    @cached_property
    def origin(self) -> Floats:
        """The point from which products are taken. One far center does not drag a median."""
        return np.asarray(np.median(self.centers, axis=0))

    @cached_property
    def norms(self) -> Floats:
        return squared_norms(self.centers)

    @cached_property
    def columns(self) -> Floats:
        """The centers' side of a product with sparse rows, of shape (d, k)."""
        return np.ascontiguousarray(-2 * self.centers.T)

    def shrink(self, kind: type = np.float64) -> float:
        """Return the factor on both squared norms that covers the rounding error of a product."""
        term_error = _TERM_ERROR_64 if kind is np.float64 else TERM_ERROR_32
        return 1 - (self.centers.shape[1] + PRODUCT_EXTRA_TERMS) * term_error

    @cached_property
    def suits_float32(self) -> bool:
        """Whether a filter in float32, at twice the speed, can tell neighboring centers apart."""
        k, width = self.centers.shape
        extent = self._factors[:, width].max()
        if not self.is_squared or k <= _PROBED_CENTERS:
            return False
        if not _MIN_NORM_32 < extent < _MAX_NORM_32:
            return False
        offsets, norms = self._factors[:, :width], self._factors[:, width]
        probed = slice(None, None, k // _PROBED_CENTERS)
        apart = norms[probed, None] + norms - offsets[probed] @ offsets.T / 2
        spacing = np.median(np.partition(apart, 1)[:, 1])  # The nearest center is itself.
        # The sorting network's tags cost about log2(k) more bits.
        error = (width + PRODUCT_EXTRA_TERMS + k / 2) * TERM_ERROR_32 * extent
        return bool(error < _MAX_ERROR_SHARE_32 * spacing)

    def filters_in_float32(self, rows: Rows, prices: Floats) -> bool:
        """Whether float32 also has the range for these rows and prices."""
        if rows.is_sparse or not self.suits_float32 or np.abs(prices).max() > MAX_COST_32:
            return False
        weights = np.ones(1) if rows.weights is None else rows.weights
        extent = max(-rows.values.min(initial=0), rows.values.max(initial=0))
        extent += np.abs(self.origin).max()
        lightest, heaviest = weights.min(initial=1), weights.max(initial=1)
        moderate_weights = MIN_WEIGHT_32 < lightest <= heaviest < MAX_WEIGHT_32
        return bool(extent < _MAX_COORDINATE_32 and moderate_weights)

    @cached_property
    def _factors(self) -> Floats:
        offsets = self.centers - self.origin
        return np.column_stack([-2 * offsets, squared_norms(offsets), np.ones((len(offsets), 2))])

    def right_factor(self, prices: Floats, kind: type = np.float64) -> Floats:
        """Return the centers' side of the product, of shape (k, d + 3)."""
        factor, shrink = self._factors.copy(), self.shrink(kind)
        factor[:, -3] *= shrink
        factor[:, -1] = self.lowered(prices, kind)
        return factor.astype(kind, copy=False)

    def factor_for(self, rows: Rows, prices: Floats, kind: type = np.float64) -> Floats:
        """Return as much of `right_factor` as `lower_bounds` reads for these rows."""
        if self.is_squared and not rows.is_sparse:
            return self.right_factor(prices, kind)
        return self.lowered(prices, kind)[:, None]

    def lowered(self, prices: Floats, kind: type) -> Floats:
        """Return the prices less their share of a product's rounding error."""
        return (prices - (1 - self.shrink(kind)) * np.abs(prices)).astype(kind, copy=False)

    def left_factor(self, rows: Rows, kind: type = np.float64) -> Floats:
        """Return the dense rows' side of the product, of shape (m, d + 3)."""
        width = rows.width
        left: Floats = np.empty((len(rows), width + 3), kind)
        offsets = np.subtract(rows.values, self.origin, out=left[:, :width], casting="same_kind")
        left[:, width:] = 1
        left[:, width + 1] = self.shrink(kind) * np.einsum("ij,ij->i", offsets, offsets)
        if rows.weights is not None:
            left[:, :-1] *= rows.weights[:, None]
        return left

    def lower_bounds(self, rows: Rows, right_factor: Floats) -> Floats:
        """Return lower bounds on weighted distance plus price for a tile, of shape (m, k)."""
        if not rows.is_sparse:
            return self.left_factor(rows, right_factor.dtype.type) @ right_factor.T
        lower_bounds = np.asarray(rows.values @ self.columns)
        lower_bounds += self.shrink() * self.norms
        lower_bounds += self.shrink() * squared_norms(rows.values)[:, None]
        if rows.weights is not None:
            lower_bounds *= rows.weights[:, None]
        lower_bounds += right_factor[:, -1]
        return lower_bounds

    def amendments(self, rows: Rows, index: Ints, prices: Floats, kind: type) -> Amendments:
        """Return the amendments that turn `lower_bounds` into lower bounds on cost plus price.

        Arcs past a cutoff are the exception: they can cost as little as its `least_cost`.
        """
        k = len(prices)
        terms = self.terms
        slack = 1 - self.shrink(kind)

        def lowered(costs: Floats, price: Floats | float) -> Floats:
            if kind is np.float32:
                costs = np.where(costs < np.inf, np.minimum(costs, MAX_COST_32), np.inf)
            return np.asarray(costs * (1 - slack) + (price - slack * np.abs(price)), kind)

        added, favored = terms.surcharges(rows, index, k - terms.extra)
        slots = np.flatnonzero(favored >= 0)
        own: Floats = np.zeros(len(index), kind)
        chosen = favored[slots]
        own[slots] = lowered(self.plain(rows, index[slots], chosen), prices[chosen])
        last: Floats = np.empty(0)
        if terms.extra:
            last = self.weighed(rows, index, np.full(len(index), k - 1), np.zeros(len(index)))
        return Amendments(lowered(added, 0.0), favored, own, lowered(last, prices[-1]))

    def amended_lower_bounds(self, rows: Rows, right_factor: Floats, prices: Floats) -> Floats:
        """Return `lower_bounds` with the constraints' amendments applied."""
        lower_bounds = self.lower_bounds(rows, right_factor)
        if self.terms:
            changes = self.amendments(rows, np.arange(len(rows)), prices, lower_bounds.dtype.type)
            if changes.added.any():
                lower_bounds += changes.added[:, None]
            for term in self.terms.each:
                if (table := term.table(rows)) is not None:
                    lower_bounds += table * self.shrink(lower_bounds.dtype.type)
            slots = np.flatnonzero(changes.favored >= 0)
            lower_bounds[slots, changes.favored[slots]] = changes.favored_bound[slots]
            if len(changes.last_bound):
                lower_bounds[:, -1] = changes.last_bound
        return lower_bounds

    def table(self, rows: Rows) -> Floats:
        """Return a tile's squared distances to about twelve digits, of shape (k, m)."""
        bare = replace(rows, weights=None)
        right = self.right_factor(np.zeros(len(self.centers)))
        if rows.is_sparse:
            found = self.lower_bounds(bare, right).T.copy()
            norms = squared_norms(rows.values)
        else:
            left = self.left_factor(bare)
            found = right @ left.T
            norms = left[:, -2]
        close = np.flatnonzero(found <= _CANCELLED * norms + UNDERFLOW)
        clusters, index = np.divmod(close, len(rows))
        found[clusters, index] = self.distances(rows, index, clusters)
        return found

    def distances(self, rows: Rows, index: Ints | None, clusters: Ints) -> Floats:
        """Return the squared distance from row `index[a]` (or row a) to `clusters[a]`."""
        result = np.empty(len(clusters))
        for part in tiles(len(clusters), rows.stored_width):
            values = rows.values_at(part if index is None else index[part])
            chosen = clusters[part]
            if rows.is_sparse:
                arc = np.repeat(np.arange(len(chosen)), np.diff(values.indptr))
                stored = self.centers[chosen[arc], values.indices]
                inside = np.bincount(arc, (values.data - stored) ** 2, len(chosen))
                outside = self.norms[chosen] - np.bincount(arc, stored**2, len(chosen))
                result[part] = inside + np.maximum(outside, 0)
            else:
                offsets = self.centers.take(chosen, axis=0)
                offsets -= values
                result[part] = squared_norms(offsets)
        return result

    def plain(self, rows: Rows, index: Ints | None, clusters: Ints) -> Floats:
        """Return the true cost of each arc, for one copy of its row."""
        return self.weighed(rows, index, clusters, self.distances(rows, index, clusters))

    def weighed(self, rows: Rows, index: Ints | None, clusters: Ints, distances: Floats) -> Floats:
        """Turn the arcs' `distances` into their true costs."""
        at = slice(None) if index is None else index
        if self.terms:
            k = len(self.centers) - self.terms.extra
            return self.terms.costs(ArcView(rows, at, clusters, k, lambda: distances, self.centers))
        return distances if rows.weights is None else distances * rows.weights[at]

    def view(self, rows: Rows, index: Ints, clusters: Ints) -> ArcView:
        """Return these arcs as a term sees them."""
        k = len(self.centers) - self.terms.extra
        measure = partial(self.distances, rows, index, clusters)
        return ArcView(rows, index, clusters, k, measure, self.centers)

    def totals(
        self, rows: Rows, index: Ints, clusters: Ints, amounts: Ints, plain: Floats | None = None
    ) -> Totals:
        """Total the arcs that carry `amounts` copies. Their true costs may be known as `plain`."""
        plain = self.plain(rows, index, clusters) if plain is None else plain
        k = len(self.centers)
        arcs = self.view(rows, index, clusters)
        cutoff = self.terms.cutoff
        pulling = amounts if cutoff is None else np.where(cutoff.is_past(arcs), 0, amounts)
        return Totals(
            np.bincount(clusters, amounts, k).astype(np.int64),
            np.bincount(clusters, amounts * plain, k).astype(np.float64),
            *rows.sums(index, clusters, pulling, self.centers),
            self.terms.tallies(arcs, amounts) if self.terms else {},
        )

    def jittered(self, plain: Floats, keys: Keys, clusters: Ints) -> Floats:
        """Return the costs that the solvers compare."""
        return plain + (JITTER * plain + self.tie_width) * tie_draws(keys, self.salts[clusters])

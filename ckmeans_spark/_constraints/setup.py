"""From the settings and a census of the rows to the engine's bounds and objective."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._assignment.objective import Anchors, Objective
from .._assignment.terms import Terms
from .._blocks.protocol import Blocks
from .._bounds import Bounds
from .._errors import InfeasibleError, InputError, RowsAtFault
from .._marks import check_pins
from .._options import Options
from .._sizes import DEFAULT_TOLERANCE
from .._types import Floats
from .census import Census, load_above, take_census


@dataclass(frozen=True)
class Setup:
    """`bounds` count units of flow. `lower` and `upper` are the same in rows, or in load."""

    options: Options
    objective: Objective
    bounds: Bounds
    lower: Floats
    upper: Floats
    rows: int
    exact_units: int | None = None
    """The total flow, if the loads needed no rounding."""
    pinned: Floats | None = None
    """The load that is pinned to each cluster, and then the load that is not."""

    @classmethod
    def unbounded(cls, options: Options, k: int, rows: int) -> "Setup":
        """Return the setup of rows that are each labeled alone."""
        bounds = Bounds.free(k, rows)
        upper = np.full(k, np.inf) if options.constraints.load else bounds.upper.astype(float)
        return cls(options, Objective(options.metric), bounds, np.zeros(k), upper, rows)

    @property
    def k(self) -> int:
        """The number of real clusters."""
        return self.bounds.k - self.objective.extra

    @property
    def unit(self) -> float | None:
        return self.objective.terms.unit


class Planner:
    """Reads the rows once, if a constraint needs that, and then sets up a problem for any k."""

    def __init__(self, blocks: Blocks, options: Options) -> None:
        self._options, self._given = options, options.constraints
        self._census = take_census(blocks) if self._given.need_census else None
        self._blocks, self._count = blocks, blocks.rows
        self.rows = self._census.rows if self._census else blocks.rows
        self._total = self._census.load if self._census and self._given.load else self.rows

    def cluster_count(self, default: int) -> int:
        given, sizes = self._given, self._options.sizes
        total = max(1, self.rows - (given.max_outliers or 0)) if given.trimmed else self._total
        most, centers = sizes.max_size, self._options.initial_centers
        if (
            given.has_outliers
            and isinstance(most, int | float)
            and self._census
            and self._census.max_load > most
        ):
            total = max(1, total - load_above(self._blocks, most))  # Those can only be outliers.
            total = float(total) if given.load else int(total)
        k = sizes.cluster_count(self._options.k, total, default)
        k = max(k, 0 if centers is None else len(centers))
        if k > self.rows:
            raise InputError(
                f"<<k>>={k} is more than the data's {self.rows} rows (n_samples={self.rows}). "
                f"Lower <<k>> to {self.rows} or fewer, or add rows."
            )
        return k

    def check_loads(self) -> None:
        """Name a row that no cluster can hold, before k is derived from so small a maximum."""
        sizes = self._options.sizes
        if isinstance(sizes.max_size, int | float) and not self._given.has_outliers:
            self._check_heaviest(np.array([sizes.max_size]), self._options.k or 1)

    def setup(self, k: int, centers: Floats | None = None, trained_rows: int = 0) -> Setup:
        """Set up a fit from any first `centers`, or a batch for a model of `trained_rows`."""
        given, metric = self._given, self._options.metric
        lower, upper = self._limits(k, trained_rows)
        terms = Terms(move=given.move_penalty)
        if given.has_outliers:
            terms = replace(terms, outlier=metric.cost(given.outlier_distance or 0.0))
        census = self._census
        if census is not None:
            self._check_heaviest(upper, k)
            _check_pins(census, k, lower, upper, self._total, given.load, self._cure)
        if census is not None and given.max_radius is not None:
            radius = metric.cost(given.max_radius)
            dearest = census.max_weight * max(radius, terms.outlier or 0)
            beyond = (4 * k + 8 + census.rows) * (dearest + terms.move * census.max_members)
            terms = replace(terms, radius=radius, beyond=beyond or 1.0)
        bounds, exact = None, None
        if census is not None and given.whole_rows:
            unit, bounds = _in_units(census, self._count, lower, upper)
            terms = replace(terms, unit=unit)
            if census.whole and unit <= 1:
                exact = round(census.load / unit) + census.loadless
        anchors = None if trained_rows else self._anchors(k, centers)
        bounds = bounds or Bounds(lower.astype(np.int64), upper.astype(np.int64))
        objective = Objective(metric, terms, anchors)
        pinned = None
        if census is not None:
            pinned = census.pinned.resized(len(lower)).loads
            pinned = np.append(pinned, census.load - pinned.sum())
        return Setup(self._options, objective, bounds, lower, upper, self.rows, exact, pinned)

    def _limits(self, k: int, trained_rows: int) -> tuple[Floats, Floats]:
        """Return the bounds of the real clusters, and then of the outliers."""
        given, sizes, total, batch = self._given, self._options.sizes, self._total, trained_rows > 0
        spare = 0.0
        if given.has_outliers:
            spare = total if given.max_outliers is None else min(total, given.max_outliers)
        if given.trimmed and batch:  # Trimming takes all it may, so a small batch gets its share.
            spare = min(spare, (given.max_outliers or 0) * self.rows // trained_rows)
        if given.trimmed and spare >= total:
            raise InputError(
                f"<<maxOutliers>>={given.max_outliers} would trim all {total} rows. Lower it, or "
                "give <<outlierDistance>>."
            )
        if given.load:
            lower, upper = sizes.resolve_loads(k, total, batch=batch, spare=spare)
        else:
            inliers = int(total - spare * sizes.balanced)
            bounds = sizes.resolve(k, inliers, batch=batch, spare=int(spare) * (not sizes.balanced))
            lower, upper = bounds.lower.astype(np.float64), bounds.upper.astype(np.float64)
        if batch and given.any and sizes.is_short(k, total):
            lower = np.zeros(k)  # Scaled minimums leave no play, which the constraints would need.
        if given.has_outliers:
            return np.append(lower, 0), np.append(upper, spare)
        return lower, upper

    def _check_heaviest(self, upper: Floats, k: int) -> None:
        census, given = self._census, self._given
        if census is None or census.max_load <= upper.max() * (1 + 1e-12):
            return
        if given.load:
            fault = f"has a load of {census.max_load:,.12g}" + " with its linked rows" * given.link
        else:
            fault = f"is one of {census.max_load:,.0f} linked rows"
        raise RowsAtFault(
            f"{{rows}} {fault}, but no cluster may hold more than {upper.max():,.12g}, so the "
            f"bounds are proved impossible. {self._cure(census.max_load, k)}, or split that row.",
            census.heaviest.keys,
            1,
        )

    def _cure(self, amount: float, k: int) -> str:
        """Say how a cluster could come to hold `amount`."""
        sizes, cures = self._options.sizes, []
        play = sizes.tolerance or DEFAULT_TOLERANCE * (self._given.load and sizes.tolerance is None)
        if sizes.balanced and amount > self._total / k * (1 + play):
            needed = math.ceil((amount * k / self._total - 1) * 1e4) / 1e4
            fewer = f"lower <<k>> to {max(1, int(self._total * (1 + play) / amount))}"
            cures.append(fewer + f" or raise <<tolerance>> to {needed:g}" * (needed <= 1))
        if sizes.max_share is not None:
            cures.append(
                f"let <<maxShare>> be at least {math.ceil(amount / self._total * 1e4) / 1e4:g}"
            )
        if not cures or (isinstance(sizes.max_size, int | float) and sizes.max_size < amount):
            cures.append(f"raise <<maxSize>> to {amount:.12g}")
        text = " and ".join(cures)
        return text[0].upper() + text[1:]

    def _anchors(self, k: int, centers: Floats | None) -> Anchors | None:
        """Start a cluster at its given center, or else at its previous or pinned rows' mean."""
        census = self._census
        found = [] if census is None else [census.pinned.resized(k), census.previous.resized(k)]
        found = [part for part in found if part.weights.any()]
        if centers is None and not found:
            return None
        points = np.zeros((k, (found[0].sums if centers is None else centers).shape[1]))
        known, fixed = np.zeros((2, k), bool)
        for part in found:
            some = part.weights > 0
            means = part.sums[some] / part.weights[some, None]
            points[some], known[some] = self._options.metric.center(means, means), True
        if centers is not None:
            points[: len(centers)], known[: len(centers)] = centers, True
        fixed[list(self._given.fixed_centers)] = True
        return Anchors(points, known, fixed)


def _check_pins(
    census: Census,
    k: int,
    lower: Floats,
    upper: Floats,
    total: float,
    is_load: bool,
    cure: Callable[[float, int], str],
) -> None:
    check_pins(census.highest_pinned, k)
    pinned, noun = census.pinned.resized(len(lower)).loads, "load" if is_load else "rows"
    for cluster in np.flatnonzero(pinned > upper * (1 + 1e-12))[:1]:
        raise InfeasibleError(
            f"<<pinCol>> pins {pinned[cluster]:.12g} {noun} to cluster {cluster}, whose maximum is "
            f"{upper[cluster]:.12g}. {cure(pinned[cluster], k)}, or drop pins."
        )
    needed = np.maximum(lower - pinned, 0).sum()
    if needed > total * (1 + 1e-12) - pinned.sum():
        raise InfeasibleError(
            f"The minimums need {needed:.12g} {noun} more than <<pinCol>> gives them, but only "
            f"{total - pinned.sum():.12g} are not pinned. Lower <<minSize>>, or drop pins."
        )


def _in_units(census: Census, count: int, lower: Floats, upper: Floats) -> tuple[float, Bounds]:
    """Choose the unit of flow, and bounds that admit whatever meets the true ones.

    The unit is a power of two, so whole loads stay exact. Other loads are rounded, and a load of
    zero takes one unit. The bounds widen by that much, and the rounding step enforces the true
    ones.
    """
    unit, play = 1.0, 0
    if not census.whole or census.loadless or census.load > 2**47:
        unit = 2.0 ** math.ceil(math.log2((census.load or 1) / min(2**47, count * 2**26)))
        play = census.loadless if census.whole and unit <= 1 else count
    if census.whole:
        lower, upper = np.ceil(lower * (1 - 1e-13)), np.floor(upper * (1 + 1e-13))
    if (lower > upper).any() or not lower.sum() * (1 - 1e-12) <= census.load <= upper.sum() * (
        1 + 1e-12
    ):
        raise InfeasibleError(
            f"The loads are whole numbers that sum to {census.load:.12g}, and no whole numbers "
            "within the bounds do, so they are proved impossible. Round the minimums down and "
            "the maximums up, or raise <<tolerance>>."
        )
    least = (np.floor(lower / unit) - play).clip(0).astype(np.int64)
    return unit, Bounds(least, (np.ceil(upper / unit) + play).astype(np.int64))

"""From the settings and the rows' statistics to the solver's bounds and objective."""

from dataclasses import dataclass, replace

import numpy as np

from .._assignment.linear_program.limits import SIZE, Limits, Measure
from .._assignment.objective import Anchors, Objective
from .._assignment.terms import Terms
from .._constraints.contiguity import MAX_UNITS
from .._constraints.load import Loads
from .._constraints.neighbors import Neighbors
from .._constraints.problem_draft import Draft
from .._constraints.statistics import column_statistics
from .._core.blocks import Blocks
from .._core.bounds import Bounds
from .._core.errors import InputError
from .._core.rows import LOAD
from .._core.types import Floats
from .._model.centers import PricedCenters
from .._settings.options import Options
from .memory_limits import MAX_K


@dataclass(frozen=True)
class Setup:
    """One problem for one k. `bounds` count units of flow; `lower` and `upper`, rows or load."""

    options: Options
    objective: Objective
    bounds: Bounds
    lower: Floats
    upper: Floats
    rows: int
    """The number of input rows."""
    exact_units: int | None = None
    """The total flow, if it is known without a pass."""
    pinned: Floats | None = None
    """The amount that is pinned to each cluster, and then the amount that is not."""
    limits: Limits | None = None
    """If there are side constraints, the bounds on the sizes and then on all other sums."""
    neighbors: Neighbors | None = None
    idle_limits: Limits | None = None
    """The side constraints that cannot bind. They play no part, but their sums are reported."""
    is_on_driver: bool = False
    """Whether a rule can tie any row to any other, so that the driver holds them all."""

    @classmethod
    def unbounded(cls, options: Options, k: int, rows: int, unit: float | None) -> "Setup":
        """Return the setup of rows that are each labeled alone."""
        bounds, objective = Bounds.free(k, rows), Objective(options.metric, Terms(unit=unit))
        upper = np.full(k, np.inf if options.constraint(Loads) else float(rows))
        return cls(options, objective, bounds, np.zeros(k), upper, rows)

    @property
    def k(self) -> int:
        """The number of real clusters."""
        return self.bounds.k - self.objective.extra

    @property
    def unit(self) -> float | None:
        """The load of one unit of flow, if rows are cut into units."""
        return self.objective.terms.unit

    @property
    def whole_objective(self) -> Objective:
        """The objective for rows that are not cut into units."""
        return replace(self.objective, terms=replace(self.objective.terms, unit=None))

    @property
    def size_limits(self) -> Limits:
        """The size bounds, as the limits of one resource."""
        assert self.pinned is not None
        return _size_limits(self.lower, self.upper, float(self.pinned.sum()))

    @property
    def all_limits(self) -> Limits:
        return self.limits or self.size_limits

    @property
    def is_flow(self) -> bool:
        """Whether the bounds only count rows, so that the relaxation as a rule splits none."""
        measures = () if self.limits is None else self.limits.measures[1:]
        has_sums = self.unit is not None or any(own.codes is None for own in measures)
        return not has_sums and len(measures) < 2 and self.neighbors is None

    def flow_prices(self, part: PricedCenters) -> Floats:
        """Return a model's prices for one unit of this flow, with the extra cluster's last."""
        prices = np.append(part.prices, [part.outlier_price] * self.objective.extra)
        return prices * (self.unit or 1)


class SetupBuilder:
    """A maker of the `Setup` for any k. It reads the rows once, if a constraint needs that.

    The rows are those of a fit, or a batch for a model that was fitted on `trained_rows`.
    """

    def __init__(self, blocks: Blocks, options: Options, trained_rows: int = 0) -> None:
        self._options = options
        self._draft = Draft(
            metric=options.metric,
            sizes=options.sizes,
            blocks=blocks,
            seed=options.seed,
            measured=column_statistics(blocks, options.constraints),
            trained_rows=trained_rows,
            k=options.k,
            rows=blocks.rows,
            total=blocks.rows,
        )
        for constraint in options.constraints:
            constraint.count(self._draft)

    def cluster_range(self) -> tuple[int, int]:
        """Return the first k to try, and the most that it may grow to."""
        options, draft = self._options, self._draft
        for constraint in options.constraints:
            constraint.before_choosing_k(draft)
        named = options.named_clusters
        default = draft.least_k or (named if named > 1 else options.conventions.default_k)
        k = options.sizes.cluster_count(options.k, draft.held or draft.total, default)
        given = 0 if options.initial_centers is None else len(options.initial_centers)
        k = max(k, given, named, draft.least_k or 0)
        if k > draft.rows:
            raise InputError(
                f"<<k>>={k} is more than the data's {draft.rows} rows (n_samples={draft.rows}). "
                f"Lower <<k>> to {draft.rows} or fewer, or add rows."
            )
        if draft.least_k is not None:
            return k, min(draft.rows, MAX_K)
        # Whole rows always fit into twice the clusters that their total needs.
        follows_from_maximum = options.k is None and options.sizes.has_maximum
        return k, min(2 * k, draft.rows) if follows_from_maximum else k

    def setup(self, k: int, centers: Floats | None = None) -> Setup:
        """Set up the problem with k clusters. A fit may know some first `centers`."""
        lower, upper = self._limits(k)
        draft = replace(
            self._draft, lower=lower, upper=upper, first_means=[], limits=[], idle_limits=[]
        )
        for constraint in self._options.constraints:
            constraint.apply(draft)
        anchors = None if draft.trained_rows else _anchors(draft, centers)
        pinned = np.zeros(len(lower)) if draft.pinned is None else draft.pinned
        limits, options = None, self._options
        if draft.limits or draft.keeps_apart or draft.neighbors:
            limits = Limits.concat([_size_limits(lower, upper, draft.total), *draft.limits])
            options = _within_the_driver(options, draft) if draft.is_on_driver else options
        return Setup(
            options=options,
            objective=Objective(draft.metric, draft.terms, anchors),
            bounds=draft.flow_bounds or Bounds(lower.astype(np.int64), upper.astype(np.int64)),
            lower=lower,
            upper=upper,
            rows=draft.rows,
            exact_units=draft.exact_units,
            pinned=np.append(pinned, draft.total - pinned.sum()),
            limits=limits,
            neighbors=draft.neighbors,
            idle_limits=Limits.concat(draft.idle_limits) if draft.idle_limits else None,
            is_on_driver=draft.is_on_driver,
        )

    def _limits(self, k: int) -> tuple[Floats, Floats]:
        """Return the bounds of the real clusters, and then those of any extra one."""
        draft, sizes = self._draft, self._options.sizes
        total, spare, batch = draft.total, draft.spare or 0, draft.trained_rows > 0
        if draft.counts_load:
            lower, upper = sizes.resolve_loads(k, total, batch=batch, spare=spare)
        else:
            # Balanced sizes share out what the extra cluster leaves, as that is always full then.
            shared, optional = (total - spare, 0) if sizes.balanced else (total, spare)
            bounds = sizes.resolve(k, int(shared), batch=batch, spare=int(optional))
            lower, upper = bounds.lower.astype(np.float64), bounds.upper.astype(np.float64)
        restricted = any(constraint.restricts for constraint in self._options.constraints)
        if batch and restricted and sizes.is_short(k, total):
            lower = np.zeros(k)  # Scaled minimums leave no room, which the constraints would need.
        if draft.spare is None:
            return lower, upper
        return np.append(lower, 0), np.append(upper, spare)


def _size_limits(lower: Floats, upper: Floats, total: float) -> Limits:
    totals = np.array([total], np.float64)
    return Limits((Measure(LOAD),), (SIZE,), lower[None], upper[None], totals)


def _within_the_driver(options: Options, draft: Draft) -> Options:
    """Let the driver hold all rows, for the side constraints that passes cannot serve."""
    if options.conventions.ordered:
        return options
    if draft.blocks.rows > MAX_UNITS:
        raise InputError(
            f"<<apartCol>> with <<linkCol>> or with several columns takes at most {MAX_UNITS:,} "
            "links and single rows, as the driver holds them all. Keep one of those rules, or "
            "cluster regions by <<groupCol>>."
        )
    return replace(
        options, sample_size=max(draft.blocks.rows, draft.clusters), max_driver_arcs=None
    )


def _anchors(draft: Draft, centers: Floats | None) -> Anchors | None:
    """Start a cluster at its given center, or else at the mean of the rows that belong to it."""
    k = draft.clusters
    means = [sums.resized(k) for sums in draft.first_means]
    means = [sums for sums in means if sums.weights.any()]
    if centers is None and not means:
        return None
    points = np.zeros((k, (means[0].sums if centers is None else centers).shape[1]))
    known, fixed = np.zeros((2, k), bool)
    for sums in means:
        points[sums.weights > 0] = sums.centers(draft.metric)
        known |= sums.weights > 0
    if centers is not None:
        points[: len(centers)], known[: len(centers)] = centers, True
    fixed[draft.fixed] = True
    return Anchors(points, known, fixed)

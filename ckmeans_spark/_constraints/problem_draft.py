"""The problem while the constraints are still adding to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._assignment.linear_program.limits import Limits, Measure
from .._assignment.objective import Objective
from .._assignment.result import Assignment
from .._assignment.terms import Term, Terms
from .._core.blocks import Blocks
from .._core.bounds import Bounds
from .._core.rows import Rows
from .._core.types import Floats
from .._metrics.squared import Metric
from .neighbors import Neighbors
from .size import SizeRule
from .statistics import ClusterSums


@dataclass(kw_only=True)
class AloneDraft:
    """The draft of a rule that labels each row alone, at the fitted prices if it is `priced`."""

    metric: Metric
    priced: bool = True
    terms: Terms = field(default_factory=Terms)
    extra_price: float = 0.0
    """The price of the extra cluster, if a term adds one."""

    def add(self, term: Term) -> None:
        self.terms = self.terms.plus(term)


@dataclass(kw_only=True)
class Draft(AloneDraft):
    """The draft of a problem with bounds. Its fields are filled in from the top down."""

    sizes: SizeRule
    blocks: Blocks
    seed: int
    measured: Mapping[type, Any]
    trained_rows: int
    """If the rows are a batch to label, the number of rows that the model was fitted on. Else 0."""
    k: int | None

    # From `Constraint.count`.
    rows: int
    """The number of input rows, each linked one included."""
    total: float
    """What the bounds count: an int for rows, and a float if it `counts_load`."""
    counts_load: bool = False
    has_links: bool = False
    heaviest: float = 0
    """The greatest load of one row or link, if they have loads."""
    spare: float | None = None
    """How much of the total an extra cluster may take, if there is one."""
    held: float | None = None
    """How much the real clusters must hold, for choosing k, if that is less than the total."""

    # From `Constraint.before_choosing_k`.
    least_k: int | None = None
    """The k to try first, if a constraint derives one. It then grows until the fit succeeds."""

    # From the size rule, in rows or load, with the extra cluster last.
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))

    # From `Constraint.apply`.
    flow_bounds: Bounds | None = None
    """The bounds in units of flow, if those are not rows."""
    exact_units: int | None = None
    """The total flow, if it is known without a pass."""
    pinned: Floats | None = None
    """The amount that is pinned to each cluster."""
    first_means: list[ClusterSums] = field(default_factory=list)
    """Rows at whose mean a cluster starts. A later entry wins."""
    fixed: list[int] = field(default_factory=list)
    """The clusters whose centers never move."""
    limits: list[Limits] = field(default_factory=list)
    """Further sums with bounds. With these, or either of the next, a linear program is solved."""
    idle_limits: list[Limits] = field(default_factory=list)
    """Sums whose bounds no assignment can break. They are only counted, at the end."""
    keeps_apart: bool = False
    neighbors: Neighbors | None = None
    """The graph in which each cluster must be connected."""
    is_on_driver: bool = False
    """Whether a rule is one that passes cannot serve."""
    dearest_distance: float = 0.0
    """The most that a row of weight 1 pays for its distance in the extra cluster."""
    dearest_surcharge: float = 0.0
    """The most that the terms add to a row's cost."""

    @property
    def clusters(self) -> int:
        """The number of real clusters, once the bounds are known."""
        return len(self.lower) - (self.spare is not None)

    def statistics(self, constraint: object) -> Any:
        """Return the sum over all rows of what the constraint's `measure` found."""
        return self.measured[type(constraint)]

    def limit(
        self, measure: Measure, names: list[tuple[str, str]], lower: Any, upper: Any, totals: Any
    ) -> None:
        """Bound some resources in the real clusters. Outliers may use any amount of them."""
        totals, shape = np.asarray(totals, np.float64), (len(names), self.clusters)
        least, most = (
            np.zeros((len(names), len(self.lower))),
            np.tile(totals[:, None], len(self.lower)),
        )
        least[:, : self.clusters] = np.broadcast_to(lower, shape)
        most[:, : self.clusters] = np.minimum(np.broadcast_to(upper, shape), totals[:, None])
        within_reach = totals[:, None]
        if measure.codes is not None and not self.counts_load:  # It counts some of the rows.
            within_reach = np.minimum(within_reach, self.upper)
        can_bind = least.any() or (most < within_reach).any()
        limits = Limits((measure,), tuple(names), least, most, totals)
        (self.limits if can_bind else self.idle_limits).append(limits)

    def room_for(self, amount: float, k: int) -> str:
        """Say how one of k clusters could come to hold `amount`."""
        return self.sizes.room_for(amount, k, self.total, self.counts_load)


@dataclass
class Attempt:
    """A fit or a batch whose `latest` assignment breaks a constraint, with its `best` so far.

    A fit has `rows` to look for other centers on, which are all of them unless it `is_sample`.
    """

    latest: Assignment[Any]
    best: Assignment[Any]
    objective: Objective
    bounds: Bounds
    rows: Rows | None = None
    is_sample: bool = False
    seed: int = 0

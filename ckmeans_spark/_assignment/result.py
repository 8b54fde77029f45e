"""What an assignment step returns, whichever engine ran it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

from .._core.rows import Rows
from .._core.types import Floats, Ints

if TYPE_CHECKING:
    from .linear_program.limits import Tolls

Labels_co = TypeVar("Labels_co", covariant=True)


@dataclass(frozen=True)
class Totals:
    """The sums over each cluster: flow, cost, weight, and the weighted offsets from its center.

    `offsets` has shape (k, d). Under constraints, `tallies` are those of `Terms.tallies`.
    """

    sizes: Ints
    costs: Floats
    weights: Floats
    offsets: Floats
    tallies: dict[str, Floats] = field(default_factory=dict)

    def plus(self, other: "Totals", sign: int = 1) -> "Totals":
        return Totals(
            self.sizes + sign * other.sizes,
            self.costs + sign * other.costs,
            self.weights + sign * other.weights,
            self.offsets + sign * other.offsets,
            {name: own + sign * other.tallies[name] for name, own in self.tallies.items()},
        )

    def recentered(self, shifts: Floats) -> "Totals":
        """Return the totals of the same rows' squared distances, once the centers have moved."""
        offsets = self.offsets - self.weights[:, None] * shifts
        costs = self.costs - ((self.offsets + offsets) * shifts).sum(axis=1)
        return replace(self, costs=costs, offsets=offsets)

    def without_residue(self) -> "Totals":
        """Clear the rounding that subtracting a cluster's last rows leaves in its totals."""
        filled = self.sizes > 0
        return Totals(
            self.sizes,
            self.costs.clip(0) * filled,
            self.weights.clip(0) * filled,
            self.offsets * filled[:, None],
            {name: tally * filled for name, tally in self.tallies.items()},
        )


class Members(NamedTuple):
    """Rows with their clusters: `amounts[a]` copies of `rows[owners[a]]` are in `clusters[a]`."""

    rows: Rows
    owners: Ints
    clusters: Ints
    amounts: Ints

    def in_units_of(self, rows: Rows) -> "Members":
        """Return these whole members as those of the same `rows`, which may be cut into units."""
        return Members(rows, self.owners, self.clusters, self.amounts * rows.units[self.owners])

    def selected(self, selection: "Selection | None") -> "Members":
        return self if selection is None else selection(self)


# Keeps the few members that matter to a center rule. It must also work on its own results.
Selection = Callable[[Members], Members]


class StopReason(StrEnum):
    """Why a run ended, from the best reason to the worst."""

    UNCHANGED = "unchanged"
    """An update left the centers, or their cost, as they were. Or no update was due."""
    TOLERANCE = "tol"
    SMALL_GAIN = "small_gain"
    MAX_ITER = "max_iter"
    ABANDONED = "abandoned"
    """A trial of the search fell too slowly to beat the best one. No fit ends this way."""
    COST_ROSE = "cost_rose"
    """An approximate step raised the cost, so the result is the one before it."""
    ROUNDING_FAILED = "rounding_failed"
    """Whole rows did not fit at the next centers, so the result is the one before them."""

    @property
    def converged(self) -> bool:
        return self in (StopReason.UNCHANGED, StopReason.TOLERANCE, StopReason.SMALL_GAIN)

    @staticmethod
    def worst(*reasons: "StopReason") -> "StopReason":
        return max(reasons, key=list(StopReason).index)


@dataclass(frozen=True)
class Assignment(Generic[Labels_co]):
    """An assignment of all rows to `centers`. None within the bounds beats `lower_bound`."""

    centers: Floats
    totals: Totals
    prices: Floats
    lower_bound: float
    labels: Labels_co
    members: Callable[[Selection | None], Members] | None = None
    """Finds the rows, for a center rule that needs more than the totals. Where the driver cannot
    hold them all, it gives those that a selection keeps, or else the sample's."""
    history: tuple[float, ...] = ()
    """If iterations led here: the first assignment's cost, and then that after each update."""
    stop_reason: StopReason = StopReason.UNCHANGED
    tolls: "Tolls | None" = None
    """Under side constraints, the prices of all resources. The first of those is the size."""
    max_arcs_gathered: int = 0
    """The most arcs that any pass brought to the driver on the way here."""

    @property
    def cost(self) -> float:
        return float(self.totals.costs.sum())

    def whole_members(self) -> Members:
        """Return the members of rows in memory, of which none is split or cut into units."""
        assert self.members is not None
        rows, owners, clusters, amounts = self.members(None)
        return Members(rows.whole(), owners, clusters, amounts // rows.units[owners])

    def after(self, history: Sequence[float], reason: StopReason) -> "Assignment[Labels_co]":
        """Return this assignment as the end of a run."""
        return replace(self, history=tuple(history), stop_reason=reason)


class Assigner(Protocol[Labels_co]):
    """The assignment step for one set of rows and bounds. Each call starts from the last prices."""

    def assign(self, centers: Floats) -> Assignment[Labels_co]: ...

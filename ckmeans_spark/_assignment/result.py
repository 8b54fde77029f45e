"""What an assignment step returns, whichever engine ran it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints

Labels_co = TypeVar("Labels_co", covariant=True)


@dataclass(frozen=True)
class Totals:
    """Per cluster: flow, cost, weight, and weighted offset from the center, of shape (k, d).

    Under constraints, `counts` is that of `Terms.counts`.
    """

    sizes: Ints
    costs: Floats
    weights: Floats
    offsets: Floats
    counts: Floats = field(default_factory=lambda: np.empty((1, 0)))

    def plus(self, other: "Totals", sign: int = 1) -> "Totals":
        return Totals(
            self.sizes + sign * other.sizes,
            self.costs + sign * other.costs,
            self.weights + sign * other.weights,
            self.offsets + sign * other.offsets,
            self.counts + sign * other.counts,
        )

    def without_residue(self) -> "Totals":
        """Clear the rounding that subtracting a cluster's last rows leaves in its totals."""
        filled = self.sizes > 0
        return Totals(
            self.sizes,
            self.costs.clip(0) * filled,
            self.weights.clip(0) * filled,
            self.offsets * filled[:, None],
            self.counts * filled[:, None],
        )


class Members(NamedTuple):
    """`amounts[a]` copies of `rows[owners[a]]` are in `clusters[a]`."""

    rows: Rows
    owners: Ints
    clusters: Ints
    amounts: Ints


@dataclass(frozen=True)
class Assignment(Generic[Labels_co]):
    """An assignment to `centers`. No assignment within the bounds beats `lower_bound`.

    `members` finds the rows for a center rule that needs more than the totals: all of them, or
    where the driver cannot hold those, the ones that matter most.
    """

    centers: Floats
    totals: Totals
    prices: Floats
    lower_bound: float
    labels: Labels_co
    members: Callable[[], Members] | None = None

    @property
    def cost(self) -> float:
        return float(self.totals.costs.sum())


class Assigner(Protocol[Labels_co]):
    """Assigns one set of rows within one set of bounds, starting from its last prices."""

    def assign(self, centers: Floats) -> Assignment[Labels_co]: ...

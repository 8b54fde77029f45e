"""What an assignment step returns, whichever engine ran it."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from .._types import Floats, Ints

Labels_co = TypeVar("Labels_co", covariant=True)


@dataclass(frozen=True)
class Totals:
    """Per cluster: rows, cost, weight, and weighted offset from the center, of shape (k, d)."""

    sizes: Ints
    costs: Floats
    weights: Floats
    offsets: Floats

    def plus(self, other: "Totals", sign: int = 1) -> "Totals":
        return Totals(
            self.sizes + sign * other.sizes,
            self.costs + sign * other.costs,
            self.weights + sign * other.weights,
            self.offsets + sign * other.offsets,
        )


@dataclass(frozen=True)
class Assignment(Generic[Labels_co]):
    """An optimal assignment to `centers`. No assignment within the bounds beats `lower_bound`."""

    centers: Floats
    totals: Totals
    prices: Floats
    lower_bound: float
    labels: Labels_co

    @property
    def cost(self) -> float:
        return float(self.totals.costs.sum())


class Assigner(Protocol[Labels_co]):
    """Assigns one set of rows within one set of bounds, starting from its last prices."""

    def assign(self, centers: Floats) -> Assignment[Labels_co]: ...

"""The hard rules that whole rows must meet: the limits, keeping apart, and the radius."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.limits import Limits
from ..._assignment.linear_program.sifting import apart_matrix
from ..._assignment.result import Members
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Judged:
    """Whole `members`, with their cost and what they break.

    `excess`, of shape (r, k), is by how much each bound is broken. `clashes` counts the rows too
    many of the values that must stay apart, and `breach` sums both up in one number. `beyond`
    counts the rows outside the radius, whose penalties are part of the `cost`.
    """

    members: Members
    cost: float
    excess: Floats
    clashes: int
    breach: float
    beyond: int

    @property
    def is_sound(self) -> bool:
        return not (self.breach or self.beyond)


def best_of(*each: Judged) -> Judged:
    """Return the one that breaks the bounds least, and among those the cheapest."""
    return min(each, key=lambda judged: (judged.breach, judged.cost))


class Rules:
    """The rules for some `rows`, beside others that have `held` part of the `limits`."""

    def __init__(self, rows: Rows, costs: CenterCosts, limits: Limits, held: Floats) -> None:
        self.rows, self.costs, self.k = rows, costs, len(costs.centers)
        self.real_clusters = self.k - costs.terms.extra
        self.limits = limits.with_roundoff().less(held)
        self.usage, self.apart = limits.usage(rows), apart_matrix(rows)
        self._totals = np.abs(limits.totals[:, None]).clip(1e-300)

    def _matrix(self, members: Members) -> Any:
        _, owners, clusters, amounts = members
        return scipy.sparse.csr_array((amounts, (owners, clusters)), (len(self.rows), self.k))

    def filled(self, members: Members) -> Floats:
        """Return how much of each resource the members put into each cluster."""
        return np.asarray((self.usage.T @ self._matrix(members)).toarray(), np.float64)

    def seats(self, members: Members) -> Any:
        """Count the members of each value to keep apart in each real cluster, sparsely."""
        return scipy.sparse.csr_array(self.apart.T @ self._matrix(members))[:, : self.real_clusters]

    def is_beyond(self, owners: Ints, clusters: Ints) -> Mask:
        """Flag the arcs that are longer than the radius."""
        cutoff = self.costs.terms.cutoff
        if cutoff is None:
            return np.zeros(len(owners), bool)
        return cutoff.is_past(self.costs.view(self.rows, owners, clusters))

    def judge(self, members: Members) -> Judged:
        _, owners, clusters, amounts = members
        excess = self.limits.excess(self.filled(members))
        clashes = int((self.seats(members).data - 1).clip(0).sum()) if self.apart.nnz else 0
        return Judged(
            members,
            cost=float(amounts @ self.costs.plain(self.rows, owners, clusters)),
            excess=excess,
            clashes=clashes,
            breach=float((excess / self._totals).sum() + clashes),
            beyond=int(amounts @ self.is_beyond(owners, clusters)),
        )

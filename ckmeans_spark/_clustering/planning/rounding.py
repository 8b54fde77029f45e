"""From a relaxation under side constraints to whole rows within all bounds.

A vertex of the relaxation splits at most about one row for each bound that binds. Each goes where
most of it is. Moves and swaps among the rows near a boundary then repair the bounds. If they
cannot, the relaxation is solved again with its heavy rows held (`diving`), and then with a margin
on the broken bounds. An integer solver comes last.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.choices import arc_costs, cheapest_arcs
from ..._assignment.linear_program.limits import Limits, mean_usage, padded
from ..._assignment.linear_program.sifting import Relaxation, apart_matrix, described, relax
from ..._assignment.result import Members
from ..._core.arrays import ranks_within
from ..._core.errors import InfeasibleError, PackingError
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..rounding.integer import SOLVER_ARCS, WORTH_POLISHING, packed, polished
from ..rounding.repair import Items, LoadBounds, repaired
from .diving import dived

# These are tuning values. Moves and swaps take about this many rows, with a few arcs each, and
# always some of each cluster. Of a row with many copies they take only a few.
_ITEMS, _ARCS = 3000, 8
_MIN_ROWS_A_CLUSTER = 40
_COPIES_A_ROW = 20
# How often the relaxation is solved again with wider margins.
_MARGINS = 3
# A flow this close to a whole number is one.
_WHOLE = 1e-5


def nearest_whole(rows: Rows, relaxed: Relaxation) -> Members:
    """Round each row's flows to whole copies, by largest remainder."""
    owners, copies = relaxed.owners, np.floor(relaxed.flows + _WHOLE).astype(np.int64)
    missing = rows.copies - np.bincount(owners, copies, len(rows)).astype(np.int64)
    copies += ranks_within(owners, copies - relaxed.flows) < missing[owners]
    kept = np.flatnonzero(copies)
    return Members(rows, owners[kept], relaxed.clusters[kept], copies[kept])


class _Rounding:
    """The rounding of some `rows`, beside others that have `held` part of the `limits`."""

    def __init__(
        self, rows: Rows, costs: CenterCosts, limits: Limits, held: Floats | float
    ) -> None:
        self._rows, self._costs, self._apart = rows, costs, apart_matrix(rows)
        held = np.broadcast_to(held, limits.lower.shape)
        self.limits, self._loose = limits.less(held), limits.with_roundoff().less(held)
        self._usage, self._k = limits.usage(rows), len(costs.centers)
        self.is_complete = rows.total * self._k <= SOLVER_ARCS

    def excess(self, members: Members) -> Floats:
        return self._loose.excess(self._loose.filled(*members))

    def clashes(self, members: Members) -> int:
        """Count the rows too many of the values that must stay apart."""
        real = members.clusters < self._k - self._costs.terms.extra
        return int((self._seats(members, real).data - 1).clip(0).sum())

    def _seats(self, members: Members, chosen: np.ndarray) -> scipy.sparse.csr_array:
        _, owners, clusters, amounts = members
        shape = len(self._rows), self._k
        flows = scipy.sparse.csr_array((amounts[chosen], (owners[chosen], clusters[chosen])), shape)
        return scipy.sparse.csr_array(self._apart.T @ flows)

    def merit(self, members: Members) -> tuple[float, float]:
        """Return how far the rules are broken, and then the cost."""
        shares = self.excess(members) / np.abs(self.limits.totals[:, None]).clip(1e-300)
        cost = members.amounts @ self._costs.plain(self._rows, members.owners, members.clusters)
        return float(shares.sum() + self.clashes(members)), float(cost)

    def open(self, members: Members, prices: Floats) -> None:
        """Make items of the copies that lose least by moving, and hold the others."""
        rows, owners, clusters, amounts = members
        offered = amounts
        if rows.total > _ITEMS:
            best = cheapest_arcs(rows, self._costs, self._usage, prices, 2)
            margins = (best.values[:, -1] - best.values[:, 0])[owners] * (
                best.clusters[owners, 0] == clusters
            )
            margins[np.isnan(margins)] = 0
            near = ranks_within(clusters, margins) < max(_MIN_ROWS_A_CLUSTER, _ITEMS // self._k)
            offered = np.where(near, np.minimum(amounts, _COPIES_A_ROW), 0)
        self._held = Members(rows, owners, clusters, amounts - offered)
        self._owners, homes = np.repeat(owners, offered), np.repeat(clusters, offered)
        some, usage = rows.take(self._owners), self._usage[self._owners]
        best = cheapest_arcs(
            some, self._costs, usage, prices, self._k if self.is_complete else _ARCS
        )
        away = np.where(best.clusters == homes[:, None], np.inf, best.costs)
        costs = np.column_stack([arc_costs(some, self._costs, homes[:, None]), away])
        # The values to keep apart that the items have are further resources.
        values = np.unique(self._apart[self._owners].indices)
        apart = self._apart[self._owners][:, values]
        room = 1.0 - self._seats(self._held, self._held.amounts > 0)[values].toarray()
        room[:, self._k - self._costs.terms.extra :] = len(self._owners)
        left = self._loose.less(self._loose.filled(*self._held))
        uses = padded(scipy.sparse.hstack([usage, apart], format="csr"))
        self.items = Items(*uses, np.column_stack([homes, best.clusters]), costs)
        self.bounds = LoadBounds(np.vstack([left.lower, 0 * room]), np.vstack([left.upper, room]))
        self.prices = np.vstack([prices, 0 * room])

    def searched(self, arcs: Ints | None = None) -> Members:
        """Search from the items' `arcs`, or from their homes, and return all the members."""
        every = np.arange(len(self._owners))
        arcs = repaired(
            self.items, self.bounds, 0 * every if arcs is None else arcs, self.prices
        ).arcs
        rows, owners, clusters, amounts = self._held
        owners, clusters = (
            np.append(owners, self._owners),
            np.append(clusters, self.items.clusters[every, arcs]),
        )
        amounts = np.append(amounts, np.ones(len(every), np.int64))
        order = np.argsort(owners, kind="stable")
        order = order[amounts[order] > 0]
        return Members(rows, owners[order], clusters[order], amounts[order])


def whole_rows(
    rows: Rows,
    costs: CenterCosts,
    limits: Limits,
    relaxed: Relaxation,
    known: Members | None = None,
    polish: bool = False,
    held: Floats | float = 0.0,
) -> Members:
    """Return whole rows within the limits, or raise `PackingError`. They beat any `known` ones.

    With `polish`, the integer solver goes on to lower the cost if the problem is small.
    """
    rounding, best = _Rounding(rows, costs, limits, held), nearest_whole(rows, relaxed)
    if not len(rows) or (
        np.abs(relaxed.flows - relaxed.flows.round()).max() < _WHOLE and not rounding.merit(best)[0]
    ):
        return best
    rounding.open(best, relaxed.prices)
    best = min(filter(None, [rounding.searched(), known]), key=rounding.merit)
    broken, cost = rounding.merit(best)
    if not rounding.is_complete and (broken or cost - relaxed.cost > WORTH_POLISHING * cost):
        deeper = dived(rows, costs, rounding.limits, relaxed)
        if deeper is not relaxed:
            rounding.open(nearest_whole(rows, deeper), deeper.prices)
            best = min(best, rounding.searched(), key=rounding.merit)
    margins = np.zeros(limits.lower.shape)
    for _ in range(0 if rounding.is_complete else _MARGINS):
        if not rounding.merit(best)[0]:
            break
        own = rounding.limits
        missed = rounding.excess(best).max(axis=1, keepdims=True)
        usual = mean_usage(limits.usage(rows))[:, None]
        missed = np.where(missed > 0, np.maximum(missed, usual), 0)
        margins = np.minimum(2 * margins + 2 * missed, (own.upper - own.lower) / 2)
        with suppress(InfeasibleError):
            tight = replace(
                own, lower=own.lower + margins * (limits.lower > 0), upper=own.upper - margins
            )
            again = dived(rows, costs, tight, relax(rows, costs, tight, relaxed.prices, 1e-4))
            rounding.open(nearest_whole(rows, again), again.prices)
            best = min(best, rounding.searched(), key=rounding.merit)
    proved = False
    if rounding.merit(best)[0] and np.isfinite(rounding.items.costs).sum() <= SOLVER_ARCS:
        arcs, proved = packed(rounding.items, rounding.bounds)
        best = best if arcs is None else min(best, rounding.searched(arcs), key=rounding.merit)
    broken, cost = rounding.merit(best)
    if broken:
        raise _failure(rounding, best, proved and rounding.is_complete and not np.any(held))
    if polish and rounding.is_complete and cost - relaxed.cost > WORTH_POLISHING * cost:
        # Only the limits' prices are at hand. They give a bound too, if a weaker one.
        least = cheapest_arcs(rows, costs, limits.usage(rows), relaxed.prices, 1).values[:, 0]
        bound = least @ rows.copies - rounding.limits.unused(relaxed.prices, 0 * relaxed.prices)
        arcs = polished(rounding.items, rounding.bounds, rounding.prices, float(cost - bound))
        best = best if arcs is None else min(best, rounding.searched(arcs), key=rounding.merit)
    return best


def searched_from(members: Members, costs: CenterCosts, limits: Limits, prices: Floats) -> Members:
    """Lower the cost of whole rows that meet the limits, by moves and swaps."""
    rounding = _Rounding(members.rows, costs, limits, 0.0)
    rounding.open(members, prices)
    found = rounding.searched()
    return members if rounding.merit(found)[0] else min(members, found, key=rounding.merit)


def _failure(rounding: _Rounding, best: Members, proved: bool) -> PackingError:
    excess, names = rounding.excess(best).max(axis=1), rounding.limits.names
    misses = [f"{described([names[at]])} by {excess[at]:.6g}" for at in np.flatnonzero(excess)[:6]]
    misses += [f"<<apartCol>> for {count:,} rows" for count in [rounding.clashes(best)] if count]
    verdict = "It is proved impossible" if proved else "No way was found, though one may exist,"
    return PackingError(
        f"{verdict} to meet all the bounds with whole rows. The closest plan breaks "
        f"{' and '.join(misses)}. Loosening that much would work."
    )

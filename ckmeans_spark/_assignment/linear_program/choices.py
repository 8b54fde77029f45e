"""Each row's cheapest clusters under tolls, alone or with the rows that it must stay apart from.

Runs on executors. Under given tolls, the rows of one value that must stay apart are a small
assignment problem of their own: each takes a different cluster, at the least total.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..._core.arrays import tiles
from ..._core.rows import APART, Rows
from ..._core.types import Floats, Ints, Mask
from ..costs import MARGIN, CenterCosts
from ..result import Members
from .limits import codes_of

# Up to this many arcs, finding each in turn is quicker than a partition.
_FEW_ARCS = 5
# Stands for a forbidden arc where the solver takes none.
_FORBIDDEN = 1e200


@dataclass(frozen=True)
class Choices:
    """The best few arcs of m rows, cheapest first. Each array has shape (m, count).

    `costs` are jittered, and `values` have the tolls added. Both are infinite for no arc.
    """

    clusters: Ints
    costs: Floats
    values: Floats

    @property
    def margins(self) -> Floats:
        """What each row would lose by taking its second arc, or 0 if there is only one cluster."""
        first_two = self.values[:, :2]
        return np.asarray(first_two[:, -1] - first_two[:, 0])


def exact_table(rows: Rows, costs: CenterCosts) -> Floats:
    """Return the jittered cost of every arc, of shape (m, k)."""
    k = len(costs.centers)
    return arc_costs(rows, costs, np.broadcast_to(np.arange(k), (len(rows), k)))


def arc_costs(rows: Rows, costs: CenterCosts, clusters: Ints) -> Floats:
    """Return the jittered cost of each row at each of its `clusters`, of shape (m, count)."""
    index, flat = np.repeat(np.arange(len(rows)), clusters.shape[1]), clusters.ravel()
    found = costs.jittered(costs.plain(rows, index, flat), rows.keys[index], flat)
    return np.where(np.isnan(found), np.inf, found).reshape(clusters.shape)


def _rough_table(rows: Rows, costs: CenterCosts) -> Floats:
    """Return lower bounds on all costs. Without terms they are good to about twelve digits."""
    if costs.terms.cutoff is not None:
        return exact_table(rows, costs)
    free = np.zeros(len(costs.centers))
    return costs.amended_lower_bounds(rows, costs.factor_for(rows, free), free)


def _smallest(table: Floats, count: int) -> tuple[Ints, Floats]:
    """Return the `count` least columns of each row, and the next value. The table is used up."""
    (m, k), every = table.shape, np.arange(len(table))
    if count >= k:
        return np.tile(np.arange(k), (m, 1)), np.full(m, np.inf)
    if count > _FEW_ARCS:
        order = np.argpartition(table, count, axis=1)
        return order[:, :count], table[every, order[:, count]]
    np.minimum(table, _FORBIDDEN, out=table)  # No column is then chosen twice.
    chosen = np.empty((m, count), np.int64)
    for slot in range(count):
        chosen[:, slot] = table.argmin(axis=1)
        table[every, chosen[:, slot]] = np.inf
    return chosen, table.min(axis=1)


def cheapest_arcs(rows: Rows, costs: CenterCosts, usage: Any, prices: Any, count: int) -> Choices:
    """Return each row's `count` best arcs, where its tolls are `usage` @ `prices`.

    The first is the cheapest of all k. The later ones may be out of turn among near ties.
    """
    k = len(costs.centers)
    shape = len(rows), min(count, k)
    found = Choices(np.empty(shape, np.int64), np.empty(shape), np.empty(shape))
    for part in tiles(len(rows), k):
        tile, tolls = rows.take(part), usage[part] @ prices
        tolls = tolls if isinstance(tolls, np.ndarray) else tolls.toarray()
        chosen, others = _smallest(_rough_table(tile, costs) + tolls, count)
        own = arc_costs(tile, costs, chosen)
        least = (own + np.take_along_axis(tolls, chosen, 1)).min(axis=1)
        doubtful = np.flatnonzero(least + MARGIN * np.abs(least) > others)
        if len(doubtful):
            exact = exact_table(tile.take(doubtful), costs)
            chosen[doubtful] = _smallest(exact + tolls[doubtful], count)[0]
            own[doubtful] = np.take_along_axis(exact, chosen[doubtful], 1)
        values = own + np.take_along_axis(tolls, chosen, 1)
        order = np.argsort(values, axis=1, kind="stable")
        found.clusters[part], found.costs[part], found.values[part] = (
            np.take_along_axis(column, order, 1) for column in (chosen, own, values)
        )
    return found


@dataclass(frozen=True)
class Seating:
    """Where some rows go under tolls, and how firmly.

    Each of the `members` would lose at least its margin if it left, most likely for its second.
    `displaced` flags the members of values in which two rows wanted one cluster.
    """

    members: Members
    seconds: Ints
    margins: Floats
    displaced: Mask


def seated(rows: Rows, costs: CenterCosts, usage: Any, prices: Floats) -> Seating:
    """Seat each row. All the rows of a value that must stay apart have to be among them."""
    best = cheapest_arcs(rows, costs, usage, prices, 2)
    homes, seconds, margins = best.clusters[:, 0], best.clusters[:, -1], best.margins
    # Within rounding, the rule that labels the rows may pick the other cluster. That is a tie.
    magnitudes = best.costs[:, 0] + abs(usage) @ np.abs(prices).max(axis=1)
    margins[margins < MARGIN * magnitudes] = 0
    members = Members(rows, np.arange(len(rows)), homes, rows.copies)
    found = Seating(members, seconds, margins, np.zeros(len(rows), bool))
    if APART not in rows.columns:
        return found
    owners, codes = codes_of(rows, APART)
    values, k = np.unique(codes, return_inverse=True)[1], len(costs.centers)
    _, seat = np.unique(values * k + homes[owners], return_inverse=True)
    crowded = np.bincount(seat, rows.copies[owners])[seat] > 1
    crowded &= homes[owners] < k - costs.terms.extra
    clashing = np.isin(values, values[crowded])
    if not clashing.any():
        return found
    order = np.argsort(values[clashing], kind="stable")
    owners, values = owners[clashing][order], values[clashing][order]
    copies = rows.copies[owners]
    owners, values = np.repeat(owners, copies), np.repeat(values, copies)
    sizes = np.bincount(values)[values]
    calm = np.setdiff1d(np.arange(len(rows)), owners)
    parts: list[tuple[np.ndarray, ...]] = [
        (calm, homes[calm], rows.copies[calm], seconds[calm], margins[calm])
    ]
    for size in np.unique(sizes).tolist():
        teams = owners[sizes == size].reshape(-1, size)
        for part in tiles(len(teams), size * k):
            index = teams[part].ravel()
            some = rows.take(index)
            table = exact_table(some, costs) if costs.terms else _rough_table(some, costs)
            table = (table + usage[index] @ prices).reshape(-1, size, k)
            own, *others = _spread(np.minimum(table, _FORBIDDEN), costs.terms.extra)
            parts.append((index, own, np.ones(len(index), np.int64), *others))
    owners, homes, amounts, seconds, margins = map(np.concatenate, zip(*parts, strict=True))
    displaced = np.arange(len(owners)) >= len(calm)
    return Seating(Members(rows, owners, homes, amounts), seconds, margins, displaced)


def _spread(tables: Floats, extra: int) -> tuple[Ints, Ints, Floats]:
    """Solve tables of shape (values, rows, k). Return each row's cluster, second and margin.

    A row's margin is the cost of the cheapest chain by which it leaves: it takes a free cluster, or
    that of another row, which then leaves in turn.
    """
    _, size, k = tables.shape
    # The extra cluster, if there is one, has room for all.
    roomy = np.concatenate([tables, *[tables[:, :, -1:]] * (extra * size)], axis=2)
    solve = scipy.optimize.linear_sum_assignment
    homes = np.array([solve(table)[1] for table in roomy]).clip(max=k - 1)
    losses = tables - np.take_along_axis(tables, homes[:, :, None], 2)
    taken = np.broadcast_to(homes[:, None, :], (len(homes), size, size))
    to_mates = np.take_along_axis(losses, taken, 2)
    np.put_along_axis(losses, taken, np.inf, 2)
    margins = losses.min(axis=2)
    for _ in range(size - 1):
        shorter = (to_mates + margins[:, None, :]).min(axis=2)
        if not (shorter < margins).any():
            break
        margins = shorter
    return homes.ravel(), losses.argmin(axis=2).ravel(), margins.ravel().clip(0)

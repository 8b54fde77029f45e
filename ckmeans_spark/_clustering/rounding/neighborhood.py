"""A neighborhood: the few whole rows that a repair or the integer solver may move."""

import numpy as np
import scipy

from ..._assignment.linear_program.choices import arc_costs, cheapest_arcs
from ..._assignment.linear_program.limits import padded
from ..._assignment.result import Members
from ..._core.arrays import ranks_within
from ..._core.types import Floats, Ints
from .integer import SOLVER_ARCS
from .repair import Items, LoadBounds, repaired
from .rules import Judged, Rules

# These are tuning values. A neighborhood has about this many items, with a few arcs each. However
# large k is, it has some rows of each cluster, and some copies of each such row.
_ITEMS, _ARCS = 3000, 8
_MIN_ROWS_A_CLUSTER = 40
_MIN_COPIES_A_ROW = 20


class Neighborhood:
    """The copies among some `members` whose rows have the least `margins`, with the rest held.

    `items` are those copies, and `bounds` what the rest leave of the limits. An item's first arc
    is to its home. If it keeps to the radius, no other arc is longer. It `is_complete` if it has
    every copy and every arc, so that what it proves holds for all the rows.
    """

    def __init__(
        self, rules: Rules, members: Members, prices: Floats, margins: Floats, keeps_radius: bool
    ) -> None:
        rows, owners, clusters, amounts = members
        k, costs, offered = rules.k, rules.costs, amounts
        if rows.total > _ITEMS:
            near = ranks_within(clusters, margins[owners]) < max(_MIN_ROWS_A_CLUSTER, _ITEMS // k)
            copies_a_row = max(_MIN_COPIES_A_ROW, _ITEMS // near.sum())
            offered = np.where(near, np.minimum(amounts, copies_a_row), 0)
        self._rules, self._held = rules, Members(rows, owners, clusters, amounts - offered)
        self._owners, homes = np.repeat(owners, offered), np.repeat(clusters, offered)
        some, usage = rows.take(self._owners), rules.usage[self._owners]
        count = k if len(homes) * k <= SOLVER_ARCS else _ARCS
        best = cheapest_arcs(some, costs, usage, prices, count)
        each = np.repeat(self._owners, best.clusters.shape[1])
        barred = keeps_radius & rules.is_beyond(each, best.clusters.ravel())
        self.is_complete = count >= k and not (self._held.amounts.any() or barred.any())
        unusable = barred.reshape(best.clusters.shape) | (best.clusters == homes[:, None])
        at_home, away = (
            arc_costs(some, costs, homes[:, None]),
            np.where(unusable, np.inf, best.costs),
        )

        # The values to keep apart that the items have are further resources.
        values = np.unique(rules.apart[self._owners].indices)
        room = np.full((len(values), k), float(len(homes)))
        room[:, : rules.real_clusters] = 1 - rules.seats(self._held)[values].toarray()
        uses = scipy.sparse.hstack([usage, rules.apart[self._owners][:, values]], format="csr")
        arcs = np.column_stack([homes, best.clusters]), np.column_stack([at_home, away])
        self.items = Items(*padded(uses), *arcs)
        left = rules.limits.less(rules.filled(self._held))
        self.bounds = LoadBounds(np.vstack([left.lower, 0 * room]), np.vstack([left.upper, room]))
        self.prices = np.vstack([prices, 0 * room])
        self._held_cost = rules.judge(members).cost - float(at_home.sum())

    @property
    def arc_count(self) -> int:
        return int(np.isfinite(self.items.costs).sum())

    def searched(self, work: float, good_enough: float, arcs: Ints | None = None) -> Judged:
        """Repair the items from their `arcs`, or their homes. Stop at a `good_enough` cost."""
        every = np.arange(len(self._owners))
        arcs = np.zeros(len(every), np.int64) if arcs is None else arcs
        target = good_enough - self._held_cost
        arcs = repaired(self.items, self.bounds, arcs, self.prices, work, target)
        rows, owners, clusters, amounts = self._held
        owners = np.append(owners, self._owners)
        clusters = np.append(clusters, self.items.clusters[every, arcs])
        amounts = np.append(amounts, np.ones(len(every), np.int64))
        order = np.lexsort((clusters, owners))
        order = order[amounts[order] > 0]
        return self._rules.judge(Members(rows, owners[order], clusters[order], amounts[order]))

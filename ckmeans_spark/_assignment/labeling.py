"""An assignment as a rule on each row's content, which executors apply without row ids."""

from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import ranks_within, tiles
from .._core.rows import Rows
from .._core.types import Floats, Ints, Keys
from .costs import MARGIN, TERM_ERROR_32, UNDERFLOW, CenterCosts
from .result import Members, Totals

# The most arcs that one call of `candidate_moves` may find. It bounds the memory if all are near.
RUN_ARCS = 1 << 22

# The filter is looser than the exact test after it, so that it drops no arc which that would keep.
_FILTER_MARGIN = 8 * MARGIN
_FILTER_UNDERFLOW = 1e-289

# Finite substitutes for infinity, and an amount that covers underflow, in float64 and float32.
HUGE_64 = 1e300
HUGE_32 = 1e37
TINY_32 = 1e-28

# More clusters or features do not make a tile shorter, so that its product stays efficient.
_MAX_TILE_WIDTH = 1024


@dataclass(frozen=True)
class CandidateMoves:
    """The result of pricing m rows: each one's home, its cheapest cluster, and its near moves.

    `homes` and their true `costs` have shape (m,). Move a takes row `rows[a]` to `targets[a]`.
    `reduced_costs[a]` understates by a safety margin what that adds to cost plus price, and is 0
    for a tie.
    """

    homes: Ints
    costs: Floats
    rows: Ints
    targets: Ints
    reduced_costs: Floats


def _rounded_up(values: Floats, kind: type) -> Floats:
    """Convert for the filter, with room for the rounding of its own subtraction."""
    if kind is np.float64:
        return values
    raised = values + TERM_ERROR_32 * np.abs(values) + TINY_32
    return raised.clip(-HUGE_32, HUGE_32).astype(kind)


def candidate_moves(
    rows: Rows, costs: CenterCosts, prices: Floats, reach: Floats
) -> CandidateMoves:
    """Find each row's home h, and its arcs to any j of reduced cost up to reach[h] + reach[j]."""
    k = len(prices)
    index = np.arange(len(rows))
    kind = np.float32 if costs.filters_in_float32(rows, prices) else np.float64
    right = costs.factor_for(rows, prices, kind)
    padded_reach = reach + _FILTER_MARGIN * (reach + np.abs(prices)) + _FILTER_UNDERFLOW
    allowance = _rounded_up(padded_reach, kind)
    homes = np.empty(len(rows), np.int64)
    plain = np.empty(len(rows))  # Each row's true cost at home,
    own = np.empty(len(rows))  # and the same with its jitter.

    def filtered(part: slice | Ints, find_homes: bool) -> tuple[Ints, Ints]:
        """Return the row and the target of each arc of these rows that passes the filter."""
        tile, chosen = rows.take(part), index[part]
        lower_bounds = costs.amended_lower_bounds(tile, right, prices)
        if find_homes:
            homes[part] = lower_bounds.argmin(axis=1)
        home = homes[part]
        plain[part] = costs.plain(tile, None, home)
        own[part] = costs.jittered(plain[part], tile.keys, home)
        lower_bounds[index[: len(tile)], home] = np.inf
        lower_bounds -= allowance
        ceiling = own[part] * (1 + _FILTER_MARGIN) + (prices + allowance)[home]
        if (cutoff := costs.terms.cutoff) is not None:
            # A row that is past the cutoff at home might be so more cheaply anywhere.
            cheapest_past = cutoff.least_cost(rows, part) + (prices - allowance).min()
            ceiling[ceiling >= cheapest_past] = HUGE_64
        near = lower_bounds <= _rounded_up(ceiling, kind)[:, None]
        row, target = np.divmod(np.flatnonzero(near), k)
        return chosen[row], target

    def measured(found: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints, Floats]:
        """Join the filtered arcs, and add their exact, jittered costs."""
        row, target = (np.concatenate(column) for column in zip(*found, strict=True))
        return row, target, costs.jittered(costs.plain(rows, row, target), rows.keys[row], target)

    doubles_a_row = k * right.itemsize // 8 + rows.stored_width
    width = min(doubles_a_row, _MAX_TILE_WIDTH)
    row, target, cost = measured([filtered(part, True) for part in tiles(len(rows), width)])
    # The filter can rank near ties wrongly. Rehome those rows; equal values go to the lower index.
    value = cost + prices[target]
    held = (own + prices[homes])[row]
    better = np.flatnonzero((value < held) | ((value == held) & (target < homes[row])))
    if len(better):
        better = better[np.lexsort((target[better], value[better], row[better]))]
        wrong, first = np.unique(row[better], return_index=True)
        homes[wrong] = target[better[first]]
        stays = ~np.isin(row, wrong)
        again = measured([filtered(wrong[part], False) for part in tiles(len(wrong), width)])
        row, target = np.append(row[stays], again[0]), np.append(target[stays], again[1])
        cost = np.append(cost[stays], again[2])
    home, home_cost = homes[row], own[row]
    margin = MARGIN * (cost + home_cost + np.abs(prices[target]) + np.abs(prices[home]))
    reduced_costs = (cost - home_cost) + (prices[target] - prices[home]) - margin
    reduced_costs[reduced_costs < margin + UNDERFLOW] = 0
    near = reduced_costs <= reach[home] + reach[target]
    return CandidateMoves(homes, plain, row[near], target[near], reduced_costs[near])


@dataclass(frozen=True)
class Labeling:
    """An assignment as a rule: k prices, and a list of the rows on a boundary.

    Every row joins its cheapest cluster at `prices`, except those listed. They are listed by
    content key, in ascending order: `amounts[e]` copies of the row with `keys[e]` join
    `clusters[e]`. A key that is listed more than once is a split row.
    """

    costs: CenterCosts
    prices: Floats
    keys: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    clusters: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    amounts: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def listing(cls, members: Members, costs: CenterCosts, prices: Floats) -> "Labeling":
        """Return the rule that gives these whole rows these clusters, at nearly right `prices`."""
        rows, owners, clusters, amounts = members
        homes = np.empty(len(rows), np.int64)
        tied = np.zeros(len(rows), bool)
        for part in tiles(len(rows), len(prices), RUN_ARCS):
            near = candidate_moves(rows.take(part), costs, prices, np.zeros(len(prices)))
            homes[part] = near.homes
            tied[part.start + near.rows] = True
        keys = rows.keys[owners]
        exceptional = tied[owners] | (clusters != homes[owners])
        listed = np.isin(keys, keys[exceptional])
        pairs = np.column_stack([keys[listed], clusters[listed].astype(np.uint64)])
        pairs, entry = np.unique(pairs, axis=0, return_inverse=True)
        whole_copies = amounts // rows.units[owners]
        copies = np.bincount(entry.ravel(), whole_copies[listed], len(pairs))
        return cls(
            costs, prices, pairs[:, 0].copy(), pairs[:, 1].astype(np.int64), copies.astype(np.int64)
        )

    def giving(self, members: Members) -> "Labeling":
        """Return the rule at these costs and prices that gives these whole rows these clusters."""
        return self.listing(members, self.costs, self.prices)

    @property
    def splits(self) -> bool:
        """Whether some identical rows go to different clusters."""
        return bool((self.keys[1:] == self.keys[:-1]).any())

    def homes(self, rows: Rows) -> Ints:
        """Return the cluster that each row joins unless it is listed."""
        homes, no_reach = np.empty(len(rows), np.int64), np.zeros(len(self.prices))
        for part in tiles(len(rows), len(self.prices), RUN_ARCS):
            homes[part] = candidate_moves(rows.take(part), self.costs, self.prices, no_reach).homes
        return homes

    def apply(self, rows: Rows) -> tuple[Ints, Ints]:
        """Return each row's cluster, and the first entry of each split row (else -1).

        The cluster of a split row is provisional, until `deal` is given its rank.
        """
        rows = rows.in_units(self.costs.terms.unit)
        labels, entries = self.homes(rows), np.full(len(rows), -1)
        if len(self.keys):
            first = np.searchsorted(self.keys, rows.keys).clip(max=len(self.keys) - 1)
            listed = self.keys[first] == rows.keys
            labels[listed] = self.clusters[first[listed]]
            same_as_next = np.append(self.keys[1:] == self.keys[:-1], False)
            split = listed & same_as_next[first]
            entries[split] = first[split]
        return labels, entries

    def members(self, rows: Rows) -> Members:
        """Return the rows with their clusters, which for a split row is one of them."""
        return Members(rows, np.arange(len(rows)), self.apply(rows)[0], rows.copies)

    def totals(self, rows: Rows) -> Totals:
        """Total rows of which none is split."""
        return self.costs.totals(*self.members(rows.in_units(self.costs.terms.unit)))

    def labels(self, rows: Rows) -> Ints:
        """Return the cluster of each of all the rows, with identical ones dealt out in order."""
        labels, entries = self.apply(rows)
        split = np.flatnonzero(entries >= 0)
        if len(split):
            labels[split] = self.deal(entries[split], ranks_within(entries[split], split))
        return self.public(labels)

    def public(self, labels: Ints) -> Ints:
        """Give the extra cluster, if there is one, the number -1."""
        return np.where(labels < len(self.prices) - self.costs.terms.extra, labels, -1)

    def deal(self, entries: Ints, ranks: Ints) -> Ints:
        """Return the clusters of split rows, given each one's rank among its copies, from 0."""
        ends = np.cumsum(self.amounts)
        starts = ends[entries] - self.amounts[entries]
        dealt = np.searchsorted(ends, starts + ranks, "right")
        if (dealt >= len(ends)).any() or (self.keys[dealt] != self.keys[entries]).any():
            raise RuntimeError(
                "The input holds other rows than when it was assigned, so the bounds would "
                "break. Persist or checkpoint an input that changes between actions."
            )
        return self.clusters[dealt]

    def sample_sizes(self, rows: Rows) -> Floats:
        """Return the cluster sizes of a sample, with split rows shared out in proportion."""
        labels, entries = self.apply(rows)
        k = len(self.prices)
        whole = entries < 0
        first = np.searchsorted(self.keys, self.keys)
        seen = np.bincount(entries[~whole], rows.copies[~whole], len(first))[first]
        portions = seen * self.amounts / np.bincount(first, self.amounts)[first]
        sizes = np.bincount(labels[whole], rows.copies[whole], k).astype(np.float64)
        return sizes + np.bincount(self.clusters, portions, k)

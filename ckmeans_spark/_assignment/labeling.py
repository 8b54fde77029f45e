"""An assignment as a rule on each row's content, which executors apply without row ids."""

from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import ranks_within, tiles
from .._core.rows import Rows
from .._core.types import Floats, Ints, Keys
from .costs import MARGIN, CenterCosts
from .result import Members, Totals

# The most arcs that one call of `candidate_moves` may find, which bounds its memory when all are near.
RUN_ARCS = 1 << 22


@dataclass(frozen=True)
class CandidateMoves:
    """Each row's cheapest cluster with its true cost, and the arcs to other clusters nearby.

    `gaps` understates by a safety margin what each of these arcs adds to cost plus price,
    and is 0 for a tie.
    """

    homes: Ints
    costs: Floats
    rows: Ints
    targets: Ints
    gaps: Floats


def _rounded_up(values: Floats, kind: type) -> Floats:
    """Convert for the filter, with room for the rounding of its own subtraction."""
    if kind is np.float64:
        return values
    return (values + 2.0**-22 * np.abs(values) + 1e-28).clip(-1e37, 1e37).astype(kind)


def candidate_moves(
    rows: Rows, costs: CenterCosts, prices: Floats, reach: Floats
) -> CandidateMoves:
    """Find each row's home h, and every arc to a cluster j with a gap below reach[h] + reach[j]."""
    k, index = len(prices), np.arange(len(rows))
    kind = np.float32 if costs.filters_in_float32(rows, prices) else np.float64
    right = costs.right_factor(prices, kind)
    allowance = _rounded_up(reach + 8 * MARGIN * (reach + np.abs(prices)) + 1e-289, kind)
    homes, plain, own = np.empty(len(rows), np.int64), np.empty(len(rows)), np.empty(len(rows))

    def filtered(part: slice | Ints, guess: bool) -> tuple[Ints, Ints]:
        tile, chosen = rows.take(part), index[part]
        lower_bounds = costs.amended_lower_bounds(tile, right, prices)
        home = homes[part] = lower_bounds.argmin(axis=1) if guess else homes[part]
        plain[part] = costs.plain(tile, None, home)
        own[part] = costs.jittered(plain[part], tile.keys, home)
        lower_bounds[index[: len(tile)], home] = np.inf
        lower_bounds -= allowance
        ceiling = own[part] * (1 + 8 * MARGIN) + (prices + allowance)[home]
        if (cutoff := costs.terms.cutoff) is not None:
            # A row that is past the cutoff at home might be so more cheaply anywhere.
            cheapest_past = cutoff.least_cost(rows, part) + (prices - allowance).min()
            ceiling[ceiling >= cheapest_past] = 1e300
        near = lower_bounds <= _rounded_up(ceiling, kind)[:, None]
        row, target = np.divmod(np.flatnonzero(near), k)
        return chosen[row], target

    def measured(found: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints, Floats]:
        row, target = (np.concatenate(column) for column in zip(*found, strict=True))
        return row, target, costs.jittered(costs.plain(rows, row, target), rows.keys[row], target)

    width = min(k * right.itemsize // 8 + rows.stored_width, 1024)
    row, target, cost = measured([filtered(part, True) for part in tiles(len(rows), width)])
    # The filter can rank near ties wrongly. Rehome those rows; equal values go to the lower index.
    value, held = cost + prices[target], (own + prices[homes])[row]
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
    gaps = (cost - home_cost) + (prices[target] - prices[home]) - margin
    gaps[gaps < margin + 1e-290] = 0
    near = gaps <= reach[home] + reach[target]
    return CandidateMoves(homes, plain, row[near], target[near], gaps[near])


@dataclass(frozen=True)
class Labeling:
    """Every row joins its cheapest cluster at `prices`, except the rows on a boundary.

    Those are listed by content key, in ascending order: `amounts[e]` copies of the row with
    `keys[e]` join `clusters[e]`. A key that is listed more than once is a split row.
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
        homes, tied = np.empty(len(rows), np.int64), np.zeros(len(rows), bool)
        for part in tiles(len(rows), len(prices), RUN_ARCS):
            near = candidate_moves(rows.take(part), costs, prices, np.zeros(len(prices)))
            homes[part], tied[part.start + near.rows] = near.homes, True
        keys = rows.keys[owners]
        listed = np.isin(keys, keys[tied[owners] | (clusters != homes[owners])])
        pairs = np.column_stack([keys[listed], clusters[listed].astype(np.uint64)])
        pairs, entry = np.unique(pairs, axis=0, return_inverse=True)
        copies = np.bincount(entry.ravel(), (amounts // rows.units[owners])[listed], len(pairs))
        return cls(
            costs, prices, pairs[:, 0].copy(), pairs[:, 1].astype(np.int64), copies.astype(np.int64)
        )

    @property
    def splits(self) -> bool:
        """Whether some identical rows go to different clusters."""
        return bool((self.keys[1:] == self.keys[:-1]).any())

    def apply(self, rows: Rows) -> tuple[Ints, Ints]:
        """Return each row's cluster, and the first entry of each split row (else -1).

        The cluster of a split row is provisional, until `deal` is given its rank.
        """
        rows, labels = rows.in_units(self.costs.terms.unit), np.empty(len(rows), np.int64)
        no_reach = np.zeros(len(self.prices))
        for part in tiles(len(rows), len(self.prices), RUN_ARCS):
            labels[part] = candidate_moves(rows.take(part), self.costs, self.prices, no_reach).homes
        entries = np.full(len(rows), -1)
        if len(self.keys):
            first = np.searchsorted(self.keys, rows.keys).clip(max=len(self.keys) - 1)
            listed = self.keys[first] == rows.keys
            labels[listed] = self.clusters[first[listed]]
            split = listed & np.append(self.keys[1:] == self.keys[:-1], False)[first]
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
        dealt = np.searchsorted(ends, ends[entries] - self.amounts[entries] + ranks, "right")
        if (dealt >= len(ends)).any() or (self.keys[dealt] != self.keys[entries]).any():
            raise RuntimeError(
                "The input holds other rows than when it was assigned, so the bounds would "
                "break. Persist or checkpoint an input that changes between actions."
            )
        return self.clusters[dealt]

    def shares(self, rows: Rows) -> Floats:
        """Return the cluster sizes of a sample, with split rows shared out in proportion."""
        labels, entries = self.apply(rows)
        whole, k = entries < 0, len(self.prices)
        first = np.searchsorted(self.keys, self.keys)
        seen = np.bincount(entries[~whole], rows.copies[~whole], len(first))[first]
        portions = seen * self.amounts / np.bincount(first, self.amounts)[first]
        sizes = np.bincount(labels[whole], rows.copies[whole], k).astype(np.float64)
        return sizes + np.bincount(self.clusters, portions, k)

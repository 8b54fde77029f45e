"""Bisecting k-means: split clusters in two until there are k, with the bounds carried down.

A cluster of n rows can end as any number of leaves from n / maximum to n / minimum. Each cut is
the one nearest to that of 2-means which leaves every cluster some such number, with k in reach of
their sum.
"""

import heapq
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._metrics import Metric, squared_norms
from ..._settings.options import Options
from ..search.seeding import QUICK_STEPS, positive_masses, two_means

# Up to this k, one assignment labels all rows. Past it, rows go to a branch and then to its leaves.
FLAT_K = 512

# The rest are tuning values. There are about sqrt(k) / 2 branches, or more if that keeps each to
# the rows that an executor bisects at ease, within a limit and with a few leaves for each.
_BRANCH_ROWS = 100_000
_MAX_BRANCHES = 10_000
_MIN_LEAVES_A_BRANCH = 8
# Leaves are handed out in rounds, in which one in this many branches gets one more.
_BRANCHES_A_LEAF = 8

# Few cuts shape the whole result, so up to this k each is the best of several longer runs of
# 2-means. Many cuts are each of little weight, and get one quick run.
_MAX_THOROUGH_K = 100
_TRIES = {"fast": 1, "default": 3, "thorough": 20}
_THOROUGH_STEPS = 20


@dataclass(frozen=True)
class _Node:
    """A cluster in the tree. It stands for `size` rows, of which `index` are in the sample."""

    index: Ints
    size: int
    mean: Floats
    cost: float
    depth: int


class _Tree:
    """The tree of cuts of `rows` rows, grown on their `sample`.

    It keeps the fewest and the most leaves that its clusters can still make, with k between them.
    """

    def __init__(self, sample: Rows, rows: int, bounds: Bounds, options: Options) -> None:
        self._sample = sample
        self._rng = np.random.default_rng(options.seed)
        self._k = bounds.k
        thorough = bounds.k <= _MAX_THOROUGH_K
        self._tries = _TRIES[options.effort] if thorough else 1
        self._steps = _THOROUGH_STEPS if thorough else QUICK_STEPS
        self._min_size = max(1, int(bounds.lower.min()))
        self._max_size = int(bounds.upper.max())
        self._masses = positive_masses(sample)
        self.root = self._node(np.arange(len(sample)), rows, 0)
        self._fewest_leaves, self._most_leaves = self.leaves(rows)

    def leaves(self, size: int) -> tuple[int, int]:
        """Return the fewest and the most leaves that `size` rows can make."""
        fewest = -(-size // self._max_size)  # Rounded up.
        return fewest, size // self._min_size

    def _node(self, index: Ints, size: int, depth: int) -> _Node:
        values, pull = self._sample.values_at(index), self._masses[index]
        mean = pull @ values / pull.sum()
        if self._sample.is_sparse:
            cost = pull @ squared_norms(values) - pull.sum() * (mean @ mean)
        else:
            cost = pull @ squared_norms(values - mean)
        return _Node(index, size, mean, float(cost), depth)

    def _cut(self, size: int, natural: int) -> int | None:
        """Return the allowed size of the first part that is nearest to `natural`."""
        fewest, most = self.leaves(size)
        # What a part can make changes only at multiples of a bound, so try those nearby.
        cuts = {natural}
        for bound in (self._min_size, self._max_size):
            for step in (-1, 0, 1, 2):
                first = (natural // bound + step) * bound
                second = ((size - natural) // bound + step) * bound
                cuts |= {first, size - second}
        proper = [cut for cut in cuts if 0 < cut < size]
        for cut in sorted(proper, key=lambda cut: abs(cut - natural)):
            low, high = self.leaves(cut)
            other_low, other_high = self.leaves(size - cut)
            all_fewest = self._fewest_leaves - fewest + low + other_low
            all_most = self._most_leaves - most + high + other_high
            if low <= high and other_low <= other_high and all_fewest <= self._k <= all_most:
                self._fewest_leaves, self._most_leaves = all_fewest, all_most
                return cut
        return None

    def _cost(self, index: Ints, cut: tuple[Ints, int]) -> float:
        order, boundary = cut
        parts = np.split(index[order], [boundary + 1])
        return sum(self._node(part, 0, 0).cost for part in parts if len(part))

    def _two_means(self, node: _Node) -> tuple[Ints, int]:
        """Return the best of the tries of `two_means` on a cluster."""
        values = self._sample.values_at(node.index)
        if not self._sample.is_sparse:
            values = values - node.mean
        pull = self._masses[node.index]
        cuts = [two_means(values, pull, self._rng, self._steps) for _ in range(self._tries)]
        return cuts[0] if len(cuts) == 1 else min(cuts, key=partial(self._cost, node.index))

    def split(self, node: _Node) -> list[_Node]:
        """Return the two parts, or none if the bounds allow no cut."""
        # `shares` is the share of the rows before each place where the sample can be cut.
        if len(node.index) > 1:
            order, boundary = self._two_means(node)
            index = node.index[order]
            running = np.cumsum(self._sample.copies[index])
            shares = running[:-1] / running[-1]
        else:  # One row of the sample stands for both halves.
            index, boundary = node.index, 0
            shares = np.full(1, 0.5)
        natural = round(shares[min(boundary, len(shares) - 1)] * node.size)
        cut = self._cut(node.size, min(node.size - 1, max(1, natural)))
        if cut is None:
            return []
        at = int(np.abs(shares - cut / node.size).argmin()) + 1
        first = index[:at]
        second = index[at:] if len(index) > 1 else index
        depth = node.depth + 1
        return [self._node(first, cut, depth), self._node(second, node.size - cut, depth)]

    def grown(self, wanted: int, order: str) -> list[_Node]:
        """Split the "worst" cluster first, "all" of one depth before the next, or the "largest"."""

        def rank(node: _Node) -> tuple[float, ...]:
            return {
                "worst": (-node.cost,),
                "all": (node.depth, -node.cost),
                "largest": (-node.size,),
            }[order]

        ticket = count()  # Breaks ties in the heap.
        waiting = [(rank(self.root), next(ticket), self.root)]
        final: list[_Node] = []
        while waiting and len(waiting) + len(final) < wanted:
            node = heapq.heappop(waiting)[2]
            parts = self.split(node)
            if not parts:
                final.append(node)
            for part in parts:
                heapq.heappush(waiting, (rank(part), next(ticket), part))
        return final + [node for _, _, node in sorted(waiting)]


def _centers(nodes: list[_Node], sample: Rows, metric: Metric) -> Floats:
    first = np.array([node.index[0] for node in nodes])
    return metric.center(np.array([node.mean for node in nodes]), sample.points(first))


def leaf_centers(sample: Rows, rows: int, bounds: Bounds, options: Options) -> Floats:
    """Return the means of k leaves. The largest goes to the cluster with the largest bounds."""
    nodes = _Tree(sample, rows, bounds, options).grown(bounds.k, options.split)
    nodes += [max(nodes, key=lambda node: node.size)] * (bounds.k - len(nodes))
    by_size = sorted(nodes, key=lambda node: node.size)
    places = np.argsort(np.argsort(bounds.lower + bounds.upper, kind="stable"))
    return _centers([by_size[place] for place in places], sample, options.metric)


def branch_count(k: int, rows: int) -> int:
    """Return how many branches the top of the tree has, which is 1 for a flat labeling."""
    if k <= FLAT_K:
        return 1
    wanted = max(round(k**0.5 / 2), rows // _BRANCH_ROWS)
    return min(wanted, k // _MIN_LEAVES_A_BRANCH, _MAX_BRANCHES)


def branch_centers(
    sample: Rows, rows: int, bounds: Bounds, options: Options
) -> tuple[Floats, Ints]:
    """Return the means of the top of the tree, and how many leaves each branch is to have."""
    tree = _Tree(sample, rows, bounds, options)
    nodes = tree.grown(branch_count(bounds.k, rows), "largest")
    counts, most = np.array([tree.leaves(node.size) for node in nodes]).T
    sizes = np.array([node.size for node in nodes])
    while missing := bounds.k - int(counts.sum()):
        growing = np.flatnonzero(counts < most)
        if not len(growing):
            growing = np.arange(len(nodes))
        # The branches with the largest leaves get another first.
        by_leaf_size = growing[np.argsort(-sizes[growing] / counts[growing], kind="stable")]
        counts[by_leaf_size[: min(missing, len(nodes) // _BRANCHES_A_LEAF + 1)]] += 1
    return _centers(nodes, sample, options.metric), counts

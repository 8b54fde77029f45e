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

from .._core.bounds import Bounds
from .._core.rows import Rows
from .._core.types import Floats, Ints
from .._metrics import Metric, squared_norms
from .._settings.options import Options
from .seeding import two_means

# Up to this k, one assignment labels all rows. Past it, rows go to a branch and then to its leaves.
FLAT_K = 512
_BRANCH_ROWS = 100_000
_TRIES = {"fast": 1, "default": 3, "thorough": 20}


@dataclass(frozen=True)
class _Node:
    """Stands for `size` rows, of which `index` are in the sample."""

    index: Ints
    size: int
    mean: Floats
    cost: float
    depth: int


class _Tree:
    def __init__(self, sample: Rows, rows: int, bounds: Bounds, options: Options) -> None:
        self._sample, self._rng, self._k = sample, np.random.default_rng(options.seed), bounds.k
        # Few cuts shape the whole result, and can afford care. Many are each of little weight.
        self._tries, self._steps = (_TRIES[options.effort], 20) if bounds.k <= 100 else (1, 4)
        self._least, self._most = max(1, int(bounds.lower.min())), int(bounds.upper.max())
        self._masses = sample.masses + 1e-9 * sample.masses.mean() + 1e-300
        self.root = self._node(np.arange(len(sample)), rows, 0)
        self._need, self._room = self.leaves(rows)

    def leaves(self, size: int) -> tuple[int, int]:
        """Return the fewest and the most leaves that `size` rows can make."""
        return -(-size // self._most), size // self._least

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
        (need, room), cuts = self.leaves(size), {natural}
        for bound in (self._least, self._most):
            for step in (-1, 0, 1, 2):
                cuts |= {
                    (natural // bound + step) * bound,
                    size - ((size - natural) // bound + step) * bound,
                }
        for cut in sorted(
            (cut for cut in cuts if 0 < cut < size), key=lambda cut: abs(cut - natural)
        ):
            (low, high), (other_low, other_high) = self.leaves(cut), self.leaves(size - cut)
            needed = self._need - need + low + other_low
            roomy = self._room - room + high + other_high
            if low <= high and other_low <= other_high and needed <= self._k <= roomy:
                self._need, self._room = needed, roomy
                return cut
        return None

    def _cost(self, index: Ints, cut: tuple[Ints, int]) -> float:
        parts = np.split(index[cut[0]], [cut[1] + 1])
        return sum(self._node(part, 0, 0).cost for part in parts if len(part))

    def split(self, node: _Node) -> list[_Node]:
        """Return the two parts, or none if the bounds allow no cut."""
        index, share = node.index, np.full(1, 0.5)
        if len(index) > 1:
            values = self._sample.values_at(index)
            values = values if self._sample.is_sparse else values - node.mean
            pull = self._masses[index]
            cuts = [two_means(values, pull, self._rng, self._steps) for _ in range(self._tries)]
            order, boundary = (
                cuts[0] if len(cuts) == 1 else min(cuts, key=partial(self._cost, index))
            )
            index = index[order]
            share = np.cumsum(self._sample.copies[index])
            share = share[:-1] / share[-1]
        natural = share[min(boundary, len(share) - 1)] if len(index) > 1 else 0.5
        cut = self._cut(node.size, min(node.size - 1, max(1, round(natural * node.size))))
        if cut is None:
            return []
        at = int(np.abs(share - cut / node.size).argmin()) + 1
        parts = (index[:at], cut), (index[at:] if len(index) > 1 else index, node.size - cut)
        return [self._node(part, size, node.depth + 1) for part, size in parts]

    def grown(self, wanted: int, order: str) -> list[_Node]:
        """Split the "worst" cluster first, "all" of one depth before the next, or the "largest"."""

        def rank(node: _Node) -> tuple[float, ...]:
            return {
                "worst": (-node.cost,),
                "all": (node.depth, -node.cost),
                "largest": (-node.size,),
            }[order]

        ticket = count()
        waiting, final = [(rank(self.root), next(ticket), self.root)], list[_Node]()
        while waiting and len(waiting) + len(final) < wanted:
            node = heapq.heappop(waiting)[2]
            parts = self.split(node)
            final += [node] * (not parts)
            for part in parts:
                heapq.heappush(waiting, (rank(part), next(ticket), part))
        return final + [node for _, _, node in sorted(waiting)]


def _centers(nodes: list[_Node], sample: Rows, metric: Metric) -> Floats:
    first = np.array([node.index[0] for node in nodes])
    return metric.center(np.array([node.mean for node in nodes]), sample.points(first))


def leaf_centers(sample: Rows, rows: int, bounds: Bounds, options: Options) -> Floats:
    """Return the means of k leaves. The largest goes to the cluster with the roomiest bounds."""
    nodes = _Tree(sample, rows, bounds, options).grown(bounds.k, options.split)
    nodes += [max(nodes, key=lambda node: node.size)] * (bounds.k - len(nodes))
    by_size = sorted(nodes, key=lambda node: node.size)
    places = np.argsort(np.argsort(bounds.lower + bounds.upper, kind="stable"))
    return _centers([by_size[place] for place in places], sample, options.metric)


def branch_count(k: int, rows: int) -> int:
    return 1 if k <= FLAT_K else min(k // 8, 10_000, max(round(k**0.5 / 2), rows // _BRANCH_ROWS))


def branch_centers(
    sample: Rows, rows: int, bounds: Bounds, options: Options
) -> tuple[Floats, Ints]:
    """Return the means of the top of the tree, and how many leaves each branch is to have."""
    tree = _Tree(sample, rows, bounds, options)
    nodes = tree.grown(branch_count(bounds.k, rows), "largest")
    counts, most = np.array([tree.leaves(node.size) for node in nodes]).T
    sizes = np.array([node.size for node in nodes])
    while missing := bounds.k - int(counts.sum()):  # The largest leaves get company first.
        open_ = np.flatnonzero(counts < most)
        if not len(open_):
            open_ = np.arange(len(nodes))
        counts[
            open_[
                np.argsort(-sizes[open_] / counts[open_], kind="stable")[
                    : min(missing, len(nodes) // 8 + 1)
                ]
            ]
        ] += 1
    return _centers(nodes, sample, options.metric), counts

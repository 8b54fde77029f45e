"""Bisecting past `FLAT_K`: rows go to a branch of the tree, and then to one of its leaves.

Both steps are the engine's exact assignment, the first under the sums of the leaves' bounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._bounds import Bounds
from .._options import Options
from .._rows import Rows
from .._sizes import SizeRule
from .._types import Ints
from .bisecting import branch_centers
from .clusters import Clusters, Part, Router


def _within(options: Options, lower: Ints, upper: Ints) -> Options:
    return replace(options, k=len(lower), sizes=SizeRule(lower.tolist(), upper.tolist()))


@dataclass(frozen=True)
class Branches:
    """`leaves` has each branch's fitted part, unless this is for the fit itself."""

    options: Options
    bounds: Bounds
    router: Router
    leaves: list[Part] | None = None

    @classmethod
    def for_fit(cls, sample: Rows, rows: int, bounds: Bounds, options: Options) -> "Branches":
        centers, counts = branch_centers(sample, rows, bounds, options)
        top = Part(options.metric.restore(centers), np.zeros(len(counts)), rows)
        return cls(options, bounds, Router(top, counts.tolist()))

    @classmethod
    def of_model(cls, part: Part, rows: int, options: Options, mode: str) -> "Branches":
        assert part.router is not None
        k, bounds = len(part.prices), Bounds.free(len(part.prices), rows)
        if mode == "bounded":
            bounds = options.sizes.resolve(k, rows, batch=True)
        return cls(options, bounds, part.router, part.leaves())

    @property
    def top_options(self) -> Options:
        firsts = self.router.firsts[:-1]
        lower, upper = (
            np.add.reduceat(limit, firsts) for limit in (self.bounds.lower, self.bounds.upper)
        )
        if self.leaves is None:  # Each leaf's center needs a row to start from.
            lower = np.maximum(lower, np.minimum(self.router.counts, upper))
        return replace(_within(self.options, lower, upper), algorithm="kmeans")

    @property
    def leaf_options(self) -> list[Options]:
        lower, upper = self.bounds.lower, self.bounds.upper
        return [
            _within(self.options, lower[a:b], upper[a:b]) for a, b in pairwise(self.router.firsts)
        ]

    def joined(self, top: Clusters, found: Mapping[int, Clusters]) -> Clusters:
        """Return the leaves as one clustering. A batch can leave some branches without rows."""
        each = [
            found[branch] if branch in found else Clusters.empty((self.leaves or [])[branch])
            for branch in range(len(self.router.counts))
        ]
        whole = Clusters.concat(each)
        router = replace(self.router, top=top.parts[0])
        part = Part(
            whole.centers, whole.prices, int(whole.sizes.sum()), sizes=whole.sizes, router=router
        )
        return replace(whole, parts=[part], lower=self.bounds.lower, upper=self.bounds.upper)

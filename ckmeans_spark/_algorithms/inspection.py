"""What a report shows beyond the result: some labeled rows, and the sizes without any bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.result import Totals
from .._assignment.terms import LOADS
from .._rows import Rows
from .._types import Ints

DRAWN_ROWS = 25_000


def without_bounds(labeling: Labeling) -> Labeling:
    """Return the rule that ignores the clusters' prices. Outliers keep theirs."""
    prices, terms = np.zeros_like(labeling.prices), labeling.costs.terms
    if terms.outlier is not None:
        prices[-1] = labeling.prices[-1] - np.median(labeling.prices[:-1])
    return Labeling(replace(labeling.costs, terms=replace(terms, held=None)), prices)


@dataclass(frozen=True)
class Inspection:
    """`labels` count through the clusters of all groups, and are -1 for outliers."""

    sample: Rows
    labels: Ints
    free_amounts: Any
    free_cost: float

    @classmethod
    def of(cls, sample: Rows, count: int, labeling: Labeling, free: Totals, k: int) -> "Inspection":
        drawn = sample.take(np.argsort(sample.draws(0))[:count])
        labels = labeling.apply(drawn)[0]
        amounts = free.counts[:k, LOADS] if free.counts.size else free.sizes[:k]
        return cls(
            replace(drawn, marks={}), np.where(labels < k, labels, -1), amounts, free.costs.sum()
        )

    @classmethod
    def empty(cls, like: Rows, k: int) -> "Inspection":
        return cls(like.take(slice(0)), np.empty(0, np.int64), np.zeros(k, np.int64), 0.0)

    @classmethod
    def concat(cls, each: Sequence["Inspection"]) -> "Inspection":
        firsts = np.cumsum([0] + [len(one.free_amounts) for one in each])
        labels = [
            np.where(one.labels < 0, -1, one.labels + first)
            for one, first in zip(each, firsts, strict=False)
        ]
        return cls(
            Rows.concat([replace(one.sample, weights=None) for one in each]),
            np.concatenate(labels),
            np.concatenate([one.free_amounts for one in each]),
            float(sum(one.free_cost for one in each)),
        )

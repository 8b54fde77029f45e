"""A result as users see it: real clusters, in rows and loads, for one group or for many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.objective import Objective
from .._assignment.terms import LOADS, MOVED, ROWS, Terms
from .._constraints.setup import Setup
from .._metrics import Metric
from .._options import Options
from .._types import Floats, Ints
from .lloyd import Run
from .stopping import StopReason


@dataclass(frozen=True)
class Part:
    """What a model keeps of one clustering. `centers` are in the features' own units.

    Prices are for one row, or one unit of load. `unit` was the fit's unit of flow, and `rows` is
    the number of rows that it had, and `sizes` what the bounds counted in each cluster. `working`
    has the centers in the metric's space, if they cannot be found from `centers`.
    """

    centers: Floats
    prices: Floats
    rows: int = 1
    outlier_price: float = 0.0
    unit: float | None = None
    sizes: Any = None
    working: Floats | None = None
    router: "Router | None" = None

    def points(self, metric: Metric) -> Floats:
        return metric.embed(self.centers) if self.working is None else self.working

    def leaves(self) -> list["Part"]:
        """Return the part of each of the router's branches."""
        assert self.router is not None
        return [Part(self.centers[a:b], self.prices[a:b]) for a, b in pairwise(self.router.firsts)]

    def engine_prices(self, setup: Setup) -> Floats:
        prices = np.append(self.prices, [self.outlier_price] * setup.objective.extra)
        return prices * (setup.unit or 1)

    def alone(self, options: Options, priced: bool) -> Labeling:
        """Return the rule that labels each row alone. One beyond the radius of all gets -1."""
        given, metric = options.constraints, options.metric
        terms = Terms(move=given.move_penalty, unit=self.unit)
        prices = self.prices * priced * (self.unit or 1)
        if given.max_radius is not None:
            terms = replace(terms, radius=metric.cost(given.max_radius), beyond=1e200)
        if given.outlier_distance is not None or (priced and given.has_outliers):
            terms = replace(terms, outlier=metric.cost(given.outlier_distance or 0.0))
            prices = np.append(prices, self.outlier_price * priced * (self.unit or 1))
        elif terms.has_radius:
            terms, prices = replace(terms, outlier=0.0), np.append(prices, 1e140)
        objective = Objective(metric, terms)
        return Labeling(objective.costs(objective.padded(self.points(metric))), prices)


@dataclass(frozen=True)
class Router:
    """Sends a row to a branch, a cluster of `top`, whose `counts` leaves follow each other."""

    top: Part
    counts: list[int]

    @property
    def firsts(self) -> list[int]:
        return [0, *accumulate(self.counts)]


@dataclass(frozen=True)
class Clusters:
    """The arrays have an entry for each cluster of each part. The bounds count `loads`, if any."""

    parts: list[Part]
    sizes: Ints
    loads: Floats | None
    lower: Any
    upper: Any
    costs: Floats
    outliers: int
    moved: int | None
    cost: float
    lower_bound: float
    history: list[float]
    stop_reason: StopReason

    @classmethod
    def of(cls, run: Run[Any], setup: Setup, unit: float | None = None) -> "Clusters":
        """`unit` is the run's unit of flow, if it is not the setup's."""
        found, k, given = run.last, setup.k, setup.options.constraints
        counts, prices = found.totals.counts, found.prices / (unit or setup.unit or 1)
        sizes = np.rint(counts[:, ROWS]).astype(np.int64) if counts.size else found.totals.sizes
        centers = setup.options.metric.restore(found.centers[:k])
        exact = setup.options.initial_centers
        if given.fixed_centers and exact is not None and setup.objective.anchors is not None:
            centers = centers.copy()  # A round trip through the metric would change last digits.
            centers[list(given.fixed_centers)] = exact[list(given.fixed_centers)]
        amounts: Any = counts[:k, LOADS] if given.load else sizes[:k]
        kind = np.float64 if given.load else np.int64
        return cls(
            [
                Part(
                    centers,
                    prices[:k],
                    setup.rows,
                    float(prices[k:].sum()),
                    unit or setup.unit,
                    amounts,
                    None if setup.options.metric.restores_exactly else found.centers[:k],
                )
            ],
            sizes[:k],
            amounts if given.load else None,
            setup.lower[:k].astype(kind),
            setup.upper[:k].astype(kind),
            found.totals.costs[:k],
            int(sizes[k:].sum()),
            round(counts[:, MOVED].sum()) if given.previous else None,
            found.cost,
            0.0 if setup.options.algorithm == "bisecting" else float(found.lower_bound),
            list(run.costs),
            run.reason,
        )

    @classmethod
    def empty(cls, part: Part) -> "Clusters":
        none = np.zeros(len(part.prices), np.int64)
        reason = StopReason.UNCHANGED
        return cls([part], none, None, none, none, none * 0.0, 0, None, 0.0, 0.0, [0.0], reason)

    @classmethod
    def concat(cls, each: Sequence["Clusters"]) -> "Clusters":
        def joined(name: str) -> Any:
            return np.concatenate([getattr(one, name) for one in each])

        def summed(name: str) -> Any:
            return sum(getattr(one, name) for one in each)

        steps = max(len(one.history) for one in each)
        return cls(
            [part for one in each for part in one.parts],
            joined("sizes"),
            None if each[0].loads is None else joined("loads"),
            joined("lower"),
            joined("upper"),
            joined("costs"),
            summed("outliers"),
            None if each[0].moved is None else summed("moved"),
            summed("cost"),
            summed("lower_bound"),
            [sum(one.history[min(i, len(one.history) - 1)] for one in each) for i in range(steps)],
            StopReason.worst(*(one.stop_reason for one in each)),
        )

    @property
    def converged(self) -> bool:
        return self.stop_reason.converged

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    def centers(self) -> Floats:
        return np.vstack([part.centers for part in self.parts])

    @property
    def prices(self) -> Floats:
        return np.concatenate([part.prices for part in self.parts]) + 0.0

    @property
    def numbers(self) -> Ints:
        """Each cluster's number within its part."""
        return np.concatenate([np.arange(len(part.prices)) for part in self.parts])

    @property
    def amounts(self) -> Any:
        """What the bounds count."""
        return self.sizes if self.loads is None else self.loads

    @property
    def gap(self) -> float:
        """The most by which other labels could lower the cost, as a fraction of it."""
        return max(0.0, 1 - self.lower_bound / self.cost) if self.cost else 0.0

    def per_cluster(self, values: Sequence[Any]) -> list[Any]:
        """Repeat a value of each part for its clusters."""
        return [v for v, part in zip(values, self.parts, strict=True) for _ in part.prices]

"""An oracle for rows of weight 0: an integer program in two stages, and instances to ask about."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

RULES = ("sizes", "free", "manhattan", "pins", "previous", "outliers", "trimming", "radius")
SIDE_RULES = ("quotas", "apart")
PACKING_RULES = ("loads", "people", "links", "balances")


@dataclass
class Case:
    """Rows with their `columns`, and `settings` that hold the centers still."""

    values: np.ndarray
    columns: dict[str, np.ndarray]
    settings: dict[str, Any]

    def _tables(self):
        """Return each arc's cost, its distance if its row has no weight, and if it is allowed."""
        settings, columns = self.settings, self.columns
        metric = "cityblock" if "distanceMeasure" in settings else "sqeuclidean"
        distances = cdist(self.values, settings["initialCenters"], metric)
        allowed = distances <= settings.get("maxRadius", np.inf) ** 2
        if "outlierDistance" in settings or "maxOutliers" in settings:
            extra = np.full((len(distances), 1), settings.get("outlierDistance", 0.0) ** 2)
            distances, allowed = np.hstack([distances, extra]), np.hstack([allowed, extra >= 0])
        weights, clusters = columns["weightCol"][:, None], np.arange(distances.shape[1])
        costs = weights * distances
        if "previousCol" in columns:
            previous = columns["previousCol"][:, None]
            costs += settings["movePenalty"] * ((previous >= 0) & (previous != clusters))
        if "pinCol" in columns:
            allowed &= (columns["pinCol"][:, None] < 0) | (columns["pinCol"][:, None] == clusters)
        return costs, distances * (weights == 0), allowed

    def _rules(self, width):
        """Return the linear constraints on the table of arcs, which has `width` columns."""
        settings, columns, n = self.settings, self.columns, len(self.values)
        real = sparse.eye(len(settings["initialCenters"]), width)

        def summed(amounts, lower, upper, clusters=real):
            return LinearConstraint(sparse.kron([amounts * 1.0], clusters), lower, upper)

        sizes = settings.get("minSize", 0), settings.get("maxSize", np.inf)
        rules = [
            LinearConstraint(sparse.kron(sparse.eye(n), np.ones((1, width))), 1, 1),
            summed(columns.get("loadCol", np.ones(n)), *sizes),
        ]
        if "maxOutliers" in settings:
            rules += [summed(np.ones(n), 0, settings["maxOutliers"], np.eye(width)[-1:])]
        for value, bounds in settings.get("quotas", {}).items():
            rules += [summed(columns["quotaCol"] == int(value), *bounds)]
        for name, bounds in settings.get("loadBounds", {}).items():
            rules += [summed(columns[f"loadBounds:{name}"], *bounds)]
        apart, links = (columns.get(name, np.full(n, -1)) for name in ("apartCol", "linkCol"))
        rules += [summed(apart == value, 0, 1) for value in set(apart) - {-1}]
        for value in set(links) - {-1}:
            first, *others = np.eye(n)[links == value]
            rules += [summed(first - other, 0, 0) for other in others]
        return rules

    def optimum(self, held=None):
        """Return the least cost, and the least distance of the rows of weight 0 at that cost.

        With the labels `held`, the rows that have weight keep theirs. None means infeasible.
        """
        costs, distances, allowed = self._tables()
        if held is not None:
            own = np.eye(costs.shape[1], dtype=bool)[held]
            allowed &= own | (self.columns["weightCol"] == 0)[:, None]
        rules, found = self._rules(costs.shape[1]), []
        for table in (costs.ravel(), distances.ravel()):
            solved = milp(
                table,
                constraints=rules,
                integrality=1,
                bounds=Bounds(0, allowed.ravel() * 1.0),
                options={"mip_rel_gap": 0},
            )
            if solved.x is None:
                return None
            found.append(table @ solved.x.round())
            rules.append(LinearConstraint(table, ub=found[-1] * (1 + 1e-9)))
        return tuple(found)

    def measured(self, labels):
        """Assert that the labels keep every rule. Return their figures, as `optimum` does."""
        costs, distances, allowed = self._tables()
        chosen = np.eye(costs.shape[1])[labels]
        assert allowed[chosen > 0].all()
        for rule in self._rules(costs.shape[1]):
            sums = rule.A @ chosen.ravel()
            assert ((rule.lb - 1e-9 <= sums) & (sums <= rule.ub + 1e-9)).all()
        return pytest.approx(((costs * chosen).sum(), (distances * chosen).sum()), rel=1e-7)


def random_case(seed, *rules, rows=60, on_grid=False):
    """Return a case with these rules. Rows `on_grid` repeat, and tie between centers."""
    rng, k = np.random.default_rng(seed), 4
    values, centers = rng.random((rows, 2)) * 8, rng.random((k, 2)) * 8
    weights = rng.uniform(0.5, 2, rows)
    if on_grid:
        values, centers, weights = values.round(), 2 * (centers / 2).round(), weights.round()
    weights[1:] *= rng.random(rows - 1) > rng.choice([0.15, 0.4, 0.8])
    columns = {"weightCol": weights}
    settings = {"initialCenters": centers.tolist(), "maxIter": 0}

    def some(values, share):
        return np.where(rng.random(rows) < share, values, -1)

    if "loads" in rules:
        columns["loadCol"] = rng.integers(0, 6, rows) * 1.0
    if "people" in rules:
        columns["loadCol"] = weights
    if "free" not in rules:
        mean, play = columns.get("loadCol", np.ones(rows)).sum() / k, rng.choice([0.05, 0.2])
        settings |= {"minSize": int(mean * (0.95 - play)), "maxSize": int(mean * (1 + play)) + 1}
    if "manhattan" in rules:
        settings["distanceMeasure"] = "manhattan"
    if "pins" in rules:
        columns["pinCol"] = some(rng.integers(k, size=rows), 0.1)
    if "previous" in rules:
        columns["previousCol"] = some(rng.integers(k - 1, size=rows), 0.8)
        settings["movePenalty"] = float(rng.choice([0.01, 3.3]))
    if "outliers" in rules:
        settings["outlierDistance"] = 3.5
    if "trimming" in rules:
        settings["maxOutliers"] = rows // 20
    if "radius" in rules:
        settings["maxRadius"] = 6.5
    if "quotas" in rules:
        columns["quotaCol"] = rng.permutation(rows) % 3
        settings["quotas"] = {str(value): [rows // 12 - 1, rows // 12 + 1] for value in range(3)}
    if "apart" in rules:
        columns["apartCol"] = some(rng.permutation(rows) // 3, 0.7)
    if "links" in rules:
        columns["linkCol"] = some(rng.permutation(rows) // 2, 0.6)
    if "balances" in rules:
        columns["loadBounds:sales"] = sales = rng.integers(0, 6, rows) * 1.0
        settings["loadBounds"] = {"sales": [0.9 * sales.sum() / k, 1.1 * sales.sum() / k]}
    return Case(values, columns, settings)

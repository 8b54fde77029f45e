"""Independent answers, and seeded instances to ask them about."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, milp
from scipy.spatial.distance import cdist

from benchmarks import data

# n, d, k, minimum, maximum; the cost at the first k rows as centers, and after 25 iterations.
REFERENCE_COSTS = [
    (100_000, 16, 20, 4500, 5500, 4026936.5035, 1670391.2026),
    (100_000, 16, 100, 900, 1100, 4012567.2856, 1597737.8717),
    (100_000, 16, 100, 1000, 1000, 4182113.8997, 1664453.7870),
    (20_000, 2, 200, 90, 110, 5125.0668, 1977.3401),
]


def squared_costs(values, centers, weights=None):
    costs = cdist(values, centers, "sqeuclidean")
    return costs if weights is None else costs * np.asarray(weights)[:, None]


def lp_optimum(costs, lower, upper):
    """The optimum of the transportation LP by HiGHS, or None if it is infeasible."""
    n, k = costs.shape
    allowed = np.isfinite(costs)
    finite = np.where(allowed, costs, 0)
    sizes = sparse.kron(np.ones((1, n)), sparse.eye(k))
    # HiGHS's tolerances are absolute, so large costs give it more digits, unless they upset it.
    for size in (1e9, 1e7, 1e5, 1e2):
        result = linprog(
            finite.ravel() * (size / (np.abs(finite).mean() or 1.0)),
            A_ub=sparse.vstack([sizes, -sizes]),
            b_ub=np.concatenate([np.broadcast_to(upper, k), -np.broadcast_to(lower, k)]),
            A_eq=sparse.kron(sparse.eye(n), np.ones((1, k))),
            b_eq=np.ones(n),
            bounds=np.column_stack([np.zeros(n * k), allowed.ravel()]),
            method="highs",
        )
        if result.status in (0, 2):
            break
    assert result.status in (0, 2), result.message
    return float(finite.ravel() @ result.x.round()) if result.status == 0 else None


def dual_value(costs, prices, lower, upper):
    return (costs + prices).min(axis=1).sum() - np.where(prices > 0, upper, lower) @ prices


def same_partition(one, other):
    pairs = set(zip(np.asarray(one).tolist(), np.asarray(other).tolist(), strict=True))
    return len(pairs) == len(set(one)) == len(set(other))


def blobs(sizes, seed=0, apart=20.0):
    """Unit blobs far apart in the plane, and the blob of each row."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    angles = 2 * np.pi * truth / len(sizes)
    noise = np.random.default_rng(seed).normal(size=(len(truth), 2))
    return apart * np.column_stack([np.cos(angles), np.sin(angles)]) + noise, truth


@dataclass
class Instance:
    values: np.ndarray
    weights: np.ndarray | None
    centers: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def costs(self):
        return squared_costs(self.values, self.centers, self.weights)

    def check(self, labels, cost):
        """Assert that the labels meet the bounds, have that cost, and that none cost less."""
        sizes = np.bincount(labels, minlength=len(self.centers))
        assert len(labels) == len(self.values)
        assert ((self.lower <= sizes) & (sizes <= self.upper)).all()
        costs = self.costs
        slack = {"rtol": 1e-9, "atol": 1e-14 * costs.mean()}
        np.testing.assert_allclose(cost, costs[np.arange(len(labels)), labels].sum(), **slack)
        np.testing.assert_allclose(cost, lp_optimum(costs, self.lower, self.upper), **slack)


def random_bounds(rng, n, k):
    sizes = rng.multinomial(n, rng.dirichlet(np.full(k, rng.choice([0.5, 50]))))
    play = rng.choice([0, 1, n // (4 * k) + 1])
    lower, upper = (
        (sizes - rng.integers(0, play + 1, k)).clip(0),
        sizes + rng.integers(0, play + 1, k),
    )
    kind = rng.integers(5)
    return (0 * lower if kind == 0 else lower), (np.full(k, n) if kind == 1 else upper)


def random_instance(seed, most_rows=300):
    """Blobs, grids or duplicates, at an odd scale, with weights and bounds of every kind."""
    rng = np.random.default_rng(seed)
    k, d = int(rng.integers(1, 9)), int(rng.integers(1, 6))
    n = int(rng.integers(max(k, most_rows // 10), most_rows))
    shape = rng.choice(["blobs", "far blobs", "grid", "duplicates", "mostly one row"])
    groups = np.sort(rng.integers(0, 3, n))
    values = rng.normal(size=(n, d)) + rng.normal(size=(3, d))[groups] * 3
    if shape == "far blobs":
        values += rng.normal(size=(3, d))[groups] * 1e4
    elif shape == "grid":
        values = rng.integers(0, 5, (n, d)).astype(float)
    elif shape == "duplicates":
        values = values[rng.integers(0, min(n, 7), n)]
    elif shape == "mostly one row":
        values[rng.random(n) < 0.8] = values[0]
    centers = values[rng.integers(0, n, k)]
    if rng.random() < 0.2:
        centers[: k // 2 + 1] = centers[0]
    scale, offset = [(1, 0), (1, 0), (1e-6, 0), (1e7, 0), (1, 1e9), (3.7e-30, 0)][rng.integers(6)]
    weights = [None, None, rng.random(n) * 3, rng.integers(0, 3, n) + (np.arange(n) == 0) * 1.0]
    return Instance(
        values * scale + offset,
        weights[rng.integers(4)],
        centers * scale + offset,
        *random_bounds(rng, n, k),
    )


def integer_optimum(costs, limits, links=None):
    """Solve the assignment with HiGHS. A limit is what each row uses, a minimum and a maximum."""
    n, k = costs.shape
    rules = [(sparse.kron(sparse.eye(n), np.ones((1, k))), 1, 1)]
    rules += [
        (sparse.kron(np.atleast_2d(used) * 1.0, sparse.eye(k)), low, high)
        for used, low, high in limits
    ]
    for link in () if links is None else np.unique(links[links >= 0]):
        first, *others = np.flatnonzero(links == link)
        rules += [
            (sparse.kron(np.eye(n)[[first]] - np.eye(n)[[other]], sparse.eye(k)), 0, 0)
            for other in others
        ]
    result = milp(
        costs.ravel(),
        integrality=1,
        bounds=(0, 1),
        constraints=rules,
        options={"mip_rel_gap": 1e-9},
    )
    return None if result.x is None else float(costs.ravel() @ result.x.round())


def small_instance(seed, kind):
    """Return rows, the arguments of an estimator and of its fit, and the optimum at its centers."""
    rng = np.random.default_rng(seed)
    k, n = int(rng.integers(2, 6)), int(rng.integers(15, 50))
    values = rng.normal(size=(n, 2)) + 3 * rng.normal(size=(3, 2))[rng.integers(0, 3, n)]
    metric = ("euclidean", "manhattan")[kind == "loads" and seed % 2]
    settings = {"n_clusters": k, "init": values[:k], "max_iter": 0, "metric": metric}
    costs = cdist(values, values[:k], "sqeuclidean" if metric == "euclidean" else "cityblock")
    one, other = rng.lognormal(2, rng.choice([0.3, 1]), (2, n)).round(1)
    tolerance = rng.choice([0.05, 0.1, 0.2])
    sizes = np.floor(n / k * (1 - tolerance)), np.ceil(n / k * (1 + tolerance))
    ranges = [
        (load.sum() / k * (1 - tolerance), load.sum() / k * (1 + tolerance))
        for load in (one, other)
    ]
    links = (
        np.where(rng.random(n) < 0.6, rng.integers(0, n // 4, n), -1) if "links" in kind else None
    )
    columns = {"link": links}
    limits = [(one, *ranges[0]) if kind == "loads" else (np.ones(n), *sizes)]
    settings |= {"size_min": limits[0][1], "size_max": limits[0][2]}
    if kind == "loads":
        columns["load"] = one
    if "balances" in kind:
        settings["load_bounds"] = {"one": tolerance, "other": (None, ranges[1][1])}
        columns["loads"] = {"one": one, "other": other}
        limits += [(one, *ranges[0]), (other, 0, ranges[1][1])]
    if "quotas" in kind:
        columns["quota"], columns["apart"] = (
            rng.integers(0, 3, n),
            np.where(np.arange(n) < 10, np.arange(n) // 2, -1),
        )
        for value in range(3):
            has = columns["quota"] == value
            limits.append((has, has.sum() // k, -(-has.sum() // k)))
        limits += [(columns["apart"] == value, 0, 1) for value in range(5)]
    return values, settings, columns, integer_optimum(costs, limits, links)


SMALL_KINDS = ("loads", "links", "balances", "quotas, apart and links")


class Lines:
    """A custom metric. A center (a, b) is the line y = a x + b."""

    def cost(self, rows, centers):
        return (rows[:, 1:] - rows[:, :1] * centers[:, 0] - centers[:, 1]) ** 2

    def center(self, rows, weights):
        root = np.sqrt(weights)
        return np.linalg.lstsq(np.column_stack([rows[:, 0] * root, root]), rows[:, 1] * root, None)[
            0
        ]


def public(name):
    """A public data set, if it is at hand."""
    values = data.public(name)
    if values is None:
        pytest.skip(f"{name}.csv is not beside this checkout")
    return values

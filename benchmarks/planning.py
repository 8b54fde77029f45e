"""The quality of plans: capacitated medians, connected districts, and small integer programs."""

import csv
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from ckmeans_spark import InfeasibleError
from ckmeans_spark._metrics import Haversine
from ckmeans_spark.local import KMeansConstrained

from .data import SHARED
from .sheet import Sheet, timed

_INSTANCES = 100


def _records(path: str) -> list[dict[str, str]]:
    with (SHARED / path).open() as file:
        return list(csv.DictReader(file))


def medians(effort: str, sheet: Sheet) -> None:
    sheet.title = f"Arrays, capacitated medians at {effort} effort: percent above the best known"
    sheet.table, found = [["Instance", "Rows", "k", "Above", "Seconds"]], []
    for case in _records("medians/index.csv"):
        rows = np.loadtxt(SHARED / f"medians/{case['name']}.csv", delimiter=",", skiprows=1)
        k, capacity = int(case["k"]), float(case["capacity"])
        model = KMeansConstrained(
            k, size_max=capacity, metric="medoids", effort=effort, random_state=0
        )
        seconds, _ = timed(partial(model.fit, rows[:, :2], load=rows[:, 2]))
        assert np.bincount(model.labels_, rows[:, 2]).max() <= capacity
        cost = np.linalg.norm(rows[:, :2] - model.cluster_centers_[model.labels_], axis=1).sum()
        found.append((100 * (cost / float(case["best_known"]) - 1), seconds))
        sheet.table.append(
            [case["name"], case["rows"], case["k"], f"{found[-1][0]:.2f}", f"{seconds:.0f}"]
        )
    above, times = np.array(found).T
    sheet.at_most("mean percent above", above.mean(), 0.7 if effort == "default" else 0.2)
    if effort == "default":
        sheet.at_most("most percent above", above.max(), 2)
        sheet.at_most("most seconds", times.max(), 60)


def district_case(name: str) -> tuple[Any, Any, Any, Any]:
    """Return the places, the populations, the graph and the published plan."""
    units = _records(f"districts/{name}.csv")
    index = {unit["geoid"]: at for at, unit in enumerate(units)}
    pairs = np.array(
        [
            [index[edge["a"]], index[edge["b"]]]
            for edge in _records(f"districts/{name}_neighbors.csv")
        ]
    )
    graph = sparse.csr_array((np.ones(len(pairs)), pairs.T), (len(units), len(units)))
    lat, lon, people, plan = (
        np.array([float(unit[key]) for unit in units])
        for key in ("lat", "lon", "population", "published")
    )
    return np.column_stack([lat, lon]), people, graph, plan.astype(int)


def _scatter(points: Any, weights: Any, labels: Any) -> float:
    means = np.array(
        [np.average(points[labels == j], 0, weights[labels == j]) for j in range(labels.max() + 1)]
    )
    return float(weights @ ((points - means[labels]) ** 2).sum(axis=1))


def districts(sheet: Sheet) -> None:
    sheet.title = "Arrays, connected districts within 0.5%: percent above the published plan"
    sheet.table, found = [["Instance", "Units", "k", "Above", "Seconds"]], []
    for case in _records("districts/index.csv"):
        places, people, graph, published = district_case(case["name"])
        k, low, high = (int(case[key]) for key in ("k", "minimum", "maximum"))
        model = KMeansConstrained(k, low, high, metric="haversine", random_state=0)
        seconds, _ = timed(
            partial(model.fit, places, sample_weight=people, load=people, connectivity=graph)
        )
        labels, points = model.labels_, Haversine().embed(places)
        inside = graph.multiply(labels[:, None] == labels).tocsr()
        inside.eliminate_zeros()
        assert sparse.csgraph.connected_components(inside, directed=False)[0] == k
        assert low <= np.bincount(labels, people).min() <= np.bincount(labels, people).max() <= high
        found.append(
            (
                100 * (_scatter(points, people, labels) / _scatter(points, people, published) - 1),
                seconds,
            )
        )
        sheet.table.append(
            [case["name"], case["rows"], case["k"], f"{found[-1][0]:.2f}", f"{seconds:.0f}"]
        )
    sheet.at_most("most percent above", max(above for above, _ in found), 1)
    sheet.at_most("most seconds", max(seconds for _, seconds in found), 120)


def integer_optimum(
    costs: Any, limits: list[tuple[Any, Any, Any]], links: Any = None
) -> float | None:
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
    result = optimize.milp(
        costs.ravel(),
        integrality=1,
        bounds=(0, 1),
        constraints=rules,
        options={"mip_rel_gap": 1e-9},
    )
    return None if result.x is None else float(costs.ravel() @ result.x.round())


def small_instance(
    seed: int, kind: str
) -> tuple[Any, dict[str, Any], dict[str, Any], float | None]:
    """Return rows, the arguments of an estimator and of its fit, and the optimum at its centers."""
    rng = np.random.default_rng(seed)
    k, n = int(rng.integers(2, 6)), int(rng.integers(15, 50))
    values = rng.normal(size=(n, 2)) + 3 * rng.normal(size=(3, 2))[rng.integers(0, 3, n)]
    metric = ("euclidean", "manhattan")[kind == "loads" and seed % 2]
    settings: dict[str, Any] = {
        "n_clusters": k,
        "init": values[:k],
        "max_iter": 0,
        "metric": metric,
    }
    costs = cdist(values, values[:k], "sqeuclidean" if metric == "euclidean" else "cityblock")
    one, other = rng.lognormal(2, rng.choice([0.3, 1]), (2, n)).round(1)
    play = rng.choice([0.05, 0.1, 0.2])
    sizes = np.floor(n / k * (1 - play)), np.ceil(n / k * (1 + play))
    ranges = [(load.sum() / k * (1 - play), load.sum() / k * (1 + play)) for load in (one, other)]
    links = (
        np.where(rng.random(n) < 0.6, rng.integers(0, n // 4, n), -1) if "links" in kind else None
    )
    columns: dict[str, Any] = {"link": links}
    limits = [(one, *ranges[0]) if kind == "loads" else (np.ones(n), *sizes)]
    settings |= {"size_min": limits[0][1], "size_max": limits[0][2]}
    if kind == "loads":
        columns["load"] = one
    if "balances" in kind:
        settings["load_bounds"] = {"one": play, "other": (None, ranges[1][1])}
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


def small_programs(sheet: Sheet) -> None:
    sheet.title = (
        f"Arrays, {_INSTANCES} small instances of each kind: percent above HiGHS's optimum"
    )
    sheet.table = [["Rules beside the sizes", "Feasible", "Missed", "Mean", "Worst"]]
    for kind in SMALL_KINDS:
        above, missed = [], 0
        for seed in range(_INSTANCES):
            values, settings, columns, optimum = small_instance(seed, kind)
            if optimum is not None:
                try:
                    cost = KMeansConstrained(**settings).fit(values, **columns).inertia_
                    above.append(100 * (cost / optimum - 1))
                except InfeasibleError:
                    missed += 1
        sheet.table.append(
            [
                kind,
                str(len(above) + missed),
                str(missed),
                f"{np.mean(above):.3f}",
                f"{max(above):.2f}",
            ]
        )
        sheet.at_most(f"{kind}: most percent above", max(above), 1)

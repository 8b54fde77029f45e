"""The quality of plans: capacitated medians and connected districts."""

import csv
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ckmeans_spark._metrics import Haversine
from ckmeans_spark.local import KMeansConstrained

from .data import SHARED
from .sheet import Sheet, timed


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

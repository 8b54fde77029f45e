"""The quality of plans: capacitated medians and connected districts."""

import csv
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ckmeans_spark._metrics import Haversine
from ckmeans_spark.local import KMeansConstrained

from .data import SHARED
from .sheet import Sheet, three_digits, timed

# Of the instances beside the checkout, these include those on which we have done worst.
_MEDIANS = ("SJC4a", "ali535_100", "u724_030")
_DISTRICTS = ("IA_county", "WV_tract", "AL_tract")


def _records(path: str) -> list[dict[str, str]]:
    with (SHARED / path).open() as file:
        return list(csv.DictReader(file))


def _cases(sheet: Sheet, folder: str, names: tuple[str, ...]) -> list[dict[str, str]]:
    chosen = names[:1] if sheet.quick else names
    return [case for case in _records(f"{folder}/index.csv") if case["name"] in chosen]


def _record(sheet: Sheet, case: dict[str, str], above: float, seconds: float) -> None:
    row = [case["name"], case["rows"], case["k"], f"{above:+z.2%}", three_digits(seconds)]
    sheet.table.append(row)
    sheet.at_most(f"{case['name']}, percent above", 100 * above, 1)


def medians(sheet: Sheet) -> None:
    sheet.table = [["Instance", "Rows", "k", "Cost, relative to the best known", "Seconds"]]
    for case in _cases(sheet, "medians", _MEDIANS):
        rows = np.loadtxt(SHARED / f"medians/{case['name']}.csv", delimiter=",", skiprows=1)
        k, capacity = int(case["k"]), float(case["capacity"])
        model = KMeansConstrained(k, size_max=capacity, metric="medoids", random_state=0)
        seconds, _ = timed(partial(model.fit, rows[:, :2], load=rows[:, 2]))
        assert np.bincount(model.labels_, rows[:, 2]).max() <= capacity
        cost = np.linalg.norm(rows[:, :2] - model.cluster_centers_[model.labels_], axis=1).sum()
        _record(sheet, case, cost / float(case["best_known"]) - 1, seconds)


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
    sheet.table = [["Instance", "Units", "k", "Cost, relative to the published plan", "Seconds"]]
    for case in _cases(sheet, "districts", _DISTRICTS):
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
        above = _scatter(points, people, labels) / _scatter(points, people, published) - 1
        _record(sheet, case, above, seconds)

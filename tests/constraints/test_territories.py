"""Territories are compact under uneven loads, and connected plans take bridges and links."""

from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import Delaunay, KDTree

from ckmeans_spark import InfeasibleError
from ckmeans_spark._assignment.in_memory import paths
from ckmeans_spark._assignment.in_memory.moves import graph_of
from ckmeans_spark._core.errors import PackingError
from ckmeans_spark.local import KMeansConstrained

from ..engines import SURFACES, by_passes, engine_of


@pytest.fixture(params=SURFACES)
def engine(request):
    return engine_of(request)


def country(n=600, seed=0):
    """Return places whose cities all lie in the east."""
    rng = np.random.default_rng(seed)
    places = rng.random((n, 2)) * [2, 1]
    is_city = (places[:, 0] > 1.4) & (rng.random(n) < 0.15)
    return places, np.where(is_city, 30.0, 1.0) * rng.uniform(0.5, 1.5, n)


def stranded_share(places, people, labels):
    nearest = KDTree(places).query(places, 11)[1][:, 1:]
    return people[(labels[nearest] == labels[:, None]).sum(axis=1) < 2].sum() / people.sum()


def pieces(places, labels):
    triangles = Delaunay(places).simplices
    tails, heads = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    inside = labels[tails] == labels[heads]
    graph = sparse.coo_array((inside[inside], (tails[inside], heads[inside])), [len(labels)] * 2)
    return sparse.csgraph.connected_components(graph, directed=False)[0]


def share_in_convex_cells(places, labels, centers):
    """Return the share of rows that some prices of the centers put where they are."""
    costs, (n, k) = ((places[:, None] - centers) ** 2).sum(axis=2), (len(places), len(centers))
    rows, others = np.divmod(np.arange(n * k), k)
    prices = np.eye(k)[labels[rows]] - np.eye(k)[others]
    matrix = sparse.hstack([prices, -sparse.eye_array(n, format="csr")[rows]])
    slacks = costs[rows, others] - costs[rows, labels[rows]]
    found = linprog([0] * k + [1] * n, matrix, slacks, bounds=[(None, None)] * k + [(0, None)] * n)
    return (found.x[k:] < 1e-3).mean()


def test_one_load_gives_convex_cells_where_the_plain_cost_strands_cities(engine):
    places, people = country()
    settings = {"k": 4, "balanced": True, "effort": "fast"}
    plain = engine(places, {"loadCol": people}, **settings)
    found = engine(places, {"loadCol": people}, territories=True, **settings)
    assert abs(np.bincount(found.labels, people) / people.sum() * 4 - 1).max() <= 0.05 + 1e-9
    assert share_in_convex_cells(places, found.labels, found.centers) > 0.97
    stranded = [stranded_share(places, people, own.labels) for own in (found, plain)]
    assert stranded[0] < 0.06 < stranded[1]


def test_one_load_needs_no_graph_and_rows_of_no_load_join_the_cell_around_them():
    places, people = country()
    people[::7] = 0
    settings = {"k": 3, "balanced": True, "territories": True, "maxIter": 3}
    found = by_passes(places, {"loadCol": people}, **settings, maxDriverArcs=300)
    assert share_in_convex_cells(places, found.labels, found.centers) > 0.97


def test_a_city_on_a_border_is_no_enclave_and_empty_places_join_their_neighbors(engine):
    """Each half has 100 people, so the one that gets the city must give up much of its own."""
    places = np.random.default_rng(0).random((300, 2)) * [2, 1]
    people = np.where(np.arange(300) < 200, 1.0, 0.0)
    places[0], people[0] = (1, 0.5), 120
    depots = {"initialCenters": [[0.5, 0.5], [1.5, 0.5]], "fixedCenters": [0, 1]}
    columns = {"loadCol": people}
    found = engine(places, columns, balanced=True, territories=True, effort="fast", **depots)
    labels = found.labels
    assert abs(np.bincount(labels, people) / people.sum() * 2 - 1).max() <= 0.05 + 1e-9
    assert pieces(places[:200], labels[:200]) == 2
    assert (labels[200:] == labels[KDTree(places[:200]).query(places[200:])[1]]).all()


@pytest.mark.parametrize("seed", [0, 32])
def test_a_light_row_is_not_passed_to_and_fro_for_each_unit_of_a_heavy_one(monkeypatch, seed):
    def bounded_graph(arcs, prices, spare, drift):
        assert spare < 1 << 22  # Each such move takes space, until the memory runs out.
        return graph_of(arcs, prices, spare, drift)

    monkeypatch.setattr(paths, "graph_of", bounded_graph)
    rng = np.random.default_rng(seed)
    places, people = rng.random((300, 2)), np.ceil(np.exp(rng.uniform(0, 14, 300)))
    model = KMeansConstrained(8, balanced=True, tolerance=0.2, effort="fast", random_state=0)
    labels = model.fit(places, sample_weight=people, load=people).labels_
    assert abs(np.bincount(labels, people) / people.sum() * 8 - 1).max() <= 0.2 + 1e-9


def test_two_measures_give_connected_cells_with_no_stranded_city(engine):
    places, people = country()
    settings = {"k": 3, "balanced": True, "tolerance": 0.1, "loadBounds": {"people": 0.05}}
    columns = {"loadBounds:people": people}
    labels = engine(places, columns, territories=True, effort="fast", **settings).labels
    assert abs(np.bincount(labels) / 200 - 1).max() <= 0.1 + 1e-9
    assert abs(np.bincount(labels, people) / people.sum() * 3 - 1).max() <= 0.05 + 1e-9
    assert pieces(places, labels) == 3
    assert stranded_share(places, people, labels) < 0.05


@pytest.mark.slow
def test_borders_pass_between_towns_even_where_addresses_repeat():
    """Charged for neighbors alone, they split over 2% of these pairs. A search may be unlucky."""
    settings = {"tolerance": 0.1, "load_bounds": {"people": 0.05}, "effort": "fast"}
    split = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        towns = rng.random((100, 2)) * [2, 1]
        places = np.repeat(towns, 12, axis=0) + rng.normal(0, 0.02, (1200, 2))
        places[:15] = places[0]
        people = np.where(places[:, 0] > 1.5, 5.0, 1.0) * rng.uniform(0.5, 1.5, 1200)
        model = KMeansConstrained(4, balanced=True, territories=True, random_state=seed, **settings)
        with suppress(PackingError):
            labels = model.fit(places, loads={"people": people}).labels_
            nearest = KDTree(places).query(places, 11)[1][:, 1:]
            split.append((labels[nearest] != labels[:, None]).mean())
    assert sorted(split)[1] < 0.014


@pytest.mark.parametrize("measures", [1, 2])
def test_pins_and_depots_hold_and_a_penalty_keeps_the_plan(measures):
    places, people = country(300)
    depots, pins = np.array([[1.5, 0.1], [1.5, 0.5], [1.5, 0.9]]), np.full(300, -1)
    pins[KDTree(places).query(depots)[1]] = 0, 1, 2
    model = KMeansConstrained(3, balanced=True, tolerance=0.1, territories=True, effort="fast")
    model.set_params(init=depots, fixed_centers=[0, 1, 2], random_state=0)
    columns = {"load": people, "pin": pins}
    if measures == 2:
        model.set_params(load_bounds={"people": 0.1})
        columns = {"loads": {"people": people}, "pin": pins}
    first = model.fit(places, **columns).labels_
    assert model.cluster_centers_ == pytest.approx(depots)
    assert first[pins >= 0].tolist() == pins[pins >= 0].tolist()
    model.set_params(move_penalty=1e3, random_state=1).fit(places, previous=first, **columns)
    assert model.n_moved_ == 0


def path_and_isle():
    """Return a path of ten places, and an eleventh beside its start that touches none."""
    places = np.array([*((x, 0.0) for x in range(10)), (0, 2.0)])
    return places, sparse.coo_array((np.ones(9), (range(9), range(1, 10))), (11, 11))


def test_a_bridge_joins_an_island_to_its_nearest_row():
    places, graph = path_and_isle()
    model = KMeansConstrained(2, balanced=True, effort="fast", random_state=0)
    with pytest.raises(InfeasibleError, match=r"island.*bridges"):
        model.fit(places, connectivity=graph)
    labels = model.set_params(bridges="auto").fit(places, connectivity=graph).labels_
    assert labels[10] == labels[0] != labels[9]
    assert np.count_nonzero(np.diff(labels[:10])) == 1


def test_linked_rows_that_touch_stay_whole_in_a_connected_plan(engine):
    places, towns = np.arange(12.0)[:, None], np.array([0, 0, 1, 1, 1, 2, 2, 2, 3, 4, 4, 4])
    found = engine(places, {"linkCol": towns}, k=2, minSize=5, contiguous=True, effort="fast")
    assert (found.labels == found.labels[0]).tolist() == [True] * 5 + [False] * 7

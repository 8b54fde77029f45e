"""Connected clusters, checked by SciPy's components and against brute force."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from benchmarks.data import SHARED
from benchmarks.planning import district_case
from ckmeans_spark import InfeasibleError, InputError
from ckmeans_spark._constraints import contiguity
from ckmeans_spark.local import KMeansConstrained

from ..engines import SURFACES, engine_of
from ..marks import tail_but


def pieces(graph, labels):
    return connected_components(graph.toarray() * (labels[:, None] == labels), directed=False)[0]


def cells(picture):
    """Return the cells that a picture marks, and the graph of those that share a side."""
    points = np.array(
        [
            (x, y)
            for y, line in enumerate(picture.split())
            for x, mark in enumerate(line)
            if mark == "#"
        ],
        float,
    )
    return points, sparse.csr_array(cdist(points, points) == 1)


# Its arms lie closer to each other than either does to the bend.
HORSESHOE = cells("""
    ################
    ################
    ..............##
    ################
    ################
""")


@pytest.mark.parametrize("request_", SURFACES)
@pytest.mark.tail
def test_clusters_do_not_jump_a_gap(request, request_):
    request.param = request_
    points, graph = HORSESHOE
    ids = np.array([f"0{at}" for at in range(len(points))], object)
    lists = np.fromiter((ids[row].tolist() for row in graph.toarray()), object)
    found = engine_of(request)(
        points, {"idCol": ids, "neighborsCol": lists}, k=3, balanced=True, effort="fast"
    )
    assert np.bincount(found.labels).tolist() == [22] * 3
    assert pieces(graph, found.labels) == 3
    assert found.bound <= found.cost
    free = KMeansConstrained(3, balanced=True, random_state=0).fit(points)
    assert pieces(graph, free.labels_) > 3


@pytest.mark.parametrize("seed", tail_but([0], range(3)))
@pytest.mark.slow
def test_a_small_graph_gets_the_best_connected_plan(seed):
    points, graph = cells("#### #..# #.## ###.")
    loads = np.random.default_rng(seed).integers(1, 9, len(points))
    low, high = 0.45 * loads.sum(), 0.55 * loads.sum()

    def cost(labels):
        return sum(points[labels == j].var(axis=0).sum() * (labels == j).sum() for j in (0, 1))

    plans = (np.array([0, *rest]) for rest in itertools.product((0, 1), repeat=len(points) - 1))
    best = min(cost(p) for p in plans if low <= loads @ p <= high and pieces(graph, p) == 2)
    model = KMeansConstrained(2, low, high, random_state=seed).fit(
        points, load=loads, connectivity=graph
    )
    assert (model.inertia_, cost(model.labels_)) == pytest.approx((best, best))


@pytest.mark.slow
def test_it_combines_with_pins_fixed_centers_a_penalty_and_balances():
    points, graph = HORSESHOE
    pins, loads = np.full(len(points), -1), 1 + points[:, 0] % 3
    pins[[0, 15]], pins[-1] = 1, 2
    previous = (points[:, 1] > 2).astype(int)
    model = KMeansConstrained(
        3, 16, 28, init=[[0, 4]], fixed_centers=[0], move_penalty=2, random_state=0
    )
    model.set_params(load_bounds={"a": 0.2}, effort="fast")
    labels = model.fit_predict(
        points, pin=pins, previous=previous, loads={"a": loads}, connectivity=graph
    )
    assert (pieces(graph, labels), labels[[0, 15, -1]].tolist()) == (3, [1, 1, 2])
    assert model.cluster_centers_[0].tolist() == [0, 4]
    assert np.abs(np.bincount(labels, loads) / (loads.sum() / 3) - 1).max() <= 0.2
    spread = ((points - model.cluster_centers_[labels]) ** 2).sum()
    assert model.inertia_ == pytest.approx(spread + 2 * (labels != previous).sum())
    with pytest.raises(InputError, match="Give the connectivity"):
        model.predict(points, loads={"a": loads})
    assert pieces(graph, model.predict(points, loads={"a": loads}, connectivity=graph)) == 3


@pytest.mark.slow
def test_points_have_delaunay_neighbors_and_may_coincide():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 2))
    model = KMeansConstrained(5, balanced=True, contiguous=True, effort="fast", random_state=0)
    labels = model.fit_predict(points, quota=points[:, 0] > 1.6)
    starts, others = Delaunay(points).vertex_neighbor_vertices
    assert pieces(sparse.csr_array((np.ones(len(others)), others, starts)), labels) == 5
    assert np.ptp(model.quota_counts_["true"]) <= 1
    assert (
        np.bincount(
            model.fit_predict(np.repeat(np.arange(5.0), [30, 5, 5, 5, 5])[:, None])
        ).tolist()
        == [10] * 5
    )


def test_islands_and_hopeless_bounds_are_named(monkeypatch):
    points, graph = cells("######..#")
    with pytest.raises(InfeasibleError, match=r"island.*Row 6 of X.*proved impossible"):
        KMeansConstrained(2, 3, 4).fit(points, connectivity=graph)
    points, graph = cells("####..##")
    labels = KMeansConstrained(3, 2, 2, effort="fast").fit_predict(points, connectivity=graph)
    assert pieces(graph, labels) == 3
    points, graph = cells(".#. ### .#. .#.")
    with pytest.raises(
        InfeasibleError, match=r"proved impossible.*connected.*bounds by 1, in clusters"
    ):
        KMeansConstrained(2, 3, 3, effort="fast").fit(points, connectivity=graph)
    with pytest.raises(InputError, match=r"names '9'.*no row"):
        KMeansConstrained(2).fit([[0], [1]], id=[1, 2], neighbors=np.array([[2], [9, 1]], object))
    monkeypatch.setattr(contiguity, "MAX_UNITS", 5)
    with pytest.raises(InputError, match="at most 5 rows"):
        KMeansConstrained(2, contiguous=True).fit(points)


@pytest.mark.slow
@pytest.mark.tail
def test_counties_within_half_a_percent():
    if not (SHARED / "districts").exists():
        pytest.skip("The public data sets are not beside this checkout.")
    places, people, graph, _ = district_case("IA_county")
    model = KMeansConstrained(4, balanced=True, tolerance=0.005, metric="haversine", random_state=0)
    labels = model.fit_predict(places, sample_weight=people, load=people, connectivity=graph)
    assert pieces(graph, labels) == 4
    assert np.abs(model.cluster_loads_ / people.sum() * 4 - 1).max() <= 0.005


@pytest.mark.parametrize("seed", range(2))
def test_each_island_gets_the_clusters_that_it_needs(seed):
    """The three chains lie mingled, so the places say nothing about them."""
    chains = np.repeat([0, 1, 2], [5, 15, 10])
    graph = sparse.diags_array((np.diff(chains) == 0) * 1.0, offsets=1).tocsr()
    graph.eliminate_zeros()
    points = np.random.default_rng(seed).random((30, 2))
    model = KMeansConstrained(6, balanced=True, effort="fast", random_state=seed)
    labels = model.fit_predict(points, connectivity=graph)
    assert (labels.reshape(6, 5) == labels[::5, None]).all()

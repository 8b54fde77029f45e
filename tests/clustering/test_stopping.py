"""Why a run ends, and that the assignments themselves never cost more than the one before."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckmeans_spark import InfeasibleError
from ckmeans_spark._assignment.distributed.assigner import DistributedAssigner
from ckmeans_spark._assignment.in_memory.assigner import InMemoryAssigner
from ckmeans_spark._assignment.objective import PLAIN
from ckmeans_spark._clustering.lloyd import Stop, lloyd
from ckmeans_spark._core.bounds import Bounds
from ckmeans_spark._core.errors import PackingError
from ckmeans_spark._core.rows import Rows
from ckmeans_spark.local import KMeansConstrained

from ..constraints import test_exact
from ..engines import by_passes, on_arrays
from ..oracles import Lines, blobs

VALUES = np.random.default_rng(0).random((200, 2)) + 0.1


def costs_of_assignments(kind, fit):
    """Return the cost of every assignment that the first solver of this kind makes during `fit`.

    A later one places the rows of no weight, at a cost of their own.
    """
    made, assign = [], kind.assign

    def spy(self, centers, **more):
        found = assign(self, centers, **more)
        if not more:  # With more, it only tidies the prices.
            made.append((self, found.cost))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "assign", spy)
        fit()
    return np.array([cost for solver, cost in made if solver is made[0][0]])


@pytest.mark.parametrize(
    ("engine", "kind"), [(on_arrays, InMemoryAssigner), (by_passes, DistributedAssigner)]
)
@given(st.integers(0, 10**6))
@pytest.mark.slow
@pytest.mark.tail
def test_no_assignment_costs_more_than_the_one_before(engine, kind, seed):
    values, columns, params = test_exact.instance(seed)
    params.pop("maxRadius", None)
    try:
        costs = costs_of_assignments(kind, lambda: engine(values, columns, maxIter=5, **params))
    except InfeasibleError:
        return
    assert len(costs) > 0
    assert (np.diff(costs) <= 1e-9 * costs[:-1]).all()


@pytest.mark.parametrize(
    "metric", ["cosine", "haversine", "manhattan", "kl", "itakura-saito", "medoids", Lines()]
)
def test_no_center_rule_raises_the_cost(metric):
    model = KMeansConstrained(5, balanced=True, init=VALUES[:5], metric=metric, tol=0)
    costs = costs_of_assignments(InMemoryAssigner, lambda: model.fit(VALUES))
    assert len(costs) > 1
    assert (np.diff(costs) <= 1e-9 * costs[:-1]).all()
    assert (model.converged_, model.stop_reason_) == (True, "unchanged")


class Astray(Lines):
    """Its center rule is wrong, so an update raises the cost."""

    def center(self, rows, weights):
        return super().center(rows, weights) + 50


def test_a_cost_that_rises_is_not_convergence():
    model = KMeansConstrained(2, init=[[1, 0], [0, 1]], metric=Astray()).fit(VALUES)
    assert (model.converged_, model.stop_reason_) == (False, "cost_rose")
    assert model.cost_history_ == [model.inertia_]
    assert model.cluster_centers_.tolist() == [[1, 0], [0, 1]]


def test_a_rounding_that_fails_is_not_convergence():
    class Once(InMemoryAssigner):
        def assign(self, centers):
            if self._table is not None:
                raise PackingError("No way was found.")
            return super().assign(centers)

    run = lloyd(Once(Rows.of(VALUES), Bounds.free(2, 200)), VALUES[:2], PLAIN, Stop(5))
    assert (run.stop_reason, run.stop_reason.converged, len(run.history)) == (
        "rounding_failed",
        False,
        1,
    )


@pytest.mark.parametrize(
    ("arguments", "reason"), [({"max_iter": 1}, "max_iter"), ({"tol": 1e3}, "tol")]
)
def test_the_limits_are_told_apart(arguments, reason):
    values, _ = blobs([30, 30], apart=1)
    model = KMeansConstrained(4, init=values[:4], **arguments).fit(values)
    assert (model.stop_reason_, model.converged_) == (reason, reason == "tol")

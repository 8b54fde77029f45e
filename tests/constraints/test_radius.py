"""A radius is met where a cover exists, and called impossible only with a proof."""

import numpy as np
import pytest

from ckmeans_spark import InfeasibleError

from ..engines import by_passes, on_arrays
from ..marks import cases
from ..oracles import blobs, same_partition, squared_costs


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
@pytest.mark.parametrize("seed", cases(range(8), quick=range(3)))
def test_one_center_serves_two_crowds_to_spare_one_for_a_far_row(engine, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, 81)
    values = (np.repeat([0, 3, 9], [40, 40, 1]) + noise)[:, None]
    found = engine(values, {}, k=2, maxRadius=2, seed=seed)
    assert same_partition(found.labels, np.arange(81) == 80)
    assert squared_costs(values, found.centers)[range(81), found.labels].max() <= 4


def test_impossible_is_said_only_with_a_proof():
    with pytest.raises(InfeasibleError, match="proved impossible, as 3 rows lie over two radii"):
        on_arrays([[0], [10], [20]], {}, k=2, maxRadius=1)
    triangle = [[0, 0], [1.9, 0], [0.95, 1.65]]
    with pytest.raises(InfeasibleError, match="better ones may exist") as caught:
        on_arrays(triangle, {}, k=1, maxRadius=1)
    assert "impossible" not in str(caught.value)


def test_an_open_k_is_the_fewest_that_the_radius_and_the_maximum_allow():
    values, _ = blobs([30, 10, 10, 10, 10])
    assert len(on_arrays(values, {}, maxRadius=5).centers) == 5
    assert len(on_arrays(values, {}, maxRadius=5, maxSize=15, effort="fast").centers) == 6
    with pytest.raises(InfeasibleError, match="needs 75 rows"):
        on_arrays(values, {}, maxRadius=5, minSize=15)

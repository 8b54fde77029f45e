"""From size settings to bounds in whole rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckmeans_spark import InfeasibleError
from ckmeans_spark._constraints.size import SizeRule
from ckmeans_spark._core.bounds import Bounds

from ..oracles import random_bounds


@pytest.mark.parametrize(
    ("rule", "rows", "lower", "upper"),
    [
        (SizeRule(min_share=0.07, max_share=0.58), 100, [7, 7], [58, 58]),
        (SizeRule(min_share=0.25, max_share=0.75), 10, [3, 3], [7, 7]),
        (SizeRule(min_size=3, min_share=0.1, max_size=[None, 4]), 10, [3, 3], [10, 4]),
        (SizeRule(balanced=True, max_size=[5, 99]), 11, [5, 5], [5, 6]),
        (SizeRule(min_share=[0.7, 0.3], max_share=[0.7, 0.3]), 11, [7, 3], [8, 4]),
    ],
)
def test_settings_become_whole_rows(rule, rows, lower, upper):
    bounds = rule.resolve(2, rows)
    assert (bounds.lower.tolist(), bounds.upper.tolist()) == (lower, upper)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (SizeRule(max_share=0.3), "holds 6 rows.*Raise maxShare to 0.5 or k to 4"),
        (SizeRule(max_size=[2, 3]), "holds 5 rows.*Raise the sum of maxSize to 10"),
        (SizeRule(min_size=[6, 1], max_size=[5, 9]), "cluster 0 needs at least 6 .* at most 5"),
        (SizeRule(balanced=True, min_size=6), "needs 12 rows.*Lower minSize to 5"),
    ],
)
def test_impossible_settings_give_the_way_out(rule, message):
    with pytest.raises(InfeasibleError, match=message):
        rule.resolve(2, 10)


@given(st.integers(0, 10**6))
def test_bounds_for_a_sample_are_always_feasible(seed):
    rng = np.random.default_rng(seed)
    rows, k = int(rng.integers(2, 10**6)), int(rng.integers(1, 50))
    lower, upper = random_bounds(rng, rows, k)
    size = int(rng.integers(1, min(rows, 500)))
    scaled = Bounds(lower, upper.clip(max=rows)).scaled(rows, size, rng.normal(0, seed % 9, k))
    assert ((scaled.lower >= 0) & (scaled.lower <= scaled.upper)).all()
    assert scaled.lower.sum() <= size <= scaled.upper.sum()

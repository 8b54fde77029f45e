"""Merging a model's clusters, against SciPy's linkage."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from ckmeans_spark import InfeasibleError
from ckmeans_spark.local import KMeansConstrained

from ..oracles import blobs, same_partition


@pytest.mark.parametrize("method", ["single", "complete", "average", "ward"])
def test_merging_cuts_scipys_tree(method):
    model = KMeansConstrained(15, effort="fast", random_state=0).fit(blobs([200], apart=0)[0])
    tree = linkage(model.cluster_centers_, method)
    assert same_partition(
        model.merge(4, linkage=method).merged_into_, fcluster(tree, 4, "maxclust")
    )
    assert same_partition(
        model.merge(distance=1, linkage=method).merged_into_, fcluster(tree, 1, "distance")
    )


def test_merging_keeps_to_its_bounds_and_cleans_up_tiny_clusters():
    values = np.repeat([0.0, 1, 2, 10, 30], [10, 10, 10, 10, 1])[:, None]
    model = KMeansConstrained(5, init=np.unique(values)[:, None]).fit(values)
    assert model.merge(size_min=5).merged_into_.tolist() == [0, 1, 2, 3, 3]
    assert sorted(np.bincount(model.merge(2, size_max=21).labels_)) == [20, 21]
    with pytest.raises(InfeasibleError, match="none has room"):
        model.merge(2, size_max=20)

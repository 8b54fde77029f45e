"""Equal shards of a vector index, beside the shards of faiss's own k-means."""

import numpy as np

from ckmeans_spark._core.types import Floats, Ints
from ckmeans_spark.local import KMeansConstrained

from . import data
from .arrays import OURS
from .sheet import Sheet

_SHARDS, _QUERIES, _NEIGHBORS = 32, 1000, 10
_PROBES = (1, 4)


def _figures(
    queries: Floats, neighbors: Ints, centers: Floats, labels: Ints, probes: int
) -> list[str]:
    """Send each query to its nearest shards. A shard's load is its rows times its queries."""
    distances = (centers**2).sum(axis=1) - 2 * queries @ centers.T
    probed = np.argsort(distances, axis=1)[:, :probes]
    found = (labels[neighbors][:, :, None] == probed[:, None, :]).any(axis=2)
    sizes = np.bincount(labels, minlength=_SHARDS)
    loads = sizes * np.bincount(probed.ravel(), minlength=_SHARDS) / len(queries)
    return [f"{found.mean():.3f}", f"{sizes.max():,}", f"{loads.sum():,.0f}", f"{loads.max():,.0f}"]


def vector_index(sheet: Sheet) -> None:
    import faiss

    sheet.title = f"Arrays, 31,000 x 256 embeddings in {_SHARDS} shards, searched by 1,000 others"
    shuffled = np.random.default_rng(0).permutation(data.embeddings())
    queries, vectors = shuffled[:_QUERIES], shuffled[_QUERIES:]
    neighbors = np.argsort(-queries @ vectors.T, axis=1)[:, :_NEIGHBORS]
    ours = KMeansConstrained(_SHARDS, balanced=True, random_state=0).fit(vectors)
    theirs = faiss.Kmeans(vectors.shape[1], _SHARDS, max_points_per_centroid=len(vectors))
    theirs.train(vectors)
    shardings = {
        OURS: (ours.cluster_centers_, ours.labels_),
        "faiss, no bounds": (np.asarray(theirs.centroids), theirs.assign(vectors)[1]),
    }
    figures = [
        "Recall of 10",
        "Largest shard",
        "Rows scanned a query",
        "Of those, on the busiest shard",
    ]
    sheet.table = [["Shards by", "Probes", *figures]] + [
        [who, str(probes), *_figures(queries, neighbors, *sharding, probes)]
        for probes in _PROBES
        for who, sharding in shardings.items()
    ]
    sheet.notes.append("A query searches all the rows of the shards with the nearest centers.")

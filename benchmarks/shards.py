"""Equal shards of a vector index, beside those of faiss's k-means with and without balance."""

import numpy as np

from ckmeans_spark._core.types import Floats, Ints
from ckmeans_spark.local import KMeansConstrained

from . import data
from .sheet import OURS, Sheet
from .vectors import PEER

_SHARDS, _QUERIES, _NEIGHBORS = 256, 2000, 10
# The mean numbers of rows that a query may scan.
_SCANNED = (250, 1000, 4000)


def _recalls(queries: Floats, neighbors: Ints, centers: Floats, labels: Ints) -> Floats:
    """Return the recall at each of `_SCANNED`, between those of whole numbers of shards."""
    distances = (centers**2).sum(axis=1) - 2 * queries @ centers.T
    order = np.argsort(distances, axis=1)
    scanned = np.bincount(labels, minlength=_SHARDS)[order].mean(axis=0).cumsum()
    found_at = np.take_along_axis(np.argsort(order, axis=1), labels[neighbors], axis=1)
    recall = np.bincount(found_at.ravel(), minlength=_SHARDS).cumsum() / found_at.size
    return np.asarray(np.interp(_SCANNED, np.append(0, scanned), np.append(0, recall)))


def vector_index(sheet: Sheet) -> None:
    import faiss
    from faiss.contrib.e_means import NumpyEmeansBalanced

    shuffled = np.random.default_rng(0).permutation(data.embeddings())
    if sheet.quick:
        shuffled = shuffled[: 2 * _QUERIES]
    queries, vectors = shuffled[:_QUERIES], shuffled[_QUERIES:]
    neighbors = np.argpartition(-queries @ vectors.T, _NEIGHBORS, axis=1)[:, :_NEIGHBORS]
    ours = KMeansConstrained(_SHARDS, balanced=True, random_state=0).fit(vectors)
    plain = faiss.Kmeans(vectors.shape[1], _SHARDS, max_points_per_centroid=len(vectors))
    plain.train(vectors)
    shardings = {
        OURS: (ours.cluster_centers_, ours.labels_),
        PEER: NumpyEmeansBalanced(vectors.shape[1], _SHARDS, seed=0).train(vectors),
        "faiss's k-means, no bounds": (np.asarray(plain.centroids), plain.assign(vectors)[1]),
    }
    sheet.table = [["Shards by", "Largest shard", *(f"{rows:,} rows" for rows in _SCANNED)]]
    for who, (centers, labels) in shardings.items():
        recalls = (f"{recall:.3f}" for recall in _recalls(queries, neighbors, centers, labels))
        sheet.table.append([who, f"{np.bincount(labels).max():,}", *recalls])

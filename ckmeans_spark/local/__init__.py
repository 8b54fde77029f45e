"""Size-constrained clustering on arrays, with no Spark and no Java."""

from ._assign import assign
from ._kmeans import KMeansConstrained

__all__ = ["KMeansConstrained", "assign"]

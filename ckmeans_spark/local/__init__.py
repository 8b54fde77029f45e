"""Size-constrained clustering on arrays, with no Spark and no Java."""

from ._assign import assign
from ._compare import prototype_distance
from ._fuzzy import FuzzyCMeansConstrained
from ._kmeans import KMeansConstrained

__all__ = ["FuzzyCMeansConstrained", "KMeansConstrained", "assign", "prototype_distance"]

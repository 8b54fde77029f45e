"""Size-constrained clustering as pyspark.ml stages."""

from ._estimator import ConstrainedKMeans
from ._model import ConstrainedKMeansModel

__all__ = ["ConstrainedKMeans", "ConstrainedKMeansModel"]

# A saved stage records its class's module, so that must be one that never moves.
ConstrainedKMeans.__module__ = ConstrainedKMeansModel.__module__ = __name__

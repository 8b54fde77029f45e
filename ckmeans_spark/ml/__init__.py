"""Size-constrained clustering as pyspark.ml stages."""

from ._estimator import ConstrainedFuzzyCMeans, ConstrainedKMeans
from ._model import ConstrainedFuzzyCMeansModel, ConstrainedKMeansModel

__all__ = [
    "ConstrainedFuzzyCMeans",
    "ConstrainedFuzzyCMeansModel",
    "ConstrainedKMeans",
    "ConstrainedKMeansModel",
]

# A saved stage records its class's module, so that must be one that never moves.
for _name in __all__:
    globals()[_name].__module__ = __name__

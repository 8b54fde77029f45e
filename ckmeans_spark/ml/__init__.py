"""Size-constrained clustering as pyspark.ml stages. They only adapt Params and attributes."""

from ._estimator import ConstrainedFuzzyCMeans, ConstrainedKMeans
from ._model import ConstrainedFuzzyCMeansModel, ConstrainedKMeansModel
from ._summary import ConstrainedFuzzyCMeansSummary, ConstrainedKMeansSummary

__all__ = [
    "ConstrainedFuzzyCMeans",
    "ConstrainedFuzzyCMeansModel",
    "ConstrainedFuzzyCMeansSummary",
    "ConstrainedKMeans",
    "ConstrainedKMeansModel",
    "ConstrainedKMeansSummary",
]

# Spark records a stage's class by its module, so that must be one that never moves.
for _name in __all__:
    globals()[_name].__module__ = __name__

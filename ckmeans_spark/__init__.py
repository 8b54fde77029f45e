"""Clustering with guaranteed cluster sizes, on Apache Spark and on arrays.

Names load on first use: Spark's workers import this module for every task, and have neither
the driver's packages nor time to spare for them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._cli.python_api import run
    from ._core.errors import DriftError, InfeasibleError, InputError
    from ._metrics.custom import CustomMetric
    from .local import assign, prototype_distance
    from .local._choose import choose_k
    from .ml import (
        ConstrainedFuzzyCMeans,
        ConstrainedFuzzyCMeansModel,
        ConstrainedFuzzyCMeansSummary,
        ConstrainedKMeans,
        ConstrainedKMeansModel,
        ConstrainedKMeansSummary,
    )

__version__ = "0.4.0"
__all__ = [
    "ConstrainedFuzzyCMeans",
    "ConstrainedFuzzyCMeansModel",
    "ConstrainedFuzzyCMeansSummary",
    "ConstrainedKMeans",
    "ConstrainedKMeansModel",
    "ConstrainedKMeansSummary",
    "CustomMetric",
    "DriftError",
    "InfeasibleError",
    "InputError",
    "assign",
    "choose_k",
    "prototype_distance",
    "run",
]
_HOMES = dict.fromkeys(__all__, ".ml") | {
    "CustomMetric": "._metrics.custom",
    "DriftError": "._core.errors",
    "InfeasibleError": "._core.errors",
    "InputError": "._core.errors",
    "assign": ".local",
    "choose_k": ".local._choose",
    "prototype_distance": ".local",
    "run": "._cli.python_api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

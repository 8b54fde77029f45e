"""Distance measures, each with the center rule that goes with it."""

from typing import Any

from .._core.errors import InputError
from .._core.values import one_of
from .custom import CUSTOM, Custom, CustomMetric, CustomName
from .direct import Direct, ItakuraSaito, KullbackLeibler, Manhattan, Medoids, Precomputed
from .kernel import Kernel
from .squared import Cosine, Haversine, Metric, squared_norms

__all__ = ["METRICS", "Direct", "Haversine", "Kernel", "Metric", "metric_named", "squared_norms"]

METRICS = {
    kind.name: kind()
    for kind in (
        Metric,
        Cosine,
        Haversine,
        Manhattan,
        KullbackLeibler,
        ItakuraSaito,
        Medoids,
        Precomputed,
        Kernel,
    )
}


def metric_named(name: Any) -> Metric:
    """Return the metric for a checked value of `distanceMeasure`."""
    if isinstance(name, CustomName):
        return Custom(name.metric)
    if name.startswith(CUSTOM):
        raise InputError(
            f"The model uses your own metric {name.removeprefix(CUSTOM)}, which is code and so is "
            "not saved with it. Load the model in Python, and set <<distanceMeasure>> to it."
            " On Spark, that is setDistanceMeasure(metric)."
        )
    return METRICS[name]


def measure(name: str, value: Any) -> str:
    """Check the value of `distanceMeasure`."""
    if isinstance(value, CustomMetric) and not isinstance(value, type):
        return CustomName.of(value)
    if isinstance(value, str) and value.startswith(CUSTOM):
        return value
    return str(one_of(*METRICS)(name, value))

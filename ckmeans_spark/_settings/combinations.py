"""The combinations of settings that are refused, so that none is ever ignored."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .._constraints import CONSTRAINTS
from .._constraints.base import Constraint, Need
from .._core.errors import InputError
from .._core.values import refuse
from .._metrics.squared import Metric
from .catalog import CONSTRAINT_SETTINGS, PLURALS, SETTINGS

GRADED_ALGORITHMS = ("fuzzy", "soft")
_ITERATING = ("kmeans", *GRADED_ALGORITHMS)
_ALSO_FOR_ALIKE = ("linkCol", "pinCol", "quotas", *PLURALS, *PLURALS.values())
# The settings that only some algorithms take.
_OWNERS: dict[str, tuple[str, ...]] = {
    "split": ("bisecting",),
    "initialCenters": _ITERATING,
    "initMode": _ITERATING,
    "checkpointDir": _ITERATING,
    "fuzziness": ("fuzzy",),
    "allowNegative": ("fuzzy",),
    "temperature": ("soft",),
    "membershipCol": GRADED_ALGORITHMS,
    **{name: ("kmeans",) for name in CONSTRAINT_SETTINGS if name != "idCol"},
    **dict.fromkeys(_ALSO_FOR_ALIKE, ("kmeans", "anticluster")),
    "categoryCols": ("anticluster",),
    "weightCol": (*_ITERATING, "bisecting"),
}
_CLASHES = [clash for kind in CONSTRAINTS for clash in kind.clashes]
_NEEDS = [
    Need("tolerance", "balanced", "which it loosens"),
    *(need for kind in CONSTRAINTS for need in kind.needs),
]


def chosen_algorithm(values: Mapping[str, Any], graded: bool | None) -> str:
    """Return the algorithm, having refused the settings that it would ignore."""
    if_graded = "fuzzy" if values["temperature"] is None else "soft"
    algorithm: str = values["algorithm"] or (if_graded if graded else "kmeans")
    if graded not in (None, algorithm in GRADED_ALGORITHMS):
        raise refuse("algorithm", algorithm, "it belongs to the other estimator.")
    for name, owners in _OWNERS.items():
        if values[name] != SETTINGS[name].default and algorithm not in owners:
            raise InputError(
                f"<<{name}>> has no meaning for <<algorithm>>={algorithm!r}. Drop it, or set "
                f"<<algorithm>> to {owners[0]!r}."
            )
    return algorithm


def check_combinations(
    values: Mapping[str, Any], constraints: Sequence[Constraint], metric: Metric, algorithm: str
) -> None:
    given = _with_singulars(
        {name for name, value in values.items() if value is not None and value is not False}
    )
    for one, other, reason, cure in _CLASHES:
        if {one, other} <= given:
            raise InputError(f"<<{one}>> cannot be combined with <<{other}>>, as {reason}. {cure}")
    _check_needs(given, to_fit=False)
    _check_metric(values, constraints, metric, algorithm)
    if algorithm == "anticluster" and values["assignMode"] != "bounded":
        raise InputError(
            "Clusters that are alike all have the same center, so a row alone cannot be labeled. "
            "Deal out a whole batch, with <<assignMode>>='bounded'."
        )


def check_fit(given: Mapping[str, Any]) -> None:
    """Refuse what a fit would ignore, although rows to label may do without it."""
    _check_needs(_with_singulars({name for name, value in given.items() if value}), to_fit=True)


def _with_singulars(given: set[str]) -> set[str]:
    """Count a list of columns as the setting of one such column too."""
    return given | {one for one, several in PLURALS.items() if several in given}


def _check_needs(given: Collection[str], to_fit: bool) -> None:
    for need in _NEEDS:
        if need.to_fit == to_fit and need.setting in given and need.needed not in given:
            raise InputError(
                f"<<{need.setting}>> needs <<{need.needed}>>, {need.reason}. Give both, or neither."
            )


def _check_metric(
    values: Mapping[str, Any], constraints: Sequence[Constraint], metric: Metric, algorithm: str
) -> None:
    for name in ("gamma", "landmarks"):
        if values[name] != SETTINGS[name].default and metric.name != "rbf":
            raise InputError(
                f"<<{name}>> belongs to <<distanceMeasure>>='rbf'. Set that, or drop it."
            )
    if values["scale"] != "none" and metric.name != "euclidean":
        raise InputError(
            f"<<scale>> would distort the {metric.name} distance, and works only with the "
            "euclidean one. Drop either setting."
        )
    if algorithm == "anticluster" and metric.name != "euclidean":
        raise InputError(
            "<<algorithm>>='anticluster' evens out each feature's mean and spread, and so takes "
            f"no <<distanceMeasure>>={metric.name!r}. Drop that."
        )
    needy = [f"<<{rule.all_settings()[0].name}>>" for rule in constraints if rule.needs_means]
    if algorithm != "kmeans":
        needy.append(f"<<algorithm>>={algorithm!r}")
    if (not metric.is_squared and needy) or (algorithm == "bisecting" and metric.name == "rbf"):
        raise InputError(
            f"{needy[-1]} cannot be combined with <<distanceMeasure>>={metric.name!r}, as it "
            "relies on means and squared distances. Use the euclidean, cosine or haversine "
            "distance."
        )

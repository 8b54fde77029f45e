"""Every setting, declared once. Params, flags, job-file keys and the reference come from here."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from ._errors import InputError
from ._metrics import METRICS
from ._metrics.custom import CUSTOM, CustomMetric, CustomName

Check = Callable[[str, Any], Any]


def refuse(name: str, value: Any, rule: str) -> InputError:
    return InputError(f"<<{name}>>={value!r} is not valid: {rule}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _whole(least: float, hint: str = "") -> Check:
    def check(name: str, value: Any) -> int:
        if _is_number(value) and (isinstance(value, Integral) or float(value).is_integer()):
            if value >= least:
                return int(value)
            raise refuse(name, value, f"it must be at least {least}.")
        raise refuse(name, value, f"it must be a whole number.{hint}")

    return check


def _between(least: float, most: float, rule: str) -> Check:
    def check(name: str, value: Any) -> float:
        if _is_number(value) and least <= value <= most:
            return float(value)
        raise refuse(name, value, rule)

    return check


def _per_cluster(check: Check) -> Check:
    def each(name: str, value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if not isinstance(value, list | tuple | range):
            return check(name, value)
        if not len(value):
            raise refuse(name, value, "give one number, or a list with one for each cluster.")
        return [None if entry is None else check(name, entry) for entry in value]

    return each


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value in choices:
            return str(value)
        raise refuse(name, value, f"choose from {', '.join(map(repr, choices))}.")

    return check


def _measure(name: str, value: Any) -> str:
    if isinstance(value, CustomMetric) and not isinstance(value, type):
        return CustomName.of(value)
    if isinstance(value, str) and value.startswith(CUSTOM):
        return value
    return str(one_of(*METRICS)(name, value))


def boolean(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise refuse(name, value, "it must be true or false.")


def text(what: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str | PathLike) and str(value):
            return str(value)
        raise refuse(name, value, f"it must be the name of {what}.")

    return check


_column = text("a column")


def _points(name: str, value: Any) -> list[list[float]]:
    try:
        points = np.array([getattr(row, "toArray", lambda row=row: row)() for row in value], float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"<<{name}>> is not valid: {str(value)[:80]}. Give one row of finite numbers for "
            "each cluster, all of the same length."
        )
    return points.tolist()


@dataclass(frozen=True)
class Setting:
    """A default of None means unset. `metavar` also tells the command line how to read a value."""

    name: str
    default: Any
    check: Check
    metavar: str
    doc: str

    @property
    def snake(self) -> str:
        return re.sub("[A-Z]", lambda match: "_" + match[0].lower(), self.name)

    @property
    def flag(self) -> str:
        return "-k" if self.name == "k" else "--" + self.snake.replace("_", "-")

    def convert(self, value: Any) -> Any:
        """Return `value` as plain JSON data, or raise `InputError`."""
        return None if value is None and self.default is None else self.check(self.name, value)


def _amount(name: str, value: Any) -> int | float:
    """Return a size. It stays a float only if it is not whole, which `Options` allows for loads."""
    if not _is_number(value) or math.isinf(value):
        raise refuse(name, value, "it must be a whole number, or for loads a finite one.")
    return _whole(0)(name, value) if value < 0 or float(value).is_integer() else float(value)


def _indices(name: str, value: Any) -> list[int]:
    entries = _per_cluster(_whole(0))(name, value)
    entries = entries if isinstance(entries, list) else [entries]
    if None in entries:
        raise refuse(name, value, "give the numbers of clusters.")
    return sorted(set(entries))


_size = _per_cluster(_amount)
_distance = _between(0, 1e100, "it must be a finite number, 0 or more.")
_share = _per_cluster(_between(0, 1, "a share lies between 0 and 1. For rows, use a size instead."))

SETTINGS = {
    setting.name: setting
    for setting in (
        Setting(
            "k",
            2,
            _whole(1),
            "N",
            "Number of clusters. If unset, it follows from the initial centers or a list of "
            "bounds, or is the fewest clusters that a maximum allows.",
        ),
        Setting(
            "minSize",
            None,
            _size,
            "N[,N...]",
            "Fewest rows, or least load, in a cluster: one number, or one for each cluster.",
        ),
        Setting(
            "maxSize",
            None,
            _size,
            "N[,N...]",
            "Most rows, or greatest load, in a cluster: one number, or one for each cluster.",
        ),
        Setting("minShare", None, _share, "X[,X...]", "The minimum as a fraction of the rows."),
        Setting("maxShare", None, _share, "X[,X...]", "The maximum as a fraction of the rows."),
        Setting(
            "balanced",
            False,
            boolean,
            "",
            "Cluster sizes differ by at most one, or lie within the tolerance.",
        ),
        Setting(
            "tolerance",
            None,
            _between(0, 1, "it is a fraction of the mean size, between 0 and 1."),
            "X",
            "How far balanced sizes may lie from their mean, as a fraction. For loads it is 0.05 "
            "if unset.",
        ),
        Setting(
            "algorithm",
            None,
            one_of("kmeans", "bisecting", "fuzzy", "soft"),
            "NAME",
            "kmeans or bisecting, or for graded memberships fuzzy (fuzzy c-means) or soft (soft "
            "k-means). If unset, it follows from the estimator and the temperature.",
        ),
        Setting(
            "split",
            "worst",
            one_of("worst", "all"),
            "NAME",
            "Which clusters bisecting splits: the worst one each time, or all of them, as in LBG.",
        ),
        Setting(
            "fuzziness",
            2.0,
            _between(
                1 + 1e-9, 1e3, "it must be above 1 (and at most 1,000). The usual value is 2."
            ),
            "X",
            "The exponent of fuzzy c-means, above 1. Size bounds need 2.",
        ),
        Setting(
            "allowNegative",
            False,
            boolean,
            "",
            "Meet the bounds by the closed form, whose memberships can be negative.",
        ),
        Setting(
            "temperature",
            None,
            _between(1e-300, 1e300, "it must be a finite number above 0."),
            "X",
            "The softness of soft k-means, in squared distance. Automatic if unset.",
        ),
        Setting(
            "distanceMeasure",
            "euclidean",
            _measure,
            "NAME",
            "euclidean, cosine, haversine (latitude and longitude in degrees), manhattan, kl, "
            "itakura-saito, medoids or rbf (kernel k-means). In Python, also a CustomMetric.",
        ),
        Setting(
            "gamma",
            None,
            _between(1e-200, 1e200, "it must be a finite number above 0."),
            "X",
            "The rbf kernel is exp(-gamma times squared distance). Automatic if unset.",
        ),
        Setting(
            "landmarks", 200, _whole(1), "N", "Rows from which the rbf kernel is approximated."
        ),
        Setting(
            "weightCol",
            None,
            _column,
            "COLUMN",
            "Column of weights, 0 or more. They weigh the cost and the centers, not the sizes.",
        ),
        Setting(
            "initialCenters",
            None,
            _points,
            "JSON",
            "Iterate on all rows from exactly these centers, with no search for better ones.",
        ),
        Setting(
            "fixedCenters",
            None,
            _indices,
            "N[,N...]",
            "Numbers of the initial centers that never move. With it, k may exceed the initial "
            "centers, and a search finds the others.",
        ),
        Setting(
            "loadCol",
            None,
            _column,
            "COLUMN",
            "Column of loads, 0 or more. The bounds then count its sum, and each row stays whole.",
        ),
        Setting(
            "linkCol",
            None,
            _column,
            "COLUMN",
            "Rows that share a value here stay together. Null links nothing.",
        ),
        Setting(
            "pinCol",
            None,
            _column,
            "COLUMN",
            "Column with the cluster that a row must be in, or null.",
        ),
        Setting(
            "seedCol",
            None,
            _column,
            "COLUMN",
            "Column of labels or null. The labels give k, the starting centers and the clusters' "
            "names.",
        ),
        Setting(
            "previousCol",
            None,
            _column,
            "COLUMN",
            "Column with each row's cluster of last time, or null.",
        ),
        Setting(
            "movePenalty",
            None,
            _distance,
            "X",
            "Cost of leaving the previous cluster, in squared distance.",
        ),
        Setting(
            "groupCol", None, _column, "COLUMN", "Cluster the rows of each value here on their own."
        ),
        Setting(
            "outlierDistance",
            None,
            _distance,
            "X",
            "Cluster -1 takes any row, as if it lay at this distance.",
        ),
        Setting(
            "maxOutliers",
            None,
            _whole(0),
            "N",
            "Most rows in cluster -1. Alone, it trims that many rows at no cost.",
        ),
        Setting("maxRadius", None, _distance, "X", "No row joins a center farther away than this."),
        Setting(
            "initMode",
            "k-means++",
            one_of(
                "k-means++",
                "k-means||",
                "random",
                "random-partition",
                "furthest-first",
                "perturbed-mean",
                "merged",
            ),
            "NAME",
            "How starts are seeded on the sample: k-means++ (also spelled as in MLlib), random "
            "(rows), random-partition, furthest-first, perturbed-mean, or merged (from k log k "
            "centers).",
        ),
        Setting(
            "effort",
            "default",
            one_of("fast", "default", "thorough"),
            "NAME",
            "fast, default or thorough: the fixed amount of search for better centers.",
        ),
        Setting("maxIter", 20, _whole(0), "N", "Most center updates in one run; 0 only assigns."),
        Setting(
            "tol",
            1e-4,
            _between(0, 1e300, "it must be a finite number, 0 or more."),
            "X",
            "Stop once no center moves further than this. It shrinks with data whose spread is "
            "under 1. With 0, only unchanged centers stop a fit early.",
        ),
        Setting("seed", 0, _whole(-math.inf), "N", "Seed of the sample and the search."),
        Setting(
            "sampleSize",
            None,
            _whole(1),
            "N",
            "Most rows in the driver's sample. Automatic if unset.",
        ),
        Setting(
            "maxDriverArcs",
            None,
            _whole(1),
            "N",
            "Most candidate arcs that the driver gathers in a pass, at least 4k. Automatic if "
            "unset.",
        ),
        Setting(
            "checkpointDir",
            None,
            text("a folder"),
            "DIR",
            "Folder where a fit saves its progress, and from which the same fit resumes.",
        ),
        Setting(
            "assignMode",
            "bounded",
            one_of("bounded", "priced", "nearest"),
            "NAME",
            "How a model labels rows: bounded (optimal within the bounds), priced or nearest.",
        ),
        Setting("featuresCol", "features", _column, "COLUMN", "Column of vectors or arrays."),
        Setting("predictionCol", "prediction", _column, "COLUMN", "Column for the cluster."),
        Setting("membershipCol", "membership", _column, "COLUMN", "Column for the memberships."),
    )
}

# The settings that make up a `SizeRule`, in the order of its fields.
SIZE_SETTINGS = ("minSize", "maxSize", "minShare", "maxShare", "balanced", "tolerance")

# The settings that only graded memberships have.
GRADED_SETTINGS = ("fuzziness", "allowNegative", "temperature", "membershipCol")

# The columns, besides features and weights, that rows to label may have, and those they may lack.
COLUMN_SETTINGS = ("loadCol", "linkCol", "pinCol", "previousCol", "groupCol")

OPTIONAL_COLUMNS = ("weightCol", "linkCol", "pinCol", "previousCol")

# What else a model can apply to rows.
_TERM_SETTINGS = ("movePenalty", "outlierDistance", "maxOutliers", "maxRadius")

# The settings that only hard labels have.
CONSTRAINT_SETTINGS = (*COLUMN_SETTINGS, *_TERM_SETTINGS, "seedCol", "fixedCenters")

# What choosing k takes.
CHOOSING_SETTINGS = [
    *SIZE_SETTINGS,
    "distanceMeasure",
    "weightCol",
    "initMode",
    "effort",
    "seed",
    "sampleSize",
    "featuresCol",
]

# What can change after a fit: how rows are found and labeled.
LABELING_SETTINGS = [
    *SIZE_SETTINGS,
    *COLUMN_SETTINGS,
    *_TERM_SETTINGS,
    "assignMode",
    "weightCol",
    "sampleSize",
    "maxDriverArcs",
    "featuresCol",
    "predictionCol",
    "membershipCol",
]

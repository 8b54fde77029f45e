"""Every setting, declared once. Params, flags, job-file keys and the reference come from here."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from ._bounds import SizeRule
from ._errors import InputError
from ._metrics import METRICS, Metric
from ._types import Floats

Check = Callable[[str, Any], Any]


def _refuse(name: str, value: Any, rule: str) -> InputError:
    return InputError(f"<<{name}>>={value!r} is not valid: {rule}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _whole(least: float, hint: str = "") -> Check:
    def check(name: str, value: Any) -> int:
        if _is_number(value) and (isinstance(value, Integral) or float(value).is_integer()):
            if value >= least:
                return int(value)
            raise _refuse(name, value, f"it must be at least {least}.")
        raise _refuse(name, value, f"it must be a whole number.{hint}")

    return check


def _between(least: float, most: float, rule: str) -> Check:
    def check(name: str, value: Any) -> float:
        if _is_number(value) and least <= value <= most:
            return float(value)
        raise _refuse(name, value, rule)

    return check


def _per_cluster(check: Check) -> Check:
    def each(name: str, value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if not isinstance(value, list | tuple | range):
            return check(name, value)
        if not len(value):
            raise _refuse(name, value, "give one number, or a list with one for each cluster.")
        return [None if entry is None else check(name, entry) for entry in value]

    return each


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str) and value in choices:
            return str(value)
        raise _refuse(name, value, f"choose from {', '.join(map(repr, choices))}.")

    return check


def boolean(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise _refuse(name, value, "it must be true or false.")


def text(what: str) -> Check:
    def check(name: str, value: Any) -> str:
        if isinstance(value, str | PathLike) and str(value):
            return str(value)
        raise _refuse(name, value, f"it must be the name of {what}.")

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


def _size(share: str) -> Check:
    return _per_cluster(_whole(0, f" It counts rows; for a fraction of the rows use <<{share}>>."))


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
            _size("minShare"),
            "N[,N...]",
            "Fewest rows in a cluster: one number, or one for each cluster.",
        ),
        Setting(
            "maxSize",
            None,
            _size("maxShare"),
            "N[,N...]",
            "Most rows in a cluster: one number, or one for each cluster.",
        ),
        Setting("minShare", None, _share, "X[,X...]", "The minimum as a fraction of the rows."),
        Setting("maxShare", None, _share, "X[,X...]", "The maximum as a fraction of the rows."),
        Setting("balanced", False, boolean, "", "Cluster sizes differ by at most one."),
        Setting(
            "algorithm",
            None,
            one_of("kmeans", "fuzzy", "soft"),
            "NAME",
            "kmeans, or for graded memberships fuzzy (fuzzy c-means) or soft (soft k-means). If "
            "unset, it follows from the estimator and the temperature.",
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
            one_of(*METRICS),
            "NAME",
            "euclidean, cosine, or haversine (latitude and longitude in degrees).",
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
            "initMode",
            "k-means++",
            one_of("k-means++", "k-means||", "random"),
            "NAME",
            "How starts are seeded on the sample: k-means++ (also spelled as in MLlib) or random.",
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
SIZE_SETTINGS = ("minSize", "maxSize", "minShare", "maxShare", "balanced")

# The settings that only graded memberships have.
GRADED_SETTINGS = ("fuzziness", "allowNegative", "temperature", "membershipCol")

# What can change after a fit: how rows are found and labeled.
LABELING_SETTINGS = [
    *SIZE_SETTINGS,
    "assignMode",
    "weightCol",
    "sampleSize",
    "maxDriverArcs",
    "featuresCol",
    "predictionCol",
    "membershipCol",
]


@dataclass(frozen=True)
class Options:
    """Checked settings, as the engine takes them. `k` is None where the user left it open."""

    k: int | None
    sizes: SizeRule
    metric: Metric
    initial_centers: Floats | None
    init_mode: str
    effort: str
    max_iter: int
    tol: float
    seed: int
    sample_size: int | None
    max_driver_arcs: int | None
    algorithm: str
    fuzziness: float
    allow_negative: bool
    temperature: float | None

    @property
    def graded(self) -> bool:
        return self.algorithm in ("fuzzy", "soft")

    @property
    def objective(self) -> tuple[Any, ...]:
        """The settings that define what a fit minimizes, as opposed to how it gets there."""
        return self.sizes, self.algorithm, self.fuzziness, self.allow_negative, self.temperature

    def check_sizes_allowed(self) -> None:
        if self.fuzziness != 2 and self.sizes.is_set:
            raise InputError(
                f"Size bounds need <<fuzziness>>=2, where memberships are linear in the prices, "
                f"but it is {self.fuzziness:g}. Set it to 2, or drop the bounds."
            )

    @classmethod
    def of(cls, given: Mapping[str, Any], graded: bool | None = None) -> "Options":
        """Check the settings in `given`, by name, and default the others.

        `graded` says whether the estimator gives memberships, if one is already chosen.
        """
        values = {name: setting.default for name, setting in SETTINGS.items()}
        values["k"] = None
        values |= {name: SETTINGS[name].convert(value) for name, value in given.items()}
        k, centers = values["k"], values["initialCenters"]
        if centers is not None and k not in (None, len(centers)):
            raise InputError(
                f"<<initialCenters>> has {len(centers)} centers, but <<k>>={k}. "
                "Give one center for each cluster."
            )
        sizes = SizeRule(*(values[name] for name in SIZE_SETTINGS))
        options = cls(
            k=sizes.listed_k(k if centers is None else len(centers)),
            sizes=sizes,
            metric=METRICS[values["distanceMeasure"]],
            initial_centers=None if centers is None else np.array(centers),
            init_mode=values["initMode"],
            effort=values["effort"],
            max_iter=values["maxIter"],
            tol=values["tol"],
            seed=values["seed"] % 2**63,
            sample_size=values["sampleSize"],
            max_driver_arcs=values["maxDriverArcs"],
            algorithm=_algorithm(values, graded),
            fuzziness=values["fuzziness"],
            allow_negative=values["allowNegative"],
            temperature=values["temperature"],
        )
        options.check_sizes_allowed()
        return options


def _algorithm(values: Mapping[str, Any], graded: bool | None) -> str:
    """Return the algorithm, having refused the settings that it would ignore."""
    implied = "kmeans" if not graded else "fuzzy" if values["temperature"] is None else "soft"
    algorithm: str = values["algorithm"] or implied
    if graded not in (None, algorithm in ("fuzzy", "soft")):
        raise _refuse("algorithm", algorithm, "it belongs to the other estimator.")
    for name, owners in (
        ("fuzziness", ["fuzzy"]),
        ("allowNegative", ["fuzzy"]),
        ("temperature", ["soft"]),
        ("membershipCol", ["fuzzy", "soft"]),
    ):
        if values[name] != SETTINGS[name].default and algorithm not in owners:
            raise InputError(
                f"<<{name}>> has no meaning for <<algorithm>>={algorithm!r}. Drop it, or set "
                f"<<algorithm>> to {owners[0]!r}."
            )
    return algorithm

"""Checked settings as the engine takes them, and the combinations that are refused."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import InputError
from ._metrics import Metric, metric_named
from ._settings import CONSTRAINT_SETTINGS, SETTINGS, SIZE_SETTINGS
from ._sizes import SizeRule
from ._types import Floats
from ._values import refuse

# Pairs of settings that cannot work together, and why.
_CLASHES = (
    (
        "loadCol",
        "maxOutliers",
        "one bound would count load and the other rows",
        "Limit outliers by <<outlierDistance>> alone.",
    ),
    ("linkCol", "maxRadius", "linked rows are assigned as one, at their mean", "Drop one of them."),
    (
        "balanced",
        "outlierDistance",
        "the number of rows to share out is not known in advance",
        "Give sizes, or <<maxOutliers>> alone.",
    ),
    ("seedCol", "initialCenters", "both give the starting centers", "Drop one of them."),
    (
        "groupCol",
        "seedCol",
        "seed labels name the clusters of one clustering",
        "Use <<pinCol>>, or fit the groups one by one.",
    ),
    ("groupCol", "checkpointDir", "groups are fitted on the executors", "Drop the checkpoint."),
)

# Settings that need another, and what for.
_NEEDS = (
    ("tolerance", "balanced", "whose play it sets"),
    ("fixedCenters", "initialCenters", "which says where they are"),
)


@dataclass(frozen=True)
class Constraints:
    """The flags say which columns the rows have."""

    load: bool
    link: bool
    pin: bool
    previous: bool
    outlier_distance: float | None
    max_outliers: int | None
    max_radius: float | None
    fixed_centers: tuple[int, ...]
    move_penalty: float

    @property
    def has_outliers(self) -> bool:
        return self.outlier_distance is not None or self.max_outliers is not None

    @property
    def trimmed(self) -> bool:
        return self.outlier_distance is None and self.max_outliers is not None

    @property
    def whole_rows(self) -> bool:
        """Whether rows count differently toward the bounds, which makes the problem NP-hard."""
        return self.load or self.link

    @property
    def any(self) -> bool:
        """Whether more than sizes and costs decides where a row can go."""
        return self.whole_rows or self.pin or self.has_outliers or self.max_radius is not None

    @property
    def need_census(self) -> bool:
        return self.whole_rows or self.pin or self.previous or self.max_radius is not None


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
    constraints: Constraints
    split: str
    gamma: float | None
    landmarks: int
    reseeds_given: bool = False
    """Whether an initial center that gets no rows moves, as in scikit-learn."""

    @property
    def graded(self) -> bool:
        return self.algorithm in ("fuzzy", "soft")

    @property
    def objective(self) -> tuple[Any, ...]:
        """The settings that define what a fit minimizes, as opposed to how it gets there."""
        graded = self.algorithm, self.fuzziness, self.allow_negative, self.temperature
        return self.sizes, self.constraints, graded

    @property
    def placed(self) -> bool:
        """Whether it matters where a row of weight zero lies."""
        return self.graded or self.constraints.max_radius is not None

    def check_fit(self) -> None:
        """Rows to label may lack a previous cluster, but a fit would ignore the penalty."""
        if self.constraints.move_penalty and not self.constraints.previous:
            raise InputError(
                "<<movePenalty>> needs <<previousCol>>, which says where each row was. Give both."
            )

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
        values |= whole_sizes(values)
        k, centers = values["k"], values["initialCenters"]
        algorithm, fixed = _algorithm(values, graded), tuple(values["fixedCenters"] or ())
        metric = metric_named(values["distanceMeasure"])
        _check_combinations(values)
        _check_metric(values, metric, algorithm)
        if (
            centers is not None
            and k not in (None, len(centers))
            and not (fixed and k > len(centers))
        ):
            raise InputError(
                f"<<initialCenters>> has {len(centers)} centers, but <<k>>={k}. "
                "Give one center for each cluster."
            )
        sizes = SizeRule(*(values[name] for name in SIZE_SETTINGS))
        if centers is not None:
            k = sizes.listed_k(k) if fixed else k
            if not (fixed and (sizes.max_size, sizes.max_share) != (None, None)):
                k = k or len(centers)  # Beside fixed centers, a maximum can call for more.
            if max(fixed, default=0) >= len(centers) or (k or len(centers)) < len(centers):
                raise refuse(
                    "fixedCenters",
                    list(fixed),
                    f"<<initialCenters>> has {len(centers)} centers, numbered from 0, for "
                    f"{k or len(centers)} clusters.",
                )
        options = cls(
            k=sizes.listed_k(k),
            sizes=sizes,
            metric=metric,
            initial_centers=None if centers is None else np.array(centers),
            init_mode=values["initMode"],
            effort=values["effort"],
            max_iter=values["maxIter"],
            tol=values["tol"],
            seed=values["seed"] % 2**63,
            sample_size=values["sampleSize"],
            max_driver_arcs=values["maxDriverArcs"],
            algorithm=algorithm,
            fuzziness=values["fuzziness"],
            allow_negative=values["allowNegative"],
            temperature=values["temperature"],
            split=values["split"],
            gamma=values["gamma"],
            landmarks=values["landmarks"],
            constraints=Constraints(
                values["loadCol"] is not None,
                values["linkCol"] is not None,
                values["pinCol"] is not None,
                values["previousCol"] is not None,
                values["outlierDistance"],
                values["maxOutliers"],
                values["maxRadius"],
                fixed,
                values["movePenalty"] or 0.0,
            ),
        )
        options.check_sizes_allowed()
        return options


def whole_sizes(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the minimum and the maximum, rounded inward to whole rows unless they bound loads."""

    def whole(name: str, size: float | None) -> float | None:
        if size is None or values.get("loadCol"):
            return size
        if 0 < size < 1:
            share = name.replace("Size", "Share")
            raise refuse(name, size, f"it counts rows. For a fraction of the rows use <<{share}>>.")
        if math.isclose(size, round(size), rel_tol=1e-14):  # 0.07 * 100 is just above 7.
            return round(size)
        return math.ceil(size) if name == "minSize" else math.floor(size)

    given = {name: values.get(name) for name in ("minSize", "maxSize")}
    return {
        name: [whole(name, each) for each in size] if isinstance(size, list) else whole(name, size)
        for name, size in given.items()
    }


def _check_combinations(values: Mapping[str, Any]) -> None:
    given = {name for name, value in values.items() if value is not None and value is not False}
    for one, other, reason, cure in _CLASHES:
        if {one, other} <= given:
            raise InputError(f"<<{one}>> cannot be combined with <<{other}>>, as {reason}. {cure}")
    for name, needed, reason in _NEEDS:
        if name in given and needed not in given:
            raise InputError(f"<<{name}>> needs <<{needed}>>, {reason}. Give both, or neither.")


def _check_metric(values: Mapping[str, Any], metric: Metric, algorithm: str) -> None:
    for name in ("gamma", "landmarks"):
        if values[name] != SETTINGS[name].default and metric.name != "rbf":
            raise InputError(
                f"<<{name}>> belongs to <<distanceMeasure>>='rbf'. Set that, or drop it."
            )
    needy = [f"<<{name}>>" for name in ("linkCol", "maxRadius") if values[name] is not None]
    needy += [f"<<algorithm>>={algorithm!r}"] * (algorithm != "kmeans")
    if (not metric.is_squared and needy) or (algorithm == "bisecting" and metric.name == "rbf"):
        raise InputError(
            f"{needy[-1]} cannot be combined with <<distanceMeasure>>={metric.name!r}, as it "
            "relies on means and squared distances. Use the euclidean, cosine or haversine "
            "distance."
        )


def _algorithm(values: Mapping[str, Any], graded: bool | None) -> str:
    """Return the algorithm, having refused the settings that it would ignore."""
    implied = "kmeans" if not graded else "fuzzy" if values["temperature"] is None else "soft"
    algorithm: str = values["algorithm"] or implied
    if graded not in (None, algorithm in ("fuzzy", "soft")):
        raise refuse("algorithm", algorithm, "it belongs to the other estimator.")
    for name, owners in (
        ("split", ["bisecting"]),
        *(
            (name, ["kmeans", "fuzzy", "soft"])
            for name in ("initialCenters", "initMode", "checkpointDir")
        ),
        ("fuzziness", ["fuzzy"]),
        ("allowNegative", ["fuzzy"]),
        ("temperature", ["soft"]),
        ("membershipCol", ["fuzzy", "soft"]),
        *((name, ["kmeans"]) for name in CONSTRAINT_SETTINGS),
    ):
        if values[name] != SETTINGS[name].default and algorithm not in owners:
            raise InputError(
                f"<<{name}>> has no meaning for <<algorithm>>={algorithm!r}. Drop it, or set "
                f"<<algorithm>> to {owners[0]!r}."
            )
    return algorithm

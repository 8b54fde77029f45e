"""Options: the checked values of all settings, as a fit takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from .._constraints import CONSTRAINTS
from .._constraints.base import Constraint, Lookup
from .._constraints.columns import Kind
from .._constraints.fixed import FixedCenters
from .._constraints.link import LINK
from .._constraints.pin import Pins
from .._constraints.reader import RowReader
from .._constraints.seed_labels import Seeds
from .._constraints.size import SizeRule, whole_sizes
from .._constraints.territories import is_weighed_by_load
from .._core.errors import InputError
from .._core.settings import listed
from .._core.types import Floats
from .._metrics import metric_named
from .._metrics.squared import Metric
from .catalog import (
    LISTING_SETTINGS,
    ROW_COLUMNS,
    SETTINGS,
    SIZE_SETTINGS,
    checked_settings,
    defaults_of,
)
from .combinations import GRADED_ALGORITHMS, check_combinations, chosen_algorithm
from .conventions import LIKE_MLLIB, Conventions

Found = TypeVar("Found", bound=Constraint)


@dataclass(frozen=True)
class Options:
    """The settings of one fit or one batch. Most fields are a setting's value, in snake case."""

    given: Mapping[str, Any]
    """The settings that were set, by name, as plain JSON data."""
    conventions: Conventions
    k: int | None
    """None where the user left it open."""
    sizes: SizeRule
    constraints: tuple[Constraint, ...]
    metric: Metric
    initial_centers: Floats | None
    seed: int
    algorithm: str
    scale: str
    init_mode: str
    effort: str
    max_iter: int
    tol: float
    sample_size: int | None
    max_driver_arcs: int | None
    checkpoint_dir: str | None
    assign_mode: str
    fuzziness: float
    allow_negative: bool
    temperature: float | None
    split: str
    gamma: float | None
    landmarks: int
    starts: int | None = None
    """The most starts of the search, if not the effort's own."""
    named_clusters: int = 0
    """How many clusters the rows name in their pins or previous clusters. k is no less."""

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        graded: bool | None = None,
        conventions: Conventions = LIKE_MLLIB,
    ) -> "Options":
        """Check the settings in `given`, by name, and default the others. None is not given.

        `graded` says whether the estimator gives memberships, if one is already chosen.
        """
        given = checked_settings(given)
        values = {name: setting.default for name, setting in SETTINGS.items()} | given
        algorithm = chosen_algorithm(values, graded)
        values |= defaults_of(algorithm in GRADED_ALGORITHMS) | given
        values |= whole_sizes(values)
        metric = metric_named(values["distanceMeasure"])
        constraints = tuple(filter(None, (kind.of(values) for kind in CONSTRAINTS)))
        check_combinations(values, constraints, metric, algorithm)
        sizes, centers = SizeRule(*(values[n] for n in SIZE_SETTINGS)), values["initialCenters"]
        if algorithm == "anticluster" and not sizes.is_set:
            sizes = replace(sizes, balanced=True)
        derived = {
            "given": given,
            "conventions": conventions,
            "k": _cluster_count(given.get("k"), centers, sizes, constraints),
            "sizes": sizes,
            "constraints": constraints,
            "metric": metric,
            "initial_centers": None if centers is None else np.array(centers),
            "seed": values["seed"] % 2**63,
            "algorithm": algorithm,
        }
        plain = {setting.snake: values[name] for name, setting in SETTINGS.items()}
        own = {each.name: plain[each.name] for each in fields(cls) if each.name in plain}
        options = cls(**own | derived)
        options.check_sizes_allowed()
        return options

    def value(self, name: str) -> Any:
        """Return a setting as given, or its default, or None if this kind of model lacks it."""
        return self.given.get(name, defaults_of(self.graded).get(name))

    def constraint(self, kind: type[Found]) -> Found | None:
        return next((found for found in self.constraints if isinstance(found, kind)), None)

    @property
    def graded(self) -> bool:
        """Whether the fit gives memberships: it is fuzzy c-means or soft k-means."""
        return self.algorithm in GRADED_ALGORITHMS

    @property
    def is_alike(self) -> bool:
        """Whether the fit makes clusters that are alike: it is anticlustering."""
        return self.algorithm == "anticluster"

    @property
    def objective(self) -> tuple[Any, ...]:
        """The settings that define what a fit minimizes, as opposed to how it gets there."""
        graded = self.algorithm, self.fuzziness, self.allow_negative, self.temperature
        rules = [rule for rule in self.constraints if not isinstance(rule, Seeds)]
        return self.sizes, rules, graded

    @property
    def row_columns(self) -> dict[str, str]:
        """The table's column for each setting that names one, and for each that a setting lists."""
        named = {setting: self.given[setting] for setting in ROW_COLUMNS if setting in self.given}
        return named | listed_columns(self.given)

    def informed(self, table: Lookup) -> "Options":
        """Return these options once their constraints have looked at the table."""
        return replace(self, constraints=tuple(rule.informed(table) for rule in self.constraints))

    def naming(self, names: Sequence[Any] | None) -> "Options":
        """Return these options with the clusters' `names`, for the errors about pins."""
        named = (Pins(tuple(names or ())) if isinstance(c, Pins) else c for c in self.constraints)
        return replace(self, constraints=tuple(named))

    def reader(self, names: Sequence[Any] | None = None, width: int | None = None) -> RowReader:
        """Return the reader of the columns that these settings name."""
        columns = [column for constraint in self.constraints for column in constraint.read_columns]
        carried = (Kind.AMOUNT, Kind.CLUSTER, Kind.CODE)
        return RowReader(
            metric=self.metric,
            weighted="weightCol" in self.given,
            columns=tuple(column for column in columns if column.kind in carried),
            linked=LINK in columns,
            cluster_names=tuple(names or ()),
            width=width,
            keeps_points=self.is_alike or any(rule.needs_points for rule in self.constraints),
            weighs_by_load=is_weighed_by_load(self.constraints),
        )

    def check_sizes_allowed(self) -> None:
        if self.fuzziness != 2 and self.sizes.is_set:
            raise InputError(
                f"Size bounds need <<fuzziness>>=2, where memberships are linear in the prices, "
                f"but it is {self.fuzziness:g}. Set it to 2, or drop the bounds."
            )


def listed_columns(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the table's name for each column that a setting lists."""
    return {listed(own, name): name for own in LISTING_SETTINGS for name in settings.get(own, ())}


def _cluster_count(
    k: int | None, centers: list[Any] | None, sizes: SizeRule, constraints: Sequence[Constraint]
) -> int | None:
    """Return k as far as the settings alone decide it."""
    for mention, length in (item for rule in constraints for item in rule.listed_k.items()):
        k = length if k is None else k
        if length != k:
            raise InputError(
                f"{mention} has {length} entries, but there are {k} clusters. Give one number "
                "for all clusters, or one for each."
            )
    if centers is None:
        return sizes.listed_k(k)
    for constraint in constraints:
        if isinstance(constraint, FixedCenters) and (k is None or k >= len(centers)):
            return sizes.listed_k(constraint.cluster_count(k, len(centers), sizes))
    if k not in (None, len(centers)):
        raise InputError(
            f"<<initialCenters>> has {len(centers)} centers, but <<k>>={k}. "
            "Give one center for each cluster."
        )
    return sizes.listed_k(len(centers))

"""The one model type. A fit on any backend makes it, and any backend labels rows by it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np

from .._assignment.costs import CenterCosts
from .._core.errors import InputError
from .._core.grouping import group_text
from .._core.types import Floats, Ints
from .._memberships.rules import Rule
from .._memberships.totals import MembershipFunction
from .._metrics.kernel import Kernel
from .._metrics.scaling import Scaled
from .._metrics.squared import LongitudeFirst
from .._settings.conventions import LIKE_MLLIB, Conventions
from .._settings.options import Options
from .centers import PricedCenters
from .merging import MergeRule, merge_centers

# A metric that was fitted to the training rows.
FittedMetric: TypeAlias = Scaled | Kernel | LongitudeFirst


@dataclass(frozen=True)
class Model:
    """A fitted model: the settings of its fit, and the centers and prices that it found."""

    settings: Mapping[str, Any]
    """Those that were set, by their names as Params."""
    parts: list[PricedCenters]
    """One for each of the `groups`, or just one."""
    fingerprint: tuple[int, int] = (0, 0)
    """That of the training rows."""
    metric: FittedMetric | None = None
    groups: list[Any] | None = None
    names: list[Any] | None = None
    """The name of each cluster, from seed labels or sites."""
    merges: list[int] | None = None
    """The merged cluster of each center."""
    features: list[str] | None = None
    """The columns of a table that were the features."""
    rule: Rule | None = None
    membership_prices: Floats | None = None
    """With `rule`, what a graded model needs for its memberships."""
    crs: str | None = None
    """The coordinate system that the user gave for a map."""

    @property
    def graded(self) -> bool:
        return self.rule is not None

    @property
    def centers(self) -> Floats:
        return np.vstack([part.centers for part in self.parts])

    @property
    def prices(self) -> Floats:
        return np.concatenate([part.prices for part in self.parts]) + 0.0  # It clears -0.0.

    @property
    def width(self) -> int:
        return int(self.parts[0].centers.shape[1])

    @property
    def by_group(self) -> dict[Any, PricedCenters]:
        return dict(zip(self.groups or [None], self.parts, strict=True))

    @cached_property
    def by_group_text(self) -> dict[str | None, PricedCenters]:
        """The same by each group's text, in which Spark and arrays agree."""
        return {group_text(name): part for name, part in self.by_group.items()}

    @property
    def cluster_groups(self) -> list[Any] | None:
        """The group of each center, if there are groups."""
        return self.groups and [name for name, part in self.by_group.items() for _ in part.prices]

    def options(
        self, without: Collection[str] = (), conventions: Conventions = LIKE_MLLIB
    ) -> Options:
        """Return the checked settings, `without` some, and with the fitted metric."""
        given = {name: value for name, value in self.settings.items() if name not in without}
        if ("groupCol" in given) != (self.groups is not None):
            raise InputError(
                "<<groupCol>> must be set for a model that was fitted on groups, and only for such "
                "a model. It can change only to another column of the same groups."
            )
        options = Options.of(given, self.graded, conventions)
        return replace(options, metric=self.metric or options.metric)

    def membership_function(self, options: Options) -> MembershipFunction | None:
        """Return the memberships of a graded model, at its prices if the mode is "priced"."""
        if self.rule is None:
            return None
        prices = self.membership_prices if options.assign_mode == "priced" else None
        costs = CenterCosts(self.parts[0].points(options.metric))
        return MembershipFunction(costs, self.rule, prices)

    def merged(self, rule: MergeRule) -> "Model":
        """Return a model that labels rows as this one does, and then merges the clusters."""
        if self.merges is not None or self.groups is not None:
            raise InputError("Only a model that is neither merged nor grouped can be merged.")
        merges = merge_centers(self.parts[0], self.options().metric, rule)
        return replace(self, merges=merges.tolist())

    def merged_labels(self, labels: Ints) -> Ints:
        """Turn labels by the centers into the merged clusters. Outliers stay -1."""
        return labels if self.merges is None else np.array([*self.merges, -1], labels.dtype)[labels]


def model_in(holder: Any) -> Model:
    """Return the model of a fitted Spark stage or array estimator, under its current settings."""
    if not hasattr(holder, "_as_model"):
        raise InputError(
            f"<<warmStart>> must be a fitted model of this package, but is {str(holder)[:60]}. "
            "Load a saved one first."
        )
    return cast(Model, holder._as_model())

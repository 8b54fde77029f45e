"""What a fitted model consists of, apart from its Params."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._algorithms.clusters import Part
from .._assignment.costs import CenterCosts
from .._memberships.rules import Rule
from .._memberships.tally import Grading
from .._metrics import Kernel, Metric
from .._metrics.scaling import Scaled
from .._metrics.squared import LongitudeFirst
from .._options import Options
from .._types import Floats

# A metric that was fitted to the training rows.
Fit = Scaled | Kernel | LongitudeFirst


@dataclass(frozen=True)
class Fitted:
    """There is one part, or one for each of the `groups`. `fingerprint` is the training rows'.

    `job` records how the command line made features from a table's columns. A fuzzy model
    also has the `rule` and the prices of its memberships.
    """

    parts: list[Part]
    fingerprint: tuple[int, int]
    scaling: Fit | None = None
    job: dict[str, Any] = field(default_factory=dict)
    rule: Rule | None = None
    membership_prices: Floats | None = None
    groups: list[str | None] | None = None
    names: list[Any] | None = None
    merges: list[int] | None = None

    @property
    def centers(self) -> Floats:
        return np.vstack([part.centers for part in self.parts])

    @property
    def width(self) -> int:
        return int(self.parts[0].centers.shape[1])

    @property
    def by_group(self) -> dict[str | None, Part]:
        return dict(zip(self.groups or [None], self.parts, strict=True))

    def grading(self, metric: Metric, priced: bool) -> Grading | None:
        if self.rule is None:
            return None
        costs = CenterCosts(self.parts[0].points(metric))
        return Grading(costs, self.rule, self.membership_prices if priced else None)


def scaled(options: Options, scaling: Fit | None) -> Options:
    return options if scaling is None else replace(options, metric=scaling)

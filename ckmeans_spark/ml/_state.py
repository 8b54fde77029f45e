"""What a fitted model consists of, apart from its Params."""

from dataclasses import dataclass, field, replace
from typing import Any

from .._assignment.costs import CenterCosts
from .._memberships.rules import Rule
from .._memberships.tally import Grading
from .._metrics import Metric
from .._scaling import Scaled
from .._settings import Options
from .._types import Floats


@dataclass(frozen=True)
class Fitted:
    """`centers` are in the features' own units, and `fingerprint` is that of the training rows.

    `job` records how the command line made features from a table's columns. A fuzzy model
    also has the `rule` and the prices of its memberships.
    """

    centers: Floats
    prices: Floats
    fingerprint: tuple[int, int]
    scaling: Scaled | None = None
    job: dict[str, Any] = field(default_factory=dict)
    rule: Rule | None = None
    membership_prices: Floats | None = None

    def grading(self, metric: Metric, priced: bool) -> Grading | None:
        if self.rule is None:
            return None
        costs = CenterCosts(metric.embed(self.centers))
        return Grading(costs, self.rule, self.membership_prices if priced else None)


def scaled(options: Options, scaling: Scaled | None) -> Options:
    return options if scaling is None else replace(options, metric=scaling)

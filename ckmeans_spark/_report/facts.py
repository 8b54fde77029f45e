"""Everything that the outputs say about one result."""

from dataclasses import dataclass

from .._algorithms.blockwise import Outcome
from .._assignment.labeling import Labeling
from .._assignment.result import Assignment, Totals
from .._bounds import Bounds
from .._memberships.step import Graded
from .._metrics import Metric
from .._rows import Rows
from .._types import Floats


@dataclass(frozen=True)
class Facts:
    """`rows` includes the `skipped` ones. `nearest` totals every row at its nearest center."""

    source: str
    features: list[str]
    metric: Metric
    mode: str
    rows: int
    skipped: int
    outcome: Outcome
    sample: Rows
    nearest: Totals

    @property
    def assignment(self) -> Assignment[Labeling]:
        return self.outcome.run.last

    @property
    def graded(self) -> Assignment[Graded] | None:
        return self.outcome.graded

    @property
    def bounds(self) -> Bounds:
        return self.outcome.bounds

    @property
    def centers(self) -> Floats:
        return self.metric.restore(self.assignment.centers)

    @property
    def bounded(self) -> bool:
        return self.mode == "bounded"

    @property
    def optimal(self) -> bool:
        """Whether the lower bound proves the labels optimal, to nine digits."""
        found = self.assignment
        return self.bounded and bool(found.cost - found.lower_bound <= 1e-9 * found.cost)

    @property
    def verdict(self) -> str:
        if not self.bounded:
            return f"Each row was labeled alone ({self.mode}), so no size is guaranteed."
        if self.optimal:
            return "The assignment is proved optimal for these centers."
        gap = 1 - self.assignment.lower_bound / self.assignment.cost
        return f"The assignment is not proved optimal, but within {gap:.1e} of the least cost."

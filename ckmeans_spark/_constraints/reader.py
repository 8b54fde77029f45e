"""From a table's values to the rows that a fit works on, alike for every backend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._core.rows import LOAD, Rows
from .._core.types import Floats, Ints, Matrix
from .._metrics.checks import checked_rows
from .._metrics.squared import Metric
from .columns import ConstraintColumn
from .link import merge_links


@dataclass(frozen=True)
class RowReader:
    """A recipe for a backend: what to read of each row, and how that becomes `Rows`.

    The default reads the features alone, as they are.
    """

    metric: Metric = field(default_factory=Metric)
    weighted: bool = False
    columns: tuple[ConstraintColumn, ...] = ()
    linked: bool = False
    """Whether the rows of each link are to be merged, by `merged`."""
    cluster_names: tuple[Any, ...] = ()
    width: int | None = None
    """The number of features, if it is known in advance."""
    keeps_points: bool = False
    """Whether a link keeps the points of its rows, as some rules need."""
    weighs_by_load: bool = False

    @property
    def has_weights(self) -> bool:
        return self.weighted or self.weighs_by_load

    def rows(self, values: Matrix, weights: Floats | None, columns: Sequence[Floats]) -> Rows:
        """Check and embed some rows, or raise `RowError`. The `columns` are in this one's order."""
        checked = {
            column.name: column.checked(numbers)
            for column, numbers in zip(self.columns, columns, strict=True)
        }
        weights = checked[LOAD] if self.weighs_by_load else weights
        return checked_rows(values, weights, self.metric, checked)

    def merged(self, rows: Rows, links: Ints, name: Callable[[int], object]) -> Rows:
        """Return one row for each link: `rows[i]` belongs to `links[i]`, which has a `name`."""
        return merge_links(
            rows,
            self.columns,
            links,
            name,
            keeps_points=self.keeps_points,
            cluster_names=self.cluster_names,
        )

"""Everything that the outputs say about one result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._clustering.alike.profile import unevenness
from .._clustering.inspection import Inspection
from .._clustering.result import FitResult
from .._constraints.outliers import Outliers
from .._core.types import Floats, Ints
from .._settings.options import Options

if TYPE_CHECKING:
    from .outlines import Outlines

FARTHEST_ROWS = 10  # As many as a reader will look up.


class FarRow(NamedTuple):
    """A row that lies far from its center, by its id."""

    id: str | None
    cluster: int
    distance: float


@dataclass(frozen=True)
class Places:
    """Rows and centers as longitudes and latitudes, with the rows' clusters and any polygons."""

    points: Floats
    centers: Floats
    clusters: Ints
    """They count through the clusters of all groups, and are -1 for outliers."""
    ids: list[str | None] | None = None
    areas: np.ndarray | None = None
    loads: Floats | None = None
    stranded: Sequence[int] = ()
    """The rows that lie inside another cluster's region."""


@dataclass(frozen=True)
class Changes:
    """The shown rows' clusters `before`, or -1, and `after`. A model's guess unless `is_exact`."""

    before: Ints
    after: Ints
    ids: list[str | None] | None
    is_exact: bool

    @property
    def moved(self) -> Ints:
        return np.flatnonzero((self.before >= 0) & (self.before != self.after))


@dataclass(frozen=True)
class Facts:
    """A result with its job: what was read, and under which settings and `mode` it was labeled."""

    source: str
    features: list[str]
    options: Options
    mode: str
    rows: int
    """All input rows, the skipped ones included."""
    result: FitResult
    names: list[Any] | None = None
    warnings: Sequence[str] = ()
    id_col: str | None = None
    farthest: Sequence[FarRow] = ()
    """The rows that are farthest from their centers, if rows have ids."""
    places: Places | None = None
    outlines: "Outlines | None" = None
    moves: Changes | None = None

    @property
    def in_km(self) -> bool:
        return self.options.metric.name == "haversine"

    def typical_km(self, cost: Any, weight: Any = None) -> Any:
        """Return the root mean square distance of rows with this cost, by default of all rows."""
        weight = self.inspection.weights.sum() if weight is None else weight
        return self.options.metric.distance(np.maximum(cost, 0) / np.where(weight, weight, 1))

    @property
    def inspection(self) -> Inspection:
        assert self.result.inspection is not None
        return self.result.inspection

    @property
    def skipped(self) -> int:
        return self.rows - int(self.result.sizes.sum()) - self.result.outliers

    @property
    def bounded(self) -> bool:
        return self.mode == "bounded"

    @property
    def optimal(self) -> bool:
        """Whether the lower bound proves the labels optimal, to nine digits."""
        can_prove = self.options.algorithm not in ("bisecting", "anticluster")
        return self.bounded and can_prove and self.result.gap <= 1e-9

    @property
    def cluster_names(self) -> list[str]:
        """The name of each cluster, or an empty one."""
        names = self.names or []
        return [str(names[n]) if n < len(names) else "" for n in self.result.numbers]

    @property
    def titles(self) -> list[str]:
        """How to refer to each cluster: by its number, with its name or its group."""
        found = self.result
        names = found.per_cluster(found.groups) if found.groups else self.cluster_names
        pairs = zip(found.numbers, names, strict=True)
        return [f"{number} ({name})" if name else str(number) for number, name in pairs]

    @property
    def verdict(self) -> str:
        if not self.bounded:
            return f"Each row was labeled alone ({self.mode}), so no size is guaranteed."
        if self.options.algorithm == "bisecting":
            return "Bisecting meets the bounds, but its assignment is not proved optimal."
        if self.options.is_alike:
            off = unevenness(self.result.figures["profile"], self.result.sizes)
            return (
                f"The clusters' means are typically {off['means']:.2g} standard deviations off, "
                f"and their spreads {off['spreads']:.2g}. At random, they would be "
                f"{off['random_means']:.2g} and {off['random_spreads']:.2g} off. It is not proved "
                "that no clusters are more alike."
            )
        if self.optimal:
            return "The assignment is proved optimal for these centers."
        return (
            f"The assignment is not proved optimal, but within {100 * self.result.gap:.2g}% of "
            "the least cost for these centers."
        )

    @property
    def constraints(self) -> list[str]:
        """A sentence for each constraint, with what came of it."""
        found, said = self.result, []
        if found.groups:
            said.append(f"Each of {len(found.groups):,} groups was clustered on its own.")
        said += filter(None, (rule.describe(found.figures) for rule in self.options.constraints))
        if found.outliers and not self.options.constraint(Outliers):
            said.append(f"Rows beyond the radius, in cluster -1: {found.outliers:,}.")
        if self.names:
            shown = ", ".join(map(str, self.names[:8]))
            said.append(f"The clusters are named {shown}{', ...' if len(self.names) > 8 else ''}.")
        return said

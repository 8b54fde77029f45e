"""Everything that the outputs say about one result."""

from dataclasses import dataclass
from typing import Any

from .._algorithms.clusters import Clusters
from .._algorithms.inspection import Inspection
from .._assignment.result import Assignment
from .._memberships.step import Graded
from .._options import Options


@dataclass(frozen=True)
class Facts:
    """`rows` includes the skipped ones. `groups` and `names` are those of the model."""

    source: str
    features: list[str]
    options: Options
    mode: str
    rows: int
    clusters: Clusters
    inspection: Inspection
    passes: int = 0
    max_arcs_gathered: int = 0
    graded: Assignment[Graded] | None = None
    groups: list[str | None] | None = None
    names: list[Any] | None = None

    @property
    def skipped(self) -> int:
        return self.rows - int(self.clusters.sizes.sum()) - self.clusters.outliers

    @property
    def bounded(self) -> bool:
        return self.mode == "bounded"

    @property
    def optimal(self) -> bool:
        """Whether the lower bound proves the labels optimal, to nine digits."""
        return self.bounded and self.options.algorithm != "bisecting" and self.clusters.gap <= 1e-9

    @property
    def cluster_names(self) -> list[str]:
        """The name of each cluster, or an empty one."""
        names = self.names or []
        return [str(names[n]) if n < len(names) else "" for n in self.clusters.numbers]

    @property
    def titles(self) -> list[str]:
        """How to refer to each cluster: by its number, with its name or its group."""
        more = self.clusters.per_cluster(self.groups) if self.groups else self.cluster_names
        return [
            f"{n} ({m})" if m else str(n) for n, m in zip(self.clusters.numbers, more, strict=True)
        ]

    @property
    def verdict(self) -> str:
        if not self.bounded:
            return f"Each row was labeled alone ({self.mode}), so no size is guaranteed."
        if self.options.algorithm == "bisecting":
            return "Bisecting meets the bounds, but its assignment is not proved optimal."
        if self.optimal:
            return "The assignment is proved optimal for these centers."
        return (
            f"The assignment is not proved optimal, but within {100 * self.clusters.gap:.2g}% of "
            "the least cost for these centers."
        )

    @property
    def constraints(self) -> list[str]:
        """A sentence for each constraint, with what came of it."""
        given, found, said = self.options.constraints, self.clusters, []
        if self.groups:
            said.append(f"Each of {len(self.groups):,} groups was clustered on its own.")
        if found.loads is not None:
            said.append(
                f"The loads run from {found.loads.min():,.10g} to {found.loads.max():,.10g}."
            )
        if given.link:
            said.append("Linked rows were kept together.")
        if given.pin:
            said.append("Pinned rows are in their clusters.")
        if given.fixed_centers:
            said.append(f"Centers that stayed fixed: {len(given.fixed_centers):,}.")
        if given.max_radius is not None:
            said.append(f"No row is farther than {given.max_radius:g} from its center.")
        if given.has_outliers or found.outliers:
            said.append(f"Outliers, in cluster -1: {found.outliers:,}.")
        if found.moved is not None:
            said.append(
                f"Rows that left their previous cluster: {found.moved:,}, at a penalty of "
                f"{given.move_penalty:g} each."
            )
        if self.names:
            shown = ", ".join(map(str, self.names[:8])) + ", ..." * (len(self.names) > 8)
            said.append(f"The clusters are named {shown}.")
        return said

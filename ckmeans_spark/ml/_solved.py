"""What a fit or an assignment on Spark returns."""

from dataclasses import dataclass, replace

from .._algorithms.clusters import Clusters
from .._algorithms.inspection import Inspection
from .._assignment.result import Assignment
from .._memberships.step import Graded
from .._options import Options
from ._groups import Grouped
from ._single import Single
from ._source import Labeled, Source


@dataclass(frozen=True)
class Solved:
    labeled: Labeled
    clusters: Clusters
    passes: int
    max_arcs_gathered: int
    inspection: Inspection | None
    graded: Assignment[Graded] | None = None

    @property
    def groups(self) -> list[str | None] | None:
        return None if self.labeled.routing else self.labeled.labeler.groups

    def guarded(self, fingerprint: tuple[int, int]) -> "Solved":
        """Return the result with labels that hold only for rows of this `fingerprint`."""
        return replace(self, labeled=replace(self.labeled, fingerprint=fingerprint))

    @classmethod
    def single(cls, source: Source, options: Options, found: Single) -> "Solved":
        outcome = found.outcome
        grading = outcome.graded.labels.grading if outcome.graded else None
        labeled = source.labeled(options, found.width, [outcome.run.last.labels], None, grading)
        arcs = outcome.max_arcs_gathered
        return cls(
            labeled, outcome.clusters, outcome.passes, arcs, found.inspection, outcome.graded
        )

    @classmethod
    def grouped(cls, source: Source, options: Options, found: Grouped) -> "Solved":
        each = list(found.results.values())
        clusters = Clusters.concat([one.clusters for one in each])
        width, labelings = clusters.parts[0].centers.shape[1], [one.labeling for one in each]
        inspections = [one.inspection for one in each if one.inspection is not None]
        return cls(
            source.labeled(options, width, labelings, list(found.results)),
            clusters,
            found.passes,
            found.max_arcs_gathered,
            Inspection.concat(inspections) if inspections else None,
        )

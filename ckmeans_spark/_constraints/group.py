"""Groups: one clustering for each value of a column. `_clustering.groups` runs them."""

from dataclasses import dataclass

from .base import Clash, Constraint
from .columns import ConstraintColumn, Kind

GROUP = ConstraintColumn(
    "group", Kind.KEY, "Cluster the rows of each value here on their own.", optional=False
)


@dataclass(frozen=True)
class Groups(Constraint):
    """The constraint that groups never share a cluster. Each group has its own bounds."""

    columns = (GROUP,)
    clashes = (
        Clash(
            "groupCol",
            "seedCol",
            "seed labels name the clusters of one clustering",
            "Use <<pinCol>>, or fit the groups one by one.",
        ),
        Clash(
            "groupCol",
            "checkpointDir",
            "groups are fitted on the executors",
            "Drop the checkpoint.",
        ),
    )

"""Seed labels: a few labeled rows give k, the first centers and the clusters' names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from .._core.blocks import Blocks, measure_all
from .._core.errors import InputError
from .._core.types import Floats
from .._metrics.squared import Metric
from .base import Clash, Constraint
from .columns import ConstraintColumn, Kind
from .statistics import ClusterSums

SEED = ConstraintColumn(
    "seed",
    Kind.SEED_LABEL,
    "Column of labels or null. The labels give k, the starting centers and the clusters' names.",
)


@dataclass(frozen=True)
class Seeds(Constraint):
    """Seed labels: each cluster starts at the mean of the rows with its label, which may leave."""

    columns = (SEED,)
    clashes = (Clash("seedCol", "initialCenters", "both give the starting centers"),)
    only_to_fit = True

    def check_labels(self, names: Sequence[object], k: int | None) -> None:
        if not names or (k or len(names)) < len(names):
            raise InputError(
                f"<<seedCol>> has {len(names)} labels, but needs at least one, and no more than "
                "<<k>> if that is given. Label some rows, or leave <<k>> unset."
            )

    def centers(self, labeled: Blocks, names: Sequence[object], metric: Metric) -> Floats:
        """Return the center of the `labeled` rows that have each of the `names`."""
        found = measure_all(labeled, partial(ClusterSums.of, SEED.name)).resized(len(names))
        if not found.weights.all():
            cluster = int(found.weights.argmin())
            raise InputError(
                f"The rows with <<seedCol>> {names[cluster]!r} all have weight 0, so they have no "
                "mean. Give one a weight, or clear that label."
            )
        return found.centers(metric)

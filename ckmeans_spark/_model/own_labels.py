"""The labels of a fit's own rows, where a heuristic found them and might not find them again."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.linear_program.limits import Limits
from .._assignment.result import Members
from .._assignment.terms import Terms
from .._core.rows import Rows
from .._core.types import Ints, Keys

# A model lists no more rows than this, at about 30 bytes each.
_MOST_LISTED = 100_000


def problem_digest(rows: Rows, limits: Limits, terms: Terms) -> str:
    """Hash the rows, in any order, with the bounds and the terms that they are assigned under."""
    of_rows = int((rows.keys * rows.copies.astype(np.uint64)).sum())
    bounds = [f"{bound:.10g}" for bound in np.append(limits.lower, limits.upper)]
    return hashlib.sha256(repr((of_rows, bounds, terms.each)).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class OwnLabels:
    """The rows that a fit did not put where the model's prices send them, as a `Labeling` has them.

    They hold for the problem with this `digest`.
    """

    digest: str
    keys: Keys
    clusters: Ints
    amounts: Ints

    @classmethod
    def of(cls, digest: str, members: Members, priced: Labeling) -> "OwnLabels | None":
        """List the whole `members` that differ from the `priced` rule, unless too many do."""
        rows = members.rows.in_units(priced.costs.terms.unit)
        rule = priced.giving(members.in_units_of(rows))
        if len(rule.keys) > _MOST_LISTED:
            return None
        return cls(digest, rule.keys, rule.clusters, rule.amounts)

    def members(self, rows: Rows, priced: Labeling) -> Members:
        """Return the fit's members, given its rows and the model's `priced` rule."""
        rule = replace(priced, keys=self.keys, clusters=self.clusters, amounts=self.amounts)
        labels = rule.labels(rows.one_by_one())
        owners = np.repeat(np.arange(len(rows)), rows.copies)
        clusters = np.where(labels < 0, len(rule.prices) - 1, labels)
        return Members(rows, owners, clusters, np.ones(len(owners), np.int64))

"""Links: rows that share a value stay together.

A backend gathers each link's rows, and `merge_links` makes one row of them. That is exact for
squared distances: those of several rows sum to that of their mean, times their weight, plus their
scatter about it. The merged row has the load of all its rows, which is their count by default.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy

from .._assignment.terms import ROWS, ArcView, Stage, Surcharge
from .._core.keys import mix
from .._core.rows import LOAD, MEMBERS, POINTS, SPREAD, Rows
from .._core.types import Floats, Ints
from .._metrics.squared import squared_norms
from .columns import ConstraintColumn, Kind, cluster_title
from .load import LoadStatistics, WholeRows
from .problem_draft import Draft

LINK = ConstraintColumn(
    "link", Kind.KEY, "Rows that share a value here stay together. Null and -1 link nothing."
)
# The column of a merged row with the scatter of its rows about it.
_SCATTER = "scatter"


@dataclass(frozen=True)
class _LinkStatistics:
    rows: int
    loads: LoadStatistics

    def plus(self, other: "_LinkStatistics") -> "_LinkStatistics":
        return _LinkStatistics(self.rows + other.rows, self.loads.plus(other.loads))


@dataclass(frozen=True)
class Links(WholeRows):
    """The constraint that assigns linked rows as one. Each of them counts toward the bounds."""

    columns = (LINK,)
    needs_means = True
    stage = Stage.DISTANCE

    def measure(self, rows: Rows) -> _LinkStatistics:
        return _LinkStatistics(int(rows.columns[MEMBERS] @ rows.copies), LoadStatistics.of(rows))

    def loads(self, draft: Draft) -> LoadStatistics:
        return cast(LoadStatistics, draft.statistics(self).loads)

    def count(self, draft: Draft) -> None:
        draft.rows, draft.heaviest = draft.statistics(self).rows, self.loads(draft).heaviest.value
        draft.has_links = True
        if not draft.counts_load:
            draft.total = draft.rows

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        return costs + arcs.column(_SCATTER) / arcs.units

    def surcharge(self, rows: Rows, index: Ints, k: int) -> Surcharge:
        return Surcharge(rows.columns[_SCATTER][index] / rows.units_at(index))

    def tallies(self, arcs: ArcView) -> dict[str, Any]:
        return super().tallies(arcs) | {ROWS: arcs.column(MEMBERS)}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return "Linked rows were kept together."


def merge_links(
    rows: Rows,
    columns: Sequence[ConstraintColumn],
    links: Ints,
    name: Callable[[int], object],
    *,
    keeps_points: bool,
    cluster_names: Sequence[Any],
) -> Rows:
    """Return one row for each link, with the same bits in any order of the rows."""
    order = np.lexsort((rows.keys, links))
    rows, links = rows.take(order), links[order]
    members = np.bincount(links)
    starts = np.concatenate([[0], np.cumsum(members)])
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    total = np.bincount(links, weights).astype(np.float64)
    # A link with no weight lies at its rows' plain mean.
    shares = np.where(total[links] > 0, weights, 1) / np.where(total > 0, total, members)[links]
    mixing = scipy.sparse.csr_array(
        (shares, np.arange(len(rows)), starts), (len(members), len(rows))
    )
    means = mixing @ rows.values
    if rows.is_sparse:
        means.sort_indices()
    apart = squared_norms(rows.values - means[links])
    merged = {
        MEMBERS: members,
        _SCATTER: np.bincount(links, weights * apart),
        LOAD: members.astype(np.float64),
    }
    if keeps_points:
        each = np.split(rows.points(slice(None)), starts[1:-1])
        merged[POINTS] = np.fromiter(each, object, len(members))
        merged[SPREAD] = np.sqrt(np.maximum.reduceat(apart, starts[:-1]))
    for column in columns:
        own = rows.columns[column.name]
        if column.kind is Kind.AMOUNT:
            merged[column.name] = np.bincount(links, own)
            continue
        if column.kind is Kind.CODE:
            merged[column.name] = _lists(own, links, len(members))
            continue
        merged[column.name] = agreed = np.maximum.reduceat(own, starts[:-1])
        merged[_count_of(column)] = np.bincount(links, own >= 0)
        disagrees = (own >= 0) & (own != agreed[links])
        if disagrees.any():
            row = disagrees.argmax()
            one, other = (cluster_title(n, cluster_names) for n in (own[row], agreed[links[row]]))
            raise column.when_links_disagree(
                f"The rows with <<linkCol>> {name(int(links[row]))!r} must stay together, but "
                f"<<{column.setting.name}>> gives them the clusters {one} and {other}, and a link "
                "can have only one. Clear that column for the rows that should follow, or drop "
                "the link."
            )
    # A link's key comes from its rows' keys, since the last digits of a mean can vary.
    keys = mix(np.add.reduceat(rows.keys, starts[:-1]))
    return Rows(means, total, np.ones(len(keys), np.int64), keys, merged)


def _lists(codes: Ints, links: Ints, count: int) -> np.ndarray:
    """Return an array for each link, with the codes of those of its rows that have one."""
    ends = np.cumsum(np.bincount(links[codes >= 0], minlength=count))
    return np.fromiter(np.split(codes[codes >= 0], ends[:-1]), object, count)


def _count_of(column: ConstraintColumn) -> str:
    return f"rows with {column.name}"


def rows_with_value(rows: Rows, index: Ints | slice, column: ConstraintColumn) -> Floats:
    """Count the input rows behind each row that name a cluster in `column`. Links have several."""
    if _count_of(column) in rows.columns:
        return np.asarray(rows.columns[_count_of(column)][index])
    return (rows.columns[column.name][index] >= 0).astype(np.float64)

"""The bodies of the column functions that label a DataFrame. Runs on executors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..._assignment.labeling import Labeling
from ..._constraints.base import Constraint
from ..._core.errors import RowError, RowsAtFault
from ..._core.grouping import by_code, group_text, of_group
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._memberships.totals import MembershipFunction
from ..arrow import Decoder, to_numpy

# A shuffle spreads the settled rows of one cluster over this many keys.
_SPREAD = 64


@dataclass(frozen=True)
class Labeler:
    """Labels Arrow batches, by one labeling for each group.

    With `groups`, the last column read is the group's name.
    """

    decoder: Decoder
    labelings: list[Labeling]
    groups: list[str | None] | None = None
    memberships_of: MembershipFunction | None = None

    @property
    def splits(self) -> bool:
        return any(labeling.splits for labeling in self.labelings)

    @cached_property
    def _first_entries(self) -> Ints:
        """Number the listed rows of all the labelings in one run."""
        return np.cumsum([0] + [len(labeling.keys) for labeling in self.labelings])

    @cached_property
    def _numbers(self) -> dict[str | None, int]:
        return {group_text(name): number for number, name in enumerate(self.groups or ())}

    def _rows(self, columns: list[pa.Array]) -> Rows:
        try:
            return self.decoder.rows(columns)[0]
        except RowError as error:
            raise error.at("A row to label") from None

    def _by_group(self, columns: list[pa.Array]) -> Iterator[tuple[int, Ints | slice, Rows]]:
        rows = self._rows(columns)
        if self.groups is None:
            yield 0, slice(None), self._checked(rows, 0)
            return
        names = columns[-1].cast(pa.string()).dictionary_encode("encode")
        for code, index in by_code(to_numpy(names.indices)):
            number = of_group(self._numbers, names.dictionary[code].as_py())
            yield number, index, self._checked(rows.take(index), number)

    def _checked(self, rows: Rows, number: int) -> Rows:
        """Check the rows of a stream, which nothing has seen before."""
        costs = self.labelings[number].costs
        try:
            for term in costs.terms.each:
                if isinstance(term, Constraint) and term.check_rows is not None:
                    term.check_rows(rows, len(costs.centers) - costs.terms.extra)
        except RowsAtFault as error:
            raise error.naming(["A row to label"]) from None
        return rows

    def cluster(self, columns: list[pa.Array]) -> Ints:
        found = np.empty(len(columns[0]), np.int32)
        for number, index, rows in self._by_group(columns):
            found[index] = self.labelings[number].public(self.labelings[number].apply(rows)[0])
        return found

    def entry(self, columns: list[pa.Array]) -> Ints:
        """Return the entry of a split row, or a negative code for a settled row's cluster.

        The code also holds some bits of the row's key, to spread a large cluster in a shuffle.
        """
        found = np.empty(len(columns[0]), np.int64)
        for number, index, rows in self._by_group(columns):
            labels, entries = self.labelings[number].apply(rows)
            spread = (rows.keys % np.uint64(_SPREAD)).astype(np.int64)
            codes = (self.labelings[number].public(labels) + 1) * _SPREAD + spread
            found[index] = np.where(entries < 0, -1 - codes, entries + self._first_entries[number])
        return found

    def dealt(self, columns: list[pa.Array]) -> Ints:
        """Return the cluster, given the result of `entry` and the row's number among its like."""
        entries, ranks = (to_numpy(column) for column in columns)
        labels, split = (-1 - entries) // _SPREAD - 1, np.flatnonzero(entries >= 0)
        owners = np.searchsorted(self._first_entries, entries[split], "right") - 1
        for number, index in by_code(owners):
            own = entries[split[index]] - self._first_entries[number]
            dealt = self.labelings[number].deal(own, ranks[split[index]] - 1)
            labels[split[index]] = self.labelings[number].public(dealt)
        return labels.astype(np.int32)

    def distance(self, columns: list[pa.Array]) -> pa.Array:
        """Return each row's distance to the cluster in the last column, or null for an outlier."""
        labels, found = to_numpy(columns[-1]), np.empty(len(columns[0]))
        for number, index, rows in self._by_group(columns[:-1]):
            found[index] = self.labelings[number].costs.distances(rows, None, labels[index].clip(0))
        return pa.array(self.decoder.reader.metric.distance(found), mask=labels < 0)

    def cluster_and_distance(self, columns: list[pa.Array]) -> pa.Array:
        """Return both as a list of two doubles. An outlier's distance means nothing."""
        found = np.empty((len(columns[0]), 2))
        for number, index, rows in self._by_group(columns):
            labeling = self.labelings[number]
            labels = labeling.public(labeling.apply(rows)[0])
            costs = labeling.costs.distances(rows, None, labels.clip(0))
            found[index] = np.column_stack([labels, self.decoder.reader.metric.distance(costs)])
        return _lists(found)

    def key(self, columns: list[pa.Array]) -> Ints:
        return self._rows(columns).keys.view(np.int64)

    def memberships(self, columns: list[pa.Array]) -> pa.Array:
        assert self.memberships_of is not None
        return _lists(self.memberships_of.memberships(self._rows(columns)))


def _lists(matrix: Floats) -> pa.Array:
    starts = np.arange(len(matrix) + 1, dtype=np.int32) * matrix.shape[1]
    return pa.ListArray.from_arrays(starts, matrix.ravel())

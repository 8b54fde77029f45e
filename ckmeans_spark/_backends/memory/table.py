"""The memory backend: a `Table` on arrays."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..._assignment.labeling import Labeling
from ..._clustering.backend import GroupLabels, GroupSize, Solved
from ..._clustering.result import TableLabels
from ..._constraints.columns import ConstraintColumn, Kind, ids_in
from ..._constraints.reader import RowReader
from ..._core.errors import NAMED_ROWS, InputError, RowError
from ..._core.grouping import by_code, of_group
from ..._core.memory_blocks import MemoryBlocks
from ..._core.rows import Rows
from ..._core.threads import in_parallel
from ..._core.types import Floats, Ints, Keys, Matrix
from ..._paths import direct_path
from ..._paths.part_folder import PathFolder
from .columns import (
    as_clusters,
    as_codes,
    as_numbers,
    coded_labels,
    coded_links,
    coded_texts,
    positions_by_group,
)
from .fingerprint import fingerprint_of

# With this many groups, each thread takes whole groups. With fewer, they share the work of each.
_GROUPS_FOR_THREADS = 8


@dataclass(frozen=True, eq=False)
class MemoryTable:
    """A `Table` on arrays: (n, d) `values`, dense or CSR, and (n,) `columns` by their settings."""

    values: Matrix
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    feature_names: Sequence[str] = ()
    seed_columns: Collection[str] = ()
    """The columns of clusters that hold seed labels, and not cluster numbers."""
    origin: Ints | None = None
    """Where each row stands in the user's own table, if this is a part of it."""
    branches: Ints | None = None
    """The branch of each row, if those are the groups."""
    describe: Callable[[int], str] | None = None
    """Names the row at a position. With it, a bad row raises `RowError`, as on Spark."""
    group_order: Callable[[Any], Any] | None = None
    """The key by which the groups are sorted, if that is not their value."""
    _read: dict[str, Any] = field(default_factory=dict)

    def folder(self, path: str) -> PathFolder:
        return PathFolder(direct_path(path))

    def blocks(self, reader: RowReader) -> AbstractContextManager[MemoryBlocks]:
        rows, _ = self._linked(self.rows(reader), slice(None), reader)
        width, fingerprint = self.values.shape[1], partial(self.fingerprint, reader)
        return nullcontext(MemoryBlocks(rows, width=width, fingerprint=fingerprint))

    def fingerprint(self, reader: RowReader) -> tuple[int, int]:
        weights, numbers = self._weights_and_numbers(reader)
        links = coded_links(self.columns["linkCol"]) if reader.linked else None
        return fingerprint_of(
            self.values, numbers if weights is None else [weights, *numbers], links
        )

    def seeded(self) -> tuple[list[Any], "MemoryTable"]:
        codes, labels = coded_labels(self.columns["seedCol"])
        return labels, self._take(np.flatnonzero(codes >= 0))

    def texts(self, column: ConstraintColumn, most: int) -> list[str]:
        texts = coded_texts(self.columns[column.setting.name], column)[1]
        return sorted({text for text in texts if text is not None})[:most]

    def lists(self, ids: ConstraintColumn, setting: str | None, most: int) -> list[tuple[Any, Any]]:
        numbers, texts = coded_texts(self.columns[ids.setting.name][:most], ids)
        cells = [None] * len(numbers) if setting is None else self.columns[setting][:most]
        return [(texts[number], ids_in(cell)) for number, cell in zip(numbers, cells, strict=True)]

    def group_sizes(self, most: int) -> list[GroupSize]:
        stored = self.values.nnz if sparse.issparse(self.values) else self.values.size
        width = stored / max(1, self.values.shape[0])
        return [
            GroupSize(name, len(positions), round(len(positions) * width))
            for name, positions in islice(self._groups.items(), most)
        ]

    def only(self, group: Any) -> "MemoryTable":
        return self._take(self._groups[group])

    def check_can_map_groups(self) -> None:
        """This process has them all."""

    def map_groups(
        self,
        work: Callable[[Any, MemoryBlocks], Solved],
        groups: Sequence[GroupSize],
        reader: RowReader,
        left_out: Sequence[Any] = (),
    ) -> dict[Any, Solved | InputError]:
        rows, positions, names = self.rows(reader), self._groups, [group.name for group in groups]

        def solved(name: Any) -> Solved | InputError:
            try:
                own, _ = self._linked(rows, positions[name], reader)
                return work(name, MemoryBlocks(own, width=self.values.shape[1]))
            except InputError as error:
                return error

        many = len(names) >= _GROUPS_FOR_THREADS
        found = in_parallel(solved, names) if many else map(solved, names)
        return dict(zip(names, found, strict=True))

    def split_by(self, labels: GroupLabels, reader: RowReader) -> "MemoryTable":
        branches = self.labels(TableLabels([labels], reader=reader))
        return replace(self, branches=branches)

    def name_rows(self, keys: Keys, reader: RowReader) -> list[str]:
        rows, links = self._linked(self.rows(reader), slice(None), reader)
        flagged = np.isin(rows.keys, keys)[links]
        return [self._row_name(position) for position in np.flatnonzero(flagged)[:NAMED_ROWS]]

    def labels(self, labels: TableLabels) -> Ints:
        """Return the cluster of each row, or -1 for an outlier."""
        if labels.routing is not None:
            routed = self.split_by(labels.routing.labels, labels.reader)
            found = routed.labels(replace(labels, routing=None))
            for branch, positions in routed._groups.items():
                found[positions] += labels.routing.firsts[int(branch)]
            return found
        found, reader = np.empty(self.values.shape[0], np.int32), labels.reader
        for own, positions in self._by_group(labels):
            if isinstance(own, Labeling):
                own = own.labels(self._linked(self.rows(reader), positions, reader)[0])
            if reader.linked:
                own = own[coded_links(self.columns["linkCol"][positions])[0]]
            found[positions] = own
        return found

    def distances(self, labels: TableLabels, clusters: Ints) -> Floats:
        """Return each row's distance to the center of its cluster, or NaN for an outlier."""
        table, reader, within = self, labels.reader, clusters
        if labels.routing is not None:
            table = self.split_by(labels.routing.labels, reader)
            within = clusters - np.array(labels.routing.firsts)[table.branches]
        rows, found = self.rows(reader), np.empty(len(clusters))
        for labeling, positions in table._by_group(labels):
            costs = cast(Labeling, labeling).costs
            own = rows.take(positions) if labels.groups else rows
            found[positions] = costs.distances(own, None, within[positions].clip(0))
        return np.where(clusters < 0, np.nan, reader.metric.distance(found))

    def memberships(self, labels: TableLabels) -> Floats:
        """Return the memberships of a graded model, of shape (n, k)."""
        assert labels.memberships is not None
        return labels.memberships.memberships(self.rows(labels.reader))

    def rows(self, reader: RowReader) -> Rows:
        """Return the checked rows, with no links merged. The last ones read are kept."""
        if self._read.get("reader") != reader:
            try:
                rows = reader.rows(self.values, *self._weights_and_numbers(reader))
                self._read.update(rows=rows, reader=reader)
            except RowError as error:
                if self.describe is None:
                    raise error.at(self._row_name(error.position)) from None
                raise RowError(self._origin(error.position), error.fault, error.feature) from None
        return cast(Rows, self._read["rows"])

    @cached_property
    def _groups(self) -> dict[Any, Ints]:
        if self.branches is not None:
            return {str(branch): positions for branch, positions in by_code(self.branches)}
        found = positions_by_group(self.columns["groupCol"])
        if self.group_order is None:
            return found
        return {name: found[name] for name in sorted(found, key=self.group_order)}

    def _by_group(self, labels: TableLabels) -> list[tuple[GroupLabels, Any]]:
        """Return the labels of each of this table's groups, with the positions of its rows."""
        if not labels.groups:
            return [(labels.per_group[0], slice(None))]
        known = dict(zip(labels.groups, labels.per_group, strict=True))
        return [(of_group(known, name), positions) for name, positions in self._groups.items()]

    def _weights_and_numbers(self, reader: RowReader) -> tuple[Floats | None, list[Floats]]:
        weights = as_numbers("weightCol", self.columns["weightCol"]) if reader.weighted else None
        return weights, [self._numbers(column, reader.cluster_names) for column in reader.columns]

    def _numbers(self, column: ConstraintColumn, names: Sequence[Any]) -> Floats:
        setting = column.setting.name
        if column.kind is Kind.AMOUNT:
            return as_numbers(setting, self.columns[setting])
        if column.kind is Kind.CODE:
            return as_codes(self.columns[setting], column)
        are_labels = column.kind is Kind.SEED_LABEL or setting in self.seed_columns
        return as_clusters(setting, self.columns[setting], names, are_labels)

    def _linked(
        self, rows: Rows, positions: Ints | slice, reader: RowReader
    ) -> tuple[Rows, Ints | slice]:
        """Return the rows at `positions` with their links merged, and which one each went into."""
        rows = rows if isinstance(positions, slice) else rows.take(positions)
        if not reader.linked:
            return rows, slice(None)
        links, names = coded_links(self.columns["linkCol"][positions])
        return reader.merged(rows, links, names.__getitem__), links

    def _take(self, positions: Ints) -> "MemoryTable":
        return replace(
            self,
            values=self.values[positions],
            columns={setting: column[positions] for setting, column in self.columns.items()},
            origin=positions if self.origin is None else self.origin[positions],
            branches=None,
            _read={},
        )

    def _origin(self, position: int) -> int:
        return int(position if self.origin is None else self.origin[position])

    def _row_name(self, position: int) -> str:
        origin = self._origin(position)
        return f"Row {origin} of X" if self.describe is None else self.describe(origin)

"""The cleaned features and roles of a table, as arrays in this process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._backends.arrow import ragged
from ..._backends.memory.table import MemoryTable
from ..._clustering.backend import Table
from ..._clustering.result import FitResult, TableLabels
from ..._constraints.columns import is_listed
from ..._core.errors import InputError, RowError, no_rows
from ..._core.grouping import in_group_order
from ..._core.types import Floats, Ints
from ..._model.model import Model
from ..._paths import DirectPath
from ..._paths.base import StoragePath
from ..._report.facts import FARTHEST_ROWS, FarRow
from ..._settings.options import Options
from ..table import BadRow, Cleaning, Holds, Output, ShownRows
from ..text.formatting import as_label, as_text
from ..text.numbers import as_numbers
from ..text.vectors import as_vectors
from .batches import StoredBatches
from .spool import streamed
from .vectors import are_finite, matrix_of
from .writing import Labeled, write_rows

# These columns only tell rows apart, so they are read as text whatever their type.
_KEYS = ("groupCol", "linkCol")
_OF_ANY_TYPE = (*_KEYS, "seedCol", "quotaCol", "apartCol", "idCol", "neighborsCol")


@dataclass(frozen=True)
class _Cleaned:
    """Which rows of a batch are `sound`, and the features and columns of those."""

    sound: np.ndarray
    features: Any
    columns: dict[str, np.ndarray]


@dataclass(frozen=True)
class MemoryRows:
    """`CleanRows` in arrays. `features` is a matrix, or else an Arrow array of vectors."""

    frame: StoredBatches
    cleaning: Cleaning
    sound: np.ndarray
    features: Any
    columns: dict[str, np.ndarray]

    @classmethod
    def of(cls, frame: StoredBatches, cleaning: Cleaning) -> "MemoryRows":
        # The matrix is filled in place, as joining its parts would take twice the memory.
        matrix = np.empty((frame.rows, 0 if cleaning.is_vector else len(cleaning.features)))
        vectors, sound, parts, filled = [], [], [], 0
        for cleaned in streamed(partial(_clean, cleaning=cleaning), frame.batches()):
            if cleaning.is_vector:
                vectors.append(cleaned.features)
            else:
                matrix[filled : filled + len(cleaned.features)] = cleaned.features
            filled += len(cleaned.features)
            sound.append(cleaned.sound)
            parts.append(cleaned.columns)
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        features = pa.concat_arrays(vectors) if cleaning.is_vector else matrix[:filled]
        pa.default_memory_pool().release_unused()
        return cls(frame, cleaning, np.concatenate(sound), features, columns)

    @classmethod
    def beside(
        cls, frame: StoredBatches, cleaning: Cleaning, sound: np.ndarray, matrix: np.ndarray
    ) -> "MemoryRows":
        """Return rows whose features are not in the frame: those of the `sound` ones are given."""
        columns = cls.of(frame, replace(cleaning, features=[], is_vector=False)).columns
        return cls(frame, cleaning, sound, matrix, {n: own[sound] for n, own in columns.items()})

    def first_bad(self) -> BadRow:
        bad = np.flatnonzero(~self.sound)
        index = int(bad[0])
        name = self.frame.name_of(index, self.cleaning.id_col)
        return BadRow(name, self.frame.row(index), len(bad))

    def name_of(self, position: int) -> str:
        return self.frame.name_of(self._index(position), self.cleaning.id_col)

    def _index(self, position: int) -> int:
        return int(np.flatnonzero(self.sound)[position])

    def sample(self, fraction: float) -> Floats:
        return self.features[np.random.default_rng(0).random(len(self.features)) < fraction]

    def find(self, test: Callable[[Floats], np.ndarray], most: int) -> tuple[int, list[str]]:
        found = np.flatnonzero(test(self.features))
        return len(found), [self.name_of(position) for position in found[:most].tolist()]

    def table(self, options: Options, groups: Sequence[Any] | None, width: int | None) -> Table:
        if not len(self.features):
            raise no_rows()
        is_matrix = isinstance(self.features, np.ndarray)
        values = self.features if is_matrix else matrix_of(self.features, width)
        if not self.cleaning.features:
            values = np.zeros((len(values), 1))
        if width not in (None, values.shape[1]):
            raise RowError(0, ragged(values.shape[1], width))
        labels = self.cleaning.labels
        for setting, name in labels.items():
            kind = self.frame.types[name]
            is_known = kind.holds in (Holds.TEXT, Holds.NUMBERS) or kind.name == "void"
            if not (is_known or setting in _OF_ANY_TYPE or is_listed(setting)):
                raise InputError(
                    f"<<{setting}>>={name!r} has type {kind.name}, but must be numeric. Cast it to "
                    "double."
                )
        # Being one column is what makes the pins labels.
        are_seeds = "pinCol" in labels and labels["pinCol"] == labels.get("seedCol")
        return MemoryTable(
            values,
            self.columns,
            seed_columns=["pinCol"] if are_seeds else [],
            describe=self.name_of,
            group_order=in_group_order,
        )

    def write(
        self, table: Table, model: Model, result: FitResult, output: Output, folder: StoragePath
    ) -> tuple[dict[int | None, int], list[FarRow]]:
        assert isinstance(table, MemoryTable)
        assert isinstance(folder, DirectPath)
        clusters = table.labels(result.labels)
        distances = table.distances(result.labels, clusters)
        memberships = None if output.membership is None else table.memberships(result.labels)
        labeled = Labeled(self.sound, clusters, distances, memberships, model.merges, model.names)
        numeric = set(self.cleaning.marks) - set(self.cleaning.faulty)
        with folder.filled() as stage:
            counts = write_rows(self.frame, labeled, output, stage, numeric)
        return counts, self._farthest(clusters, distances)

    def shown(self, table: Table, labels: TableLabels, most: int) -> ShownRows:
        assert isinstance(table, MemoryTable)
        clusters, id_col = table.labels(labels), self.cleaning.id_col
        at = np.sort(np.random.default_rng(0).permutation(len(clusters))[:most])
        ids = None
        if id_col is not None:
            texts = pa.chunked_array([as_text(batch[id_col]) for batch in self.frame.batches()])
            ids = texts.take(np.flatnonzero(self.sound)[at]).to_pylist()
        features = np.empty((len(at), 0)) if self.cleaning.is_vector else self.features[at]
        cells = {n: self.columns[n][at].tolist() for n in self.columns if ShownRows.shows(n)}
        distances = table.distances(labels, clusters)[at]
        return ShownRows(
            features, clusters[at], distances, ids, cells, lambda row: self.name_of(at[row])
        )

    def _farthest(self, clusters: Ints, distances: Floats) -> list[FarRow]:
        id_col = self.cleaning.id_col
        if id_col is None:
            return []
        positions = np.argsort(-distances, kind="stable")[:FARTHEST_ROWS].tolist()
        return [
            FarRow(self.frame.id_of(self._index(at), id_col), int(clusters[at]), distances[at])
            for at in positions
            if clusters[at] >= 0
        ]


def _clean(batch: pa.RecordBatch, cleaning: Cleaning) -> _Cleaned:
    numbers = {name: as_numbers(batch[name], mark) for name, mark in cleaning.marks.items()}
    sound = np.ones(len(batch), bool)
    for name in cleaning.faulty:
        sound &= ~np.isnan(numbers[name])
    if cleaning.is_vector:
        vectors = batch[cleaning.features[0]]
        if pa.types.is_string(vectors.type):
            vectors = as_vectors(vectors)
        if cleaning.skips_vectors:
            sound &= are_finite(vectors)
        features = vectors.filter(sound)
    else:
        scalars = [numbers[name] for name in cleaning.features] or [np.empty((len(batch), 0))]
        features = np.column_stack(scalars)[sound]
    columns = {setting: numbers[name] for setting, name in cleaning.amounts.items()}
    columns |= {setting: _labels(batch[name], setting) for setting, name in cleaning.labels.items()}
    return _Cleaned(sound, features, {name: column[sound] for name, column in columns.items()})


def _labels(column: pa.Array, setting: str) -> np.ndarray:
    """Return a column as objects: text or numbers, with None for no label."""
    kind = column.type
    if pa.types.is_floating(kind):  # Adding 0 clears -0.0.
        column = pc.if_else(pc.is_nan(column), None, pc.add(column, pa.scalar(0, kind)))
    if pa.types.is_decimal(kind) and setting not in _KEYS:
        column = column.cast(pa.string()).cast(pa.float64())
    elif setting in _KEYS or not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        column = as_label(as_text(column))
    return np.array(column.to_pylist(), object)

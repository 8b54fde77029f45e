"""The arguments of `fit` and `predict` that hold one value for each row."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from .._algorithms.inmemory import merged
from .._checks import RowError, checked_rows
from .._constraints.census import Labeled
from .._errors import NAMED_ROWS, InputError, RowsAtFault
from .._grouping import by_code
from .._marks import (
    CLUSTER_NUMBER,
    NO_LABEL,
    NO_SUCH_CLUSTER,
    SETTING_OF,
    checked_marks,
    in_label_order,
    linked,
)
from .._options import Options
from .._rows import PREVIOUS, Rows
from .._types import Floats, Ints, Matrix
from ._spelling import array_name

Columns = Mapping[str, ArrayLike | None]


@dataclass(frozen=True)
class Batch:
    """One group. The input's row `positions[i]` is part of `rows[owners[i]]`."""

    group: Any
    positions: Ints | slice
    rows: Rows
    merged_into: Ints | None
    links: Ints | None

    def spread(self, labels: np.ndarray) -> np.ndarray:
        """Turn the labels of the links, if there are any, into those of the input's rows."""
        return labels if self.links is None else labels[self.links]

    @contextmanager
    def naming_rows(self, count: int) -> Iterator[None]:
        try:
            yield
        except RowsAtFault as error:
            flags = np.isin(self.rows.keys, error.keys)
            flags = self.spread(flags if self.merged_into is None else flags[self.merged_into])
            found = np.arange(count)[self.positions][flags][:NAMED_ROWS]
            raise error.naming([f"Row {row} of X" for row in found]) from None


class Table:
    """`X` with its columns, which are keyed by their settings."""

    def __init__(
        self,
        values: Matrix,
        columns: Columns,
        options: Options,
        names: list[Any] | None = None,
        pins_are_seeds: bool = False,
    ) -> None:
        self.count = values.shape[0]
        self._columns = {
            setting: _column(setting, given, self.count)
            for setting, given in columns.items()
            if given is not None
        }
        self.names, self.pins_are_seeds = names, pins_are_seeds
        if "seedCol" in self._columns:
            self._seeds, self.names = _coded(self._columns["seedCol"], unlabeled=True)
            if "pinCol" in self._columns:
                pins, labels = _coded(self._columns["pinCol"], unlabeled=True)
                self.pins_are_seeds = labels == self.names and bool((pins == self._seeds).all())
        try:
            marks = {
                mark: self._numbers(setting)
                for mark, setting in SETTING_OF.items()
                if setting in self._columns
            }
            weights = self._numbers("weightCol") if "weightCol" in self._columns else None
            self.rows = checked_rows(
                values, weights, options.metric, options.placed, checked_marks(marks)
            )
        except RowError as error:
            raise error.at(f"Row {error.position} of X") from None

    def _numbers(self, setting: str) -> Floats:
        column = self._columns[setting]
        if setting not in ("pinCol", "previousCol") or (
            column.dtype.kind in "biuf" and not self.pins_are_seeds
        ):
            return _as_numbers(setting, column)
        # A number is a cluster's number, unless the pins are the seed labels themselves.
        codes, values = _coded(column, unlabeled=True)
        as_labels = self.pins_are_seeds and setting == "pinCol"
        numbers = {name: number for number, name in enumerate(self.names or ())}

        def number(value: Any) -> Any:
            is_name = isinstance(value, str) and not re.fullmatch(CLUSTER_NUMBER, value)
            return numbers.get(value, NO_SUCH_CLUSTER) if as_labels or is_name else value

        return _as_numbers(setting, np.array([*map(number, values), -1], object))[codes]

    def seed_centers(self, options: Options) -> Floats | None:
        """Return the mean of each label's rows."""
        if "seedCol" not in self._columns:
            return None
        rows = self.rows
        labeled = Rows(rows.values, rows.weights, rows.copies, rows.keys, {PREVIOUS: self._seeds})
        return Labeled.of(labeled, PREVIOUS).centers(self.names or [], options)

    def batches(self) -> Iterator[Batch]:
        if "groupCol" not in self._columns:
            yield self._batch(None, slice(None))
            return
        codes, names = _coded(self._columns["groupCol"])
        for code, positions in by_code(codes):
            yield self._batch(names[code] if code >= 0 else None, positions)

    def _batch(self, group: Any, positions: Ints | slice) -> Batch:
        rows, links = self.rows if isinstance(positions, slice) else self.rows.take(positions), None
        if "linkCol" in self._columns:
            links, distinct = pd.factorize(_labels(self._columns["linkCol"][positions]))
            alone = links < 0
            links[alone] = len(distinct) + np.arange(alone.sum())
            rows = linked(rows, links, lambda link: distinct.tolist()[link])
        return Batch(group, positions, *merged(rows), links)


def _as_numbers(setting: str, column: np.ndarray) -> Floats:
    try:
        return np.where(pd.isna(column), np.nan, column).astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"<<{setting}>> must hold numbers, but starts {column[:3]!s}.") from None


def weights_of(columns: Columns, rows: int) -> Floats | None:
    given = columns.get("weightCol")
    return None if given is None else _as_numbers("weightCol", _column("weightCol", given, rows))


def refuse_scalars(columns: Columns) -> None:
    """Refuse one value for a column of labels in a fit, which would make all rows alike."""
    for setting in ("seedCol", "linkCol", "pinCol", "previousCol", "groupCol"):
        given = columns.get(setting)
        if np.isscalar(given) and (given != -1 or setting == "seedCol"):
            cure = "For a random seed, use <<seed>>." if setting == "seedCol" else "Give an array."
            raise InputError(
                f"<<{setting}>>={given!r} is one value, but it must have one for each row. {cure}"
            )


def canonical(values: Matrix) -> Matrix:
    """Return sparse rows as a CSR array with each entry stored once, leaving the input as it is."""
    if sparse.issparse(values):
        values = sparse.csr_array(values)
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
    return values


def _column(setting: str, given: ArrayLike, rows: int) -> np.ndarray:
    column = np.asarray(given)
    if column.dtype.kind in "US" and not isinstance(given, np.ndarray):
        column = np.asarray(given, object)  # NumPy would turn a NaN among strings into text.
    if column.shape not in ((), (rows,)):
        raise InputError(
            f"{array_name(setting)} has shape {column.shape}, but X has {rows} rows. Give one "
            "value a row."
        )
    return np.broadcast_to(column, rows)


def _labels(column: np.ndarray) -> pd.Series:
    """Make nulls of -1 and empty text."""
    series = pd.Series(column)
    none = series.isin([-1, *NO_LABEL])
    return series.astype(object).mask(none) if none.any() else series


def _coded(column: np.ndarray, unlabeled: bool = False) -> tuple[Ints, list[Any]]:
    """Number the values in order. Null gets -1, as do -1 and "" if they mean `unlabeled`."""
    codes, names = pd.factorize(_labels(column) if unlabeled else pd.Series(column), sort=True)
    if not unlabeled:
        return codes, names.tolist()
    ordered = in_label_order(names.tolist())
    return np.append(pd.Index(ordered).get_indexer(names), -1)[codes], ordered

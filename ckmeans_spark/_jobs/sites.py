"""A small table of sites, which gives the first centers and each cluster's own bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from .._clustering.memory_limits import MAX_K
from .._clustering.result import FitResult
from .._core.errors import InputError
from .._io.csv.sniffing import Hints
from .._io.engine import Engine
from .._io.formats.reading import read_table
from .._io.table import InputTable
from .._io.text.formatting import as_text
from .._io.text.layout import plain_name
from .._io.text.numbers import as_numbers
from .._metrics.squared import Haversine
from .._settings.options import Options

_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "0", "")
# The columns that are read beside the features.
_KNOWN = ("name", "fixed", "min_size", "max_size")


@dataclass(frozen=True)
class Sites:
    """The settings that a table of sites gives, and the names of its clusters."""

    params: dict[str, Any]
    names: list[str] | None
    warnings: list[str]
    says_which_stay: bool
    """Whether the user has said which sites are fixed, even if none is."""

    def warnings_after(self, result: FitResult, options: Options) -> list[str]:
        """Return a warning if sites moved that the user may have taken to be fixed."""
        if self.says_which_stay or options.graded:  # Graded memberships cannot fix a center.
            return []
        sites, metric = np.array(self.params["initialCenters"]), options.metric
        is_site = result.numbers < len(sites)
        numbers, centers = result.numbers[is_site], result.centers[is_site]
        if np.allclose(sites[numbers], centers, rtol=1e-9):
            return []
        if isinstance(metric, Haversine):
            chords = metric.embed(sites[numbers]) - metric.embed(centers)
            moves, unit = metric.distance(np.square(chords).sum(axis=1)), "km"
        else:
            moves, unit = np.linalg.norm(sites[numbers] - centers, axis=1), "in the features' units"
        farthest = numbers[moves.argmax()]
        name = (self.names and self.names[farthest]) or f"row {farthest + 1}"
        return [
            f"The sites only started the centers, which then moved by up to {moves.max():,.4g} "
            f"{unit} ({name}). To keep sites in place, give them a column 'fixed' that says true, "
            "or list their numbers in --fixed-centers."
        ]


def read_sites(
    engine: Engine,
    path: str,
    features: Sequence[str],
    given: dict[str, Any],
    encoding: str | None = None,
) -> Sites:
    """Row j is cluster j. The job's own settings, `given`, apply as well.

    `encoding` is the input's, which the sites are taken to share unless they are in Unicode.
    """
    if given.get("initialCenters") is not None:
        raise InputError("<<sites>> and <<initialCenters>> both give the centers. Drop one.")
    is_unicode = (encoding or "").lower().startswith("utf")
    table = read_table(engine, path, None, Hints(code_page=None if is_unicode else encoding))
    rows = table.frame.head(MAX_K + 1)
    centers = list(
        zip(*(_numbers(table, rows, table.find(name, "sites")) for name in features), strict=True)
    )
    count, placed = len(centers), [row for row in centers if None not in row]
    if not placed or any(value is not None for row in centers[len(placed) :] for value in row):
        raise InputError(
            f"<<sites>>: each row needs all of {list(features)[:8]}, except that the last rows may "
            "have none, for centers yet to be found. Fill in or reorder the rows."
        )
    k, own = given.get("k") or count, {plain_name(name): name for name in table.columns}
    if k < count:
        raise InputError(f"<<sites>> has {count} rows, but <<k>>={k}. Raise <<k>> or leave it out.")
    params: dict[str, Any] = {"k": k, "initialCenters": placed}
    for setting, column, tightest in (("minSize", "min_size", max), ("maxSize", "max_size", min)):
        if plain_name(column) in own:
            if isinstance(given.get(setting), list):
                raise InputError(f"<<sites>> and <<{setting}>> both list the bounds. Drop one.")
            sizes = _numbers(table, rows, own[plain_name(column)]) + [None] * (k - count)
            params[setting] = [
                tightest((s for s in (size, given.get(setting)) if s is not None), default=None)
                for size in sizes
            ]
    fixed = set(given.get("fixedCenters") or ())
    for site, text in enumerate(_texts(rows, own["fixed"]) if "fixed" in own else ()):
        if text.lower() not in _YES + _NO:
            raise InputError(f"<<sites>>: row {site + 1} has fixed={text!r}. Give true or false.")
        fixed |= {site} if text.lower() in _YES else set()
    if fixed:
        params["fixedCenters"] = sorted(fixed)
    elif len(placed) < k:
        raise InputError(
            f"<<sites>> places {len(placed)} of {k} centers, which needs some of them fixed. Add a "
            "column 'fixed', or give <<fixedCenters>>."
        )
    names = _texts(rows, own["name"]) if "name" in own else None
    used = {table.find(name, "sites") for name in features}
    used |= {own[name] for name in map(plain_name, _KNOWN) if name in own}
    return Sites(params, names, _unused_columns(table, used), bool(fixed) or "fixed" in own)


def _unused_columns(table: InputTable, used: set[str]) -> list[str]:
    """Return a warning if the table has other columns, as one may be meant as a bound."""
    added = () if table.shapes is None else (*table.shapes.coordinates, table.shapes.id_col)
    unused = [name for name in table.columns if name not in used and name not in added]
    if not unused:
        return []
    return [
        f"These columns of --sites are not used: {', '.join(map(repr, unused))}. Beside the "
        f"features, only {', '.join(_KNOWN)} are read. If one is a capacity, name it max_size."
    ]


def _texts(rows: pa.Table, column: str) -> list[str]:
    return [(text or "").strip() for text in as_text(rows[column].combine_chunks()).to_pylist()]


def _numbers(table: InputTable, rows: pa.Table, column: str) -> list[float | None]:
    if not table.may_be_numeric(column):
        raise InputError(f"<<sites>>: column {column!r} must hold numbers. Change its type.")
    numbers = as_numbers(rows[column], table.marks([column])[column]).tolist()
    for site, (text, number) in enumerate(zip(_texts(rows, column), numbers, strict=True), 1):
        if math.isnan(number) and text:
            raise InputError(f"<<sites>>: row {site} has {column}={text!r}. Give a number.")
    return [None if math.isnan(number) else number for number in numbers]

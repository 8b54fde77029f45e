"""Find the columns of text that hold more than words or numbers: shapes, and vectors."""

import logging
from dataclasses import replace

from ..._constraints.contiguity import MAX_UNITS
from ..._paths.base import StoragePath
from ..csv.sniffing import Hints
from ..engine import Engine
from ..features.totals import without_totals
from ..table import SAMPLED_CELLS, Holds, InputTable, first_cells
from ..text.formatting import as_text
from ..text.vectors import VECTOR_NAME, vector_length
from .maps.shape_columns import SHAPE_NAME, shape_column

log = logging.getLogger(__name__)


def with_sample(table: InputTable) -> InputTable:
    """Fetch the first cells of text whose name suggests shapes or vectors, if none are known.

    Other columns are not looked into, as that can cost Spark a pass over the rows.
    """
    names = [
        name
        for name in table.columns
        if table.holds(name) is Holds.TEXT and not table.sample.get(name)
        if SHAPE_NAME.search(name) or VECTOR_NAME.search(name)
    ]
    return _sampled(table, names)


def with_binary_sample(table: InputTable) -> InputTable:
    """Fetch the first cells of binary columns whose name suggests shapes, as hexadecimal text."""
    binary = [name for name, kind in table.frame.types.items() if kind.name == "binary"]
    return _sampled(table, list(filter(SHAPE_NAME.search, binary)))


def _sampled(table: InputTable, names: list[str]) -> InputTable:
    if not names:
        return table
    head = table.frame.head(SAMPLED_CELLS)
    texts = (as_text(head[name].combine_chunks()).to_pylist() for name in names)
    rows = list(zip(*texts, strict=True))
    return replace(table, sample={**table.sample, **first_cells(names, rows)})


def with_shapes(
    engine: Engine, table: InputTable, origin: StoragePath | None, hints: Hints
) -> InputTable:
    """Return a table as a map if one of its columns holds shapes, and otherwise as it is."""
    column = shape_column(table, is_map=hints.crs is not None)
    if column is None:
        return table
    rows = table.frame.profile({})[0]
    if rows > MAX_UNITS:
        log.warning(
            "The shapes in %r are not used, as a table is read as a map only up to %s rows.",
            column.name,
            f"{MAX_UNITS:,}",
        )
        return table
    from .maps.layers import layer_in_text
    from .maps.reading import map_table

    log.info("Column %r holds shapes as %s, so the table is read as a map.", *column)
    table = without_totals(table) if table.is_spreadsheet else table
    origin = origin or engine.path("the table")
    layer = layer_in_text(table.frame.head(rows), column, origin.name)
    mapped = map_table(engine, layer, origin, hints)
    return replace(table, frame=mapped.frame, format=mapped.format, shapes=mapped.shapes)


def with_lists(table: InputTable) -> InputTable:
    """Mark the columns whose cells are lists of numbers."""
    lengths = {name: vector_length(cells) for name, cells in table.sample.items()}
    return replace(table, lists={name: length for name, length in lengths.items() if length})

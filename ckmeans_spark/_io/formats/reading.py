"""Open the input, whatever its format."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from ..._core.errors import InputError
from ..._paths.base import StoragePath
from ..._paths.extensions import MAP_FORMATS, format_by_name
from ..csv.sniffing import Hints
from ..engine import Engine
from ..folders.lakes import lake_at, lake_refusal
from ..folders.listing import Listing, list_files
from ..folders.partitions import folder_values, with_folder_columns
from ..folders.streams import committed_files
from ..npy import matrix_files
from ..table import InputTable
from ..text.layout import plain_name
from .delimited import read_csv
from .detection import appearance, detect_format, explained, is_geoparquet
from .json_documents import read_nested
from .text_columns import with_binary_sample, with_lists, with_sample, with_shapes
from .workbook import read_workbook

log = logging.getLogger(__name__)

# The formats whose readers heed each of the `Hints`.
_USED_BY = {
    **dict.fromkeys(("separator", "quote", "multi_line"), ("csv",)),
    **dict.fromkeys(("decimal", "header", "skip_rows"), ("csv", "xlsx")),
    "encoding": ("csv", "geo"),
    "sheet": ("xlsx", "geo", "json"),
}


def read_table(
    engine: Engine, source: str, format: str | None, hints: Hints, needed: Sequence[str] = ()
) -> InputTable:
    """Read a file, folder, glob or catalog table, in the given `format` or else a detected one.

    A table with a column of shapes is read as a map, unless it has the `needed` columns without.
    """
    table, origin = _read_source(engine, source, format, hints, needed)
    _warn_of_unused(hints, table, source)
    if table.shapes is None:
        table = with_sample(table)
        if hints.crs is not None or not _has_all(table, needed):
            table = with_shapes(engine, table, origin, hints)
    if hints.crs is not None and table.shapes is None:
        raise InputError(
            f"<<crs>>={hints.crs!r} is for a map, but {source} has no shapes. Drop it."
        )
    return with_lists(table)


def _read_source(
    engine: Engine, source: str, format: str | None, hints: Hints, needed: Sequence[str]
) -> tuple[InputTable, StoragePath | None]:
    """Return the table, and its one file or else its folder. A catalog table has neither."""
    if format == "table":
        return _catalog_table(engine, source, format), None
    path = engine.path(source)
    if kind := lake_at(path):
        frame = engine.read_lake(path, kind)
        if frame is None:
            raise lake_refusal(path, kind)
        return InputTable(frame, "parquet", [str(path)]), path
    listing = list_files(path)
    if listing is None:
        return _catalog_table(engine, source, format), None
    paths = [str(path) for path in (*listing.matches, *listing.files)]
    if path.name.lower().endswith(".gdb") and format in (None, "geo"):  # One map, as a folder.
        with explained(source, None, "geo"):
            return replace(_read_map(engine, [path], "geo", hints), paths=paths), path
    files = _data_files(listing, source, format)
    is_detected = format is None
    with explained(source, None, format or format_by_name(files[0].name)):
        format = format or detect_format(files[0])
    with explained(source, files[0], format):
        table = _read_files(engine, listing, files, format, hints, needed)
        wants_map = hints.crs is not None or not _has_all(table, needed)
        if format == "parquet" and wants_map:
            if not is_geoparquet(files[0]):
                table = with_binary_sample(table)
            elif is_detected and len(files) == 1:
                table = _read_map(engine, files, format, hints)
            elif is_detected:
                log.warning("The shapes of %s are not used, as a map is one file.", source)
    return replace(table, paths=paths), files[0] if len(files) == 1 else listing.base


def _warn_of_unused(hints: Hints, table: InputTable, source: str) -> None:
    for hint, formats in _USED_BY.items():
        if getattr(hints, hint) is not None and table.format not in formats:
            flag = "--" + hint.replace("_", "-")
            log.warning("%s has no effect, as %s is read as %s.", flag, source, table.format)


def _has_all(table: InputTable, needed: Sequence[str]) -> bool:
    return bool(needed) and {*map(plain_name, needed)} <= {*map(plain_name, table.columns)}


def _data_files(listing: Listing, source: str, format: str | None) -> list[StoragePath]:
    """Choose the files to read, and name those that are passed over."""
    files = listing.files and committed_files(listing)
    if not files:
        raise InputError(
            f"{source} holds no data files, and a table needs at least one row. Check the path."
        )
    passed_over = [file for file in listing.hidden if file.name[0] == "_" and _by_extension(file)]
    if format is None and any(map(_by_extension, files)):
        # In a folder, files such as a README may lie beside the data.
        formats = {str(_by_extension(file)) for file in files if _by_extension(file)}
        formats = formats - {*MAP_FORMATS, "npy"} or formats
        if "geo" not in formats:  # A shapefile's other parts are read with it.
            passed_over += [file for file in files if _by_extension(file) not in formats]
        files = [file for file in files if _by_extension(file) in formats]
        if len(formats) > 1:
            raise InputError(
                f"{source} mixes {sorted(formats)} files. Pick one kind with a glob, such as "
                "'*.csv'."
            )
    if passed_over:
        log.warning(
            "Files that are not read, as their names are not those of data: %s, such as %s",
            f"{len(passed_over):,}",
            passed_over[0].name,
        )
    return files


def _read_files(
    engine: Engine,
    listing: Listing,
    files: list[StoragePath],
    format: str,
    hints: Hints,
    needed: Sequence[str],
) -> InputTable:
    if format == "xlsx":
        return read_workbook(engine, files, hints)
    if format == "npy":
        return InputTable(engine.read_matrices(matrix_files(files)), format)
    if format == "json" and (found := appearance(files[0]).format) in MAP_FORMATS:
        format = str(found)
    if format in MAP_FORMATS:
        return _read_map(engine, files, format, hints)
    for file in files:
        if file.name.startswith(("_", ".")):
            raise InputError(
                f"Files whose names start with '_' or '.' are hidden, as {file.name} is. Rename it."
            )
    values = folder_values(str(listing.base), map(str, files))
    if format == "csv":
        return with_folder_columns(read_csv(engine, files, hints), values, measured=set())
    if format == "json" and (nested := read_nested(engine, files, hints.sheet, needed)):
        return with_folder_columns(InputTable(nested, format), values, measured=set())
    frame = engine.read_typed(listing, files, format)
    # A folder that Spark wrote stands for its table, of which the partition columns are a part.
    measured = set(values) if str(listing.matches[0]) == str(listing.base) else set()
    return with_folder_columns(InputTable(frame, format), values, measured)


def _read_map(engine: Engine, files: list[StoragePath], format: str, hints: Hints) -> InputTable:
    from .maps.layers import read_layer
    from .maps.reading import map_table

    if len(files) > 1:
        raise InputError(f"A map is read from one file, but there are {len(files):,}. Name one.")
    layer = read_layer(files[0], format, hints.sheet, hints.encoding)
    return map_table(engine, layer, files[0], hints)


def _catalog_table(engine: Engine, name: str, format: str | None) -> InputTable:
    found = engine.read_catalog(name) if format in (None, "table") else None
    if found is None:
        raise InputError(
            f"There is no file, folder or catalog table {name!r}. Check the name and the working "
            "folder."
        )
    return InputTable(found[0], "table", found[1])


def _by_extension(file: StoragePath) -> str | None:
    return format_by_name(file.name)

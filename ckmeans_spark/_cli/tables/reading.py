"""Open the input, whatever its format."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from ..._core.errors import InputError, gist
from ..._core.faults import is_bad_data
from .delimited import read_csv
from .engine import Engine
from .extensions import format_by_name
from .lakes import lake_at, lake_refusal
from .layout import plain_name
from .listing import Listing, list_files
from .maps import MAP_FORMATS, is_geoparquet, is_map, read_map
from .partitions import folder_values, with_folder_columns
from .places import Place
from .sniffing import Hints
from .table import InputTable
from .workbook import read_workbook

log = logging.getLogger(__name__)

_SIGNATURES = {
    b"PAR1": "parquet",
    b"ORC\x11": "orc",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xlsx",
    b"{": "json",
}
LEADING = b"\xef\xbb\xbf \t\r\n"  # A byte-order mark and spaces.


def read_table(
    engine: Engine, source: str, format: str | None, hints: Hints, needed: Sequence[str] = ()
) -> InputTable:
    """GeoParquet is read as a map, unless plain Parquet has the `needed` columns."""
    if format != "table" and (kind := lake_at(place := engine.place(source))):
        frame = engine.read_lake(place, kind)
        if frame is None:
            raise lake_refusal(place, kind)
        return InputTable(frame, "parquet", [str(place)])
    listing = None if format == "table" else list_files(engine.place(source))
    if listing is None:
        return _catalog_table(engine, source, format)
    files = _data_files(listing, source, format)
    is_detected = format is None
    try:
        format = format or _by_extension(files[0]) or _by_signature(files[0])
        table = _read_files(engine, listing, files, format, hints)
        is_enough = bool(needed) and {*map(plain_name, needed)} <= {*map(plain_name, table.columns)}
        may_be_map = is_detected and format == "parquet" and len(files) == 1 and not is_enough
        if may_be_map and is_geoparquet(files[0]):
            table = read_map(engine, files, format, hints)
    except InputError:
        raise
    except Exception as error:
        if not is_bad_data(error):
            raise
        raise InputError(
            f"{source} cannot be read as {format or 'a table'}: {gist(error)} Check the file, or "
            "give <<inputFormat>>."
        ) from error
    return replace(table, paths=[str(place) for place in (*listing.places, *listing.files)])


def _data_files(listing: Listing, source: str, format: str | None) -> list[Place]:
    """Choose the files to read, and name those that are passed over."""
    files = listing.files
    if not files:
        raise InputError(
            f"{source} holds no data files, and a table needs at least one row. Check the path."
        )
    passed_over = [file for file in listing.hidden if file.name[0] == "_" and _by_extension(file)]
    if format is None and any(map(_by_extension, files)):
        # In a folder, files such as a README may lie beside the data.
        formats = {str(_by_extension(file)) for file in files if _by_extension(file)}
        formats = formats - {*MAP_FORMATS} or formats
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
    engine: Engine, listing: Listing, files: list[Place], format: str, hints: Hints
) -> InputTable:
    if format == "xlsx":
        return read_workbook(engine, files, hints)
    if is_map(files[0], format):
        return read_map(engine, files, format, hints)
    for file in files:
        if file.name.startswith(("_", ".")):
            raise InputError(
                f"Files whose names start with '_' or '.' are hidden, as {file.name} is. Rename it."
            )
    values = folder_values(str(listing.base), map(str, files))
    if format == "csv":
        return with_folder_columns(read_csv(engine, files, hints), values, measured=set())
    frame = engine.read_typed(listing, files, format)
    # A folder that Spark wrote stands for its table, of which the partition columns are a part.
    measured = set(values) if str(listing.places[0]) == str(listing.base) else set()
    return with_folder_columns(InputTable(frame, format), values, measured)


def _catalog_table(engine: Engine, name: str, format: str | None) -> InputTable:
    found = engine.read_catalog(name) if format in (None, "table") else None
    if found is None:
        raise InputError(
            f"There is no file, folder or catalog table {name!r}. Check the name and the working "
            "folder."
        )
    return InputTable(found[0], "table", found[1])


def _by_extension(file: Place) -> str | None:
    return format_by_name(file.name)


def _by_signature(file: Place) -> str:
    head = file.read(64, unzip=True).lstrip(LEADING)
    return next((name for mark, name in _SIGNATURES.items() if head.startswith(mark)), "csv")

"""Open the input, whatever its format."""

import re
from contextlib import suppress
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf

from .._errors import InputError, gist
from .delimited import Hints, read_csv
from .storage import Place
from .table import POSITION, Table, file_position, position
from .workbook import read_workbook

_EXTENSIONS = {
    "csv": "csv",
    "tsv": "csv",
    "parquet": "parquet",
    "orc": "orc",
    "json": "json",
    "jsonl": "json",
    "ndjson": "json",
    "xlsx": "xlsx",
    "xlsm": "xlsx",
}
_SIGNATURES = {b"PAR1": "parquet", b"ORC\x11": "orc", b"PK\x03\x04": "xlsx", b"{": "json"}


def read_table(session: SparkSession, source: str, format: str | None, hints: Hints) -> Table:
    places = [] if format == "table" else Place.of(session, source).matches()
    if not places:
        return _catalog_table(session, source, format)
    files = [file for place in places for file in _data_files(place, top=len(places) == 1)]
    if not files:
        raise InputError(
            f"{source} holds no data files, and a table needs at least one row. Check the path."
        )
    if format is None:  # In a folder, files such as a README may lie beside the data.
        files = [file for file in files if _by_extension(file)] or files
        formats = {_by_extension(file) for file in files}
        if len(formats) > 1:
            raise InputError(
                f"{source} mixes {sorted(map(str, formats))} files. Pick one kind with a glob, "
                "such as '*.csv'."
            )
        format = formats.pop() or _by_signature(files[0])
    for file in files:
        if file.name.startswith(("_", ".")) and format != "xlsx":
            raise InputError(
                f"Spark skips files whose names start with '_' or '.', as {file.name} does. Rename "
                "it."
            )
    try:
        if format in ("csv", "xlsx"):
            return (read_csv if format == "csv" else read_workbook)(session, files, hints)
        reader = session.read.format(format)
        if format == "json":
            is_array = files[0].read(64, unzip=True).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"[")
            reader = reader.options(mode="FAILFAST", multiLine=is_array)
        # Folders are read as such, so that names like day=1 become columns.
        frame = reader.load([place.literal for place in places])
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} cannot be read as {format}: {gist(error)} Check the file, or give "
            "<<inputFormat>>."
        ) from error
    place = file_position()
    return Table(frame.withColumn(POSITION, place), format, [str(place) for place in places])


def _catalog_table(session: SparkSession, name: str, format: str | None) -> Table:
    frame: DataFrame | None = None
    if format in (None, "table"):
        with suppress(Exception):  # A path is seldom even a valid table name.
            frame = session.table(name) if session.catalog.tableExists(name) else None
    if frame is None:
        raise InputError(
            f"There is no file, folder or catalog table {name!r}. Check the name and the working "
            "folder."
        )
    place = position(sf.lit(""), sf.lit(0), sf.monotonically_increasing_id())
    return Table(
        frame.withColumn(POSITION, place), "table", [unquote(path) for path in frame.inputFiles()]
    )


def _data_files(place: Place, top: bool = False) -> list[Place]:
    if not top and place.name.startswith(("_", ".", "~$")) and "=" not in place.name:
        return []
    if not place.is_folder():
        return [place]
    return [file for child in place.children() for file in _data_files(child)]


def _by_extension(file: Place) -> str | None:
    name = re.sub(r"\.(gz|bz2|zst|snappy|lz4|deflate)$", "", file.name.lower())
    return _EXTENSIONS.get(name.rpartition(".")[2])


def _by_signature(file: Place) -> str:
    head = file.read(64, unzip=True).lstrip(b"\xef\xbb\xbf \t\r\n")
    return next((name for mark, name in _SIGNATURES.items() if head.startswith(mark)), "csv")

"""Open the input, whatever its format."""

import logging
import re
from dataclasses import replace
from urllib.parse import unquote

from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf

from ..._core.errors import InputError, gist
from ..._core.faults import is_bad_data
from . import nanoseconds
from .delimited import read_csv
from .dialect import HEAD_BYTES
from .layout import MAX_COLUMNS
from .listing import Listing, list_files
from .partitions import folder_values, with_folder_columns
from .sessions import session_with
from .sniffing import Hints
from .storage import Place
from .table import POSITION, InputTable, file_position, position
from .unpacking import readable
from .workbook import read_workbook

log = logging.getLogger(__name__)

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
_LEADING = b"\xef\xbb\xbf \t\r\n"  # A byte-order mark and spaces.
_TOO_WIDE = re.compile("MALFORMED_CSV_RECORD|TextParsingException: java.lang.ArrayIndexOutOf")
# What a catalog says of a name that is not in it, or never could be.
_NO_SUCH_TABLE = re.compile(
    "_NOT_FOUND|REQUIRES_SINGLE_PART_NAMESPACE|TOO_MANY_NAME_PARTS|INVALID_SCHEMA_OR_RELATION_NAME"
    "|is not a valid"
)


def read_table(session: SparkSession, source: str, format: str | None, hints: Hints) -> InputTable:
    listing = None if format == "table" else list_files(Place.of(session, source))
    if listing is None:
        return _catalog_table(session, source, format)
    files = _data_files(listing, source, format)
    try:
        format = format or _by_extension(files[0]) or _by_signature(files[0])
        table = _read_files(session, listing, files, format, hints)
    except InputError:
        raise
    except Exception as error:
        if format == "csv" and _TOO_WIDE.search(str(error)):
            raise InputError(
                f"A line of {source} has more than {MAX_COLUMNS:,} columns, which is the limit. "
                "Check its line ends and <<separator>>."
            ) from error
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
        passed_over += [file for file in files if not _by_extension(file)]
        files = [file for file in files if _by_extension(file)]
        formats = {str(_by_extension(file)) for file in files}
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
    session: SparkSession, listing: Listing, files: list[Place], format: str, hints: Hints
) -> InputTable:
    if format == "xlsx":
        return read_workbook(session, files, hints)
    for file in files:
        if file.name.startswith(("_", ".")):
            raise InputError(
                f"Spark skips files whose names start with '_' or '.', as {file.name} does. Rename "
                "it."
            )
    values = folder_values(str(listing.base), map(str, files))
    if format in ("csv", "json"):
        files = readable(session, files)
    if format == "csv":
        return with_folder_columns(read_csv(session, files, hints), values, measured=set())
    # Spark opens a folder much faster than a list of its files, and heeds a streaming job's log.
    is_whole = list(map(str, files)) == list(map(str, listing.files))
    is_whole &= not any(file.name.startswith("~$") for file in listing.hidden)
    frame = _typed_rows(session, listing.places if is_whole else files, files, format)
    # A folder that Spark wrote stands for its table, of which the partition columns are a part.
    measured = set(values) if str(listing.places[0]) == str(listing.base) else set()
    return with_folder_columns(InputTable(frame, format), values, measured)


def _typed_rows(
    session: SparkSession, places: list[Place], files: list[Place], format: str
) -> DataFrame:
    """Read Parquet, ORC or JSON from `places`, which hold `files`."""
    # The lookup reads every subfolder, and turns off Spark's own partition columns.
    options: dict[str, str | bool] = {"recursiveFileLookup": True, "mergeSchema": True}
    if format == "json":
        options |= {"mode": "FAILFAST", "multiLine": all(map(_is_one_array, files))}

    def load(session: SparkSession) -> DataFrame:
        frame = session.read.options(**options).load([place.literal for place in places], format)
        return frame.withColumn(POSITION, file_position(frame))

    try:
        return load(session)
    except Exception as error:
        if not nanoseconds.is_refusal(error):
            raise
    return nanoseconds.with_timestamps(load(session_with(session, nanoseconds.AS_INTEGERS)), files)


def _is_one_array(file: Place) -> bool:
    """Whether a JSON file is one array. Read as such, a file of lines would give only its first."""
    head = file.read(HEAD_BYTES, unzip=True).lstrip(_LEADING)
    return head.startswith(b"[") and not re.search(rb"\][ \t\r]*\n\s*[\[{]", head)


def _catalog_table(session: SparkSession, name: str, format: str | None) -> InputTable:
    if format not in (None, "table") or not _is_in_catalog(session, name):
        raise InputError(
            f"There is no file, folder or catalog table {name!r}. Check the name and the working "
            "folder."
        )
    frame = session.table(name)
    place = position(sf.lit(""), sf.lit(0), sf.monotonically_increasing_id())
    files = [unquote(path) for path in frame.inputFiles()]
    return InputTable(frame.withColumn(POSITION, place), "table", files)


def _is_in_catalog(session: SparkSession, name: str) -> bool:
    try:
        return session.catalog.tableExists(name)
    except Exception as error:
        # A path is seldom even a valid name. Any other error is the catalog's own.
        if isinstance(error, ParseException) or _NO_SUCH_TABLE.search(str(error)):
            return False
        raise


def _by_extension(file: Place) -> str | None:
    name = re.sub(r"\.(gz|bz2|zst|snappy|lz4|deflate)$", "", file.name.lower())
    return _EXTENSIONS.get(name.rpartition(".")[2])


def _by_signature(file: Place) -> str:
    head = file.read(64, unzip=True).lstrip(_LEADING)
    return next((name for mark, name in _SIGNATURES.items() if head.startswith(mark)), "csv")

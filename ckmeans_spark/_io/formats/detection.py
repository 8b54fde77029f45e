"""What a file is, by its content and its name together."""

import io
import json
import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ..._core.errors import InputError, gist
from ..._core.faults import is_bad_data
from ..._paths.base import StoragePath
from ..._paths.extensions import MAP_FORMATS, format_by_name, packing

log = logging.getLogger(__name__)

LEADING = b"\xef\xbb\xbf \t\r\n"  # A byte-order mark and spaces.
_HEAD_BYTES = 1 << 16
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_FOOTER_BYTES = 8  # A Parquet file ends with the length of its metadata, and four letters.


class Appearance(NamedTuple):
    """What a file appears to be, and the `format` that reads it, or else some `advice`."""

    what: str
    format: str | None
    advice: str = "Export its table as CSV or Parquet."


_UNPACK = "Unpack it, or end its name with .{}."
_TEXT = Appearance("plain text", "csv")
_JSON = Appearance("JSON", "json")
_BINARY = Appearance("a binary file of an unknown kind", None)
_WORKBOOK = Appearance("a workbook", "xlsx")
# The first bytes of binary files.
_SIGNATURES = {
    rb"PAR1[\0-\x08\x0e-\x1f]": Appearance("Parquet", "parquet"),
    rb"ORC\x11": Appearance("ORC", "orc"),
    rb"\x93NUMPY": Appearance("a NumPy array", "npy"),
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"SQLite format 3\0": Appearance("a GeoPackage or another SQLite database", "geo"),
    rb"\0\0\x27\x0a": Appearance("a shapefile", "geo"),
    rb"fgb\x03": Appearance("FlatGeobuf", "geo"),
    rb"\x1f\x8b": Appearance("packed with gzip", None, _UNPACK.format("gz")),
    rb"BZh\d1AY&SY": Appearance("packed with bzip2", None, _UNPACK.format("bz2")),
    rb"\x28\xb5\x2f\xfd": Appearance("packed with zstd", None, _UNPACK.format("zst")),
    rb"\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar *\0": Appearance("an archive", None, "Unpack it."),
    rb"ARROW1\0": Appearance("an Arrow or Feather file", None),
    rb"Obj\x01": Appearance("Avro", None),
    rb"\x89HDF": Appearance("HDF5", None),
    rb"\x80[\x02-\x05]": Appearance("a Python pickle", None),
    rb"%PDF-": Appearance("a PDF", None),
}
# How texts start, after any spaces. The first match counts.
_TEXTS = {
    r'(?=\{)(?=.*"arcs"\s*:\s*\[).*("type"\s*:\s*"Topology"|"arcs"\s*:\s*\[\s*\[\s*\[)': Appearance(
        "TopoJSON", "geo"
    ),
    r'(?=\{).*"geometryType"\s*:\s*"esri': Appearance("Esri JSON", "geo"),
    r'(?=\{).*("type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[\s*\{.*"geometry")': Appearance(
        "GeoJSON", "geojson"
    ),
    r'\x1e?\{(?=.*"geometry"\s*:)([^{}]*|\s*"geometry".*)"type"\s*:\s*"Feature"': Appearance(
        "GeoJSON", "geojson"
    ),
    r'(\[\s*)?\{\s*("([^"\\]|\\.)*"\s*:|\})': _JSON,
    r"(?=<).*<(\w+:)?kml[\s>]": Appearance("KML", "geo"),
    r"(?=<).*<gpx[\s>]": Appearance("GPX", "geo"),
    r"(?=<).*opengis\.net/gml": Appearance("GML", "geo"),
    r"(?i:<!doctype html|<html|<table[\s>])": Appearance(
        "a web page", None, "Download the data itself, or open it in a spreadsheet and save a CSV."
    ),
    r"<\?xml": Appearance("XML", None),
    r"version https://git-lfs": Appearance("a Git LFS pointer", None, "Run `git lfs pull`."),
}


def appearance(file: StoragePath) -> Appearance:
    """Return what the content of a file shows it to be."""
    if file.name.lower().endswith(_SHAPEFILE_PARTS):
        return Appearance("a part of a shapefile", None, "Give the file that ends in .shp.")
    # In a name such as shops.parquet.gz, the packing may be that of the pages inside the file.
    is_packed = packing(file.name) is not None and file.read(3) not in (b"PAR", b"ORC")
    head = file.read(_HEAD_BYTES, unzip=is_packed)
    if head.startswith(b"PK\x03\x04"):
        return _archive(file.read(unzip=True))
    for signature, found in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return found
    text = head.decode(json.detect_encoding(head), "replace").lstrip("\ufeff \t\r\n")
    for start, found in _TEXTS.items():
        if re.match(start, text, re.DOTALL):
            return found
    return _BINARY if "\0" in text.rstrip("\0") else _TEXT


def detect_format(file: StoragePath) -> str:
    """Return a file's format. Its content decides, unless that could be several things."""
    named, found = format_by_name(file.name), appearance(file)
    if found in (_TEXT, _BINARY):
        return named or "csv"
    if found.format is None:
        raise InputError(f"{file.name} cannot be read. {_advice(found)}")
    if named in MAP_FORMATS and found.format in ("json", "parquet"):  # It may be a map too.
        return named
    if named not in (None, found.format):
        log.info("By its content, %s is %s.", file.name, found.what)
    return found.format


@contextmanager
def explained(source: str, file: StoragePath | None, format: str | None) -> Iterator[None]:
    """Turn a failure to read `format` into bad input, which says what else the `file` may be."""
    try:
        yield
    except Exception as error:
        if not is_bad_data(error):
            raise
        other = None if file is None else _other_appearance(file, format)
        if isinstance(error, InputError):
            if other is None:
                raise
            raise InputError(f"{error.template} {_advice(other)}") from error
        way_out = "Check the file, or give <<inputFormat>>." if other is None else _advice(other)
        raise InputError(
            f"{source} cannot be read as {format or 'a table'}: {gist(error)} {way_out}"
        ) from error


def _other_appearance(file: StoragePath, format: str | None) -> Appearance | None:
    """Return what a file appears to be, unless the reader of `format` takes that."""
    takes_maps = format in ("json", *MAP_FORMATS)
    with suppress(ValueError):  # It may not even unpack.
        found = appearance(file)
        if (
            file.size
            and found.format != format
            and not (takes_maps and found.format in MAP_FORMATS)
        ):
            return found
    return None


def _advice(found: Appearance) -> str:
    """Say what a file appears to be, and how to have it read."""
    if found == _TEXT:
        return "It appears to be plain text. If it is a CSV, give <<inputFormat>> csv."
    way_out = f"Give <<inputFormat>> {found.format}." if found.format else found.advice
    return f"It appears to be {found.what}. {way_out}"


def is_geoparquet(file: StoragePath) -> bool:
    """Whether the metadata of a sound Parquet file names a geometry column."""
    end = file.size - _FOOTER_BYTES
    if end < 0:
        return False
    length = int.from_bytes(file.read(4, start=end), "little")
    return length < end and b'"primary_column"' in file.read(length, start=end - length)


def archived_maps(names: list[str]) -> list[str]:
    """Return the maps among the members of a zip archive. A geodatabase is a folder."""
    visible = [name for name in names if not re.search(r"(^|/)(__MACOSX/|\.[^/])", name)]
    folders = [found[1] for name in visible if (found := re.match(r"(?i)(.*\.gdb)/", name))]
    files = [name for name in visible if format_by_name(name) in ("geo", "geojson")]
    return sorted({*folders, *files})


def _archive(content: bytes) -> Appearance:
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except zipfile.BadZipFile:
        return Appearance("a zip archive or a workbook that is cut short", None, "Copy it again.")
    if any(re.match(r"(?i)xl[/\\]|content\.xml$", name) for name in names):
        return _WORKBOOK
    if archived_maps(names):
        return Appearance("a zipped map", "geo")
    return Appearance(f"a zip archive of {names[:4]}", None, "Unpack it, and give the data in it.")
